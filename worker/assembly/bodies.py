"""Reads a row of points as Python objects."""

from worker.inputs.json_text import DECODE_ERRORS
from worker.model.points import PointsBody, Reading, SeriesInfo, decode_body, decode_info, encode
from worker.model.rows import RejectedError


def read_points(body: bytes) -> PointsBody:
    try:
        return decode_body(body[2:])
    except DECODE_ERRORS as error:
        raise _damaged(error) from None


def read_infos(body: bytes) -> list[SeriesInfo]:
    try:
        return [decode_info(info) for _, info, _, _ in read_points(body)[2]]
    except DECODE_ERRORS as error:
        raise _damaged(error) from None


def value_bytes(value: Reading) -> bytes:
    """As the kernel reads it. Earlier releases sent a histogram's buckets in any order."""
    return encode(dict(sorted(value.items())) if isinstance(value, dict) else value)


def _damaged(error: Exception) -> RejectedError:
    return RejectedError("malformed", f"a row of points is damaged: {error}")
