"""Joins neighbouring rows of one point each, as a Prometheus scrape makes them, so that they travel as one row.

Where a fetch ends decides what is joined. So the row is marked, and the pipeline takes it point by point.
"""

from collections.abc import Iterable

from worker.model.points import SEPARATE_POINTS, decode_raw_body
from worker.model.rows import POINTS_ROW, Row

_MAX_POINTS = 100
_MAX_BODY_BYTES = 1000
_ARRAY = b"\xdc"
"""In MessagePack, this and a length of two bytes begin an array."""


def join_rows(rows: list[Row], offsets: Iterable[int]) -> tuple[list[Row], list[int]]:
    """A joined row has the offset of its first."""
    joined: list[Row] = []
    kept_offsets: list[int] = []
    stream, time_us, head = "", -1, b""
    points: list[bytes] = []
    for row, offset in zip(rows, offsets, strict=True):
        if row[1] == time_us and row[0] == stream and len(points) < _MAX_POINTS and len(row[2]) <= _MAX_BODY_BYTES:
            if not points and (head := _head(joined[-1][2])):
                points.append(joined[-1][2][len(head) :])
            if head and row[2].startswith(head):
                points.append(row[2][len(head) :])
                continue
        if points:
            _replace_last(joined, head, points)
        stream, time_us, _ = row
        joined.append(row)
        kept_offsets.append(offset)
    _replace_last(joined, head, points)
    return joined, kept_offsets


def _head(body: bytes) -> bytes:
    """All that comes before the point, or nothing unless the row is one small point."""
    if not body or body[0] != POINTS_ROW or len(body) > _MAX_BODY_BYTES:
        return b""
    points = decode_raw_body(body[2:])[2]
    return body[: -len(points[0])] if len(points) == 1 else b""


def _replace_last(rows: list[Row], head: bytes, points: list[bytes]) -> None:
    if len(points) > 1:
        stream, time_us, _ = rows[-1]
        start = bytes([POINTS_ROW, head[1] | SEPARATE_POINTS]) + head[2:-1] + _ARRAY + len(points).to_bytes(2, "big")
        rows[-1] = stream, time_us, start + b"".join(points)
    points.clear()
