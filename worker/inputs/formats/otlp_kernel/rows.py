"""Gathers the points of each resource into rows, and writes those in MessagePack."""

from math import isfinite

import numpy as np
from numpy.typing import NDArray

from worker.flat.jit import jitable
from worker.flat.records import items, move_bytes
from worker.inputs.formats.otlp_kernel.buckets import Found
from worker.inputs.formats.otlp_kernel.fields import BYTES, next_field
from worker.inputs.formats.otlp_kernel.index import UNKNOWN, Index, Text
from worker.inputs.formats.otlp_kernel.walk import Points, read_resource
from worker.model.points import WITNESS_US, WITNESSED
from worker.model.rows import POINTS_ROW

Buffer = NDArray[np.uint8]
_Groups = list[tuple[int, int, int, int, int]]
"""For each row: its source and time, its resource's number, and the node and route of its first point."""
_Pieces = list[tuple[int, int, int]]
"""For each point in each row: the row, the point, and which of its routes leads there."""

_RESOURCE_METRICS = 1 << 3 | BYTES
_MOST_ROWS_OF_A_RESOURCE = 256
"""They are searched one by one."""
_FLOAT, _MAP, _LONG_MAP, _ARRAY, _LONG_ARRAY = 0xCB, 0x80, 0xDE, 0x90, 0xDC
_MOST_NUMBER_BYTES = 9


def read_request(
    index: Index, data: bytes, record_time_ms: int
) -> tuple[int, list[tuple[int, int, int]], list[tuple[int, int, int, int, int]], Buffer]:
    """Returns how many resources it has met; the number, start and stop of those left to Python; for each row its
    resource's number, its stream, its time, and where its body starts and stops; and the bodies.
    """
    points, buckets = [(0, 0, 0, 0.0, 0, 0)] * 0, [(0.0, 0.0)] * 0
    groups, pieces, left = [(0, 0, 0, 0, 0)] * 0, [(0, 0, 0)] * 0, [(0, 0, 0)] * 0
    at = count = 0
    while at < len(data):
        tag, start, at, _ = next_field(data, at, len(data))
        if tag != _RESOURCE_METRICS:
            break
        first_point, first_group, first_piece = len(points), len(groups), len(pieces)
        is_read = read_resource(index, data, start, at, points, buckets)
        if not (is_read and _group(index, count, points, first_point, groups, pieces)):
            left.append((count, start, at))
            while len(groups) > first_group:
                groups.pop()
            while len(pieces) > first_piece:
                pieces.pop()
        count += 1
    rows, bodies = _write(index, points, buckets, groups, pieces, record_time_ms * 1000)
    return count, left, rows, bodies


def list_nodes(index: Index, data: bytes, start: int, stop: int) -> list[int]:
    """Of a resource's series, in the order that they are met. Empty if it is for Python to read."""
    points, buckets = [(0, 0, 0, 0.0, 0, 0)] * 0, [(0.0, 0.0)] * 0
    is_read = read_resource(index, data, start, stop, points, buckets)
    return [point[0] for point in points if is_read]


@jitable
def _group(index: Index, resource: int, points: Points, first: int, groups: _Groups, pieces: _Pieces) -> bool:
    """For the points from `first` on. False if a series has yet to be routed."""
    nodes, first_group = items(index.nodes), len(groups)
    for place in range(first, len(points)):
        node, time_us, _, value, _, _ = points[place]
        if node == UNKNOWN or not nodes[node].is_routed or len(groups) - first_group > _MOST_ROWS_OF_A_RESOURCE:
            return False
        for number in range(nodes[node].routes.count if isfinite(value) else 0):
            source, group = items(nodes[node].routes)[number].source, len(groups) - 1
            while group >= first_group and (groups[group][0] != source or groups[group][1] != time_us):
                group -= 1
            if group < first_group:
                group = len(groups)
                groups.append((source, time_us, resource, node, number))
            pieces.append((group, place, number))
    return True


@jitable
def _write(
    index: Index, points: Points, buckets: Found, groups: _Groups, pieces: _Pieces, record_time_us: int
) -> tuple[list[tuple[int, int, int, int, int]], Buffer]:
    """Each row is given the most room that it can need."""
    nodes, counts, ends = items(index.nodes), [0] * len(groups), [0] * len(groups)
    for group, place, number in pieces:
        node, _, _, _, first, stop = points[place]
        counts[group] += 1
        ends[group] += items(nodes[node].routes)[number].prefix.size + 2 * _MOST_NUMBER_BYTES * (1 + stop - first)
    starts, size = [0] * len(groups), 0
    for group, (_, _, _, node, number) in enumerate(groups):
        starts[group] = size
        size += ends[group] + items(nodes[node].routes)[number].head.size + _MOST_NUMBER_BYTES
    out = np.empty(size, np.uint8)
    for group, (_, time_us, _, node, number) in enumerate(groups):
        at = starts[group]
        out[at], out[at + 1] = POINTS_ROW, WITNESSED if -WITNESS_US < time_us - record_time_us < WITNESS_US else 0
        at = _put_bytes(out, at + 2, items(nodes[node].routes)[number].head)
        ends[group] = _put_count(out, at, counts[group], _ARRAY, _LONG_ARRAY)
    for group, place, number in pieces:
        node, _, start_us, value, first, stop = points[place]
        at = _put_unsigned(out, _put_bytes(out, ends[group], items(nodes[node].routes)[number].prefix), start_us)
        at = _put_float(out, at, value) if first < 0 else _put_count(out, at, stop - first, _MAP, _LONG_MAP)
        for bucket in range(first, stop):
            at = _put_float(out, _put_float(out, at, buckets[bucket][0]), buckets[bucket][1])
        ends[group] = at
    rows = [(0, 0, 0, 0, 0)] * 0
    for group, (_, time_us, resource, node, number) in enumerate(groups):
        rows.append((resource, items(nodes[node].routes)[number].stream, time_us, starts[group], ends[group]))
    return rows, out


@jitable
def _put_bytes(out: Buffer, at: int, text: Text) -> int:
    """Like the others, it returns where it has stopped."""
    out[at + text.size - 1] = 0  # Checks the bounds.
    move_bytes(np.int64(out.ctypes.data) + at, text.words.address, text.size)  # type: ignore[arg-type]
    return at + text.size


@jitable
def _put_unsigned(out: Buffer, at: int, number: int) -> int:
    if number < 0x80:
        return _put(out, at, number, 0, 0)
    width = 0 if number < 1 << 8 else 1 if number < 1 << 16 else 2 if number < 1 << 32 else 3
    return _put(out, at, 0xCC + width, number, 1 << width)


@jitable
def _put_count(out: Buffer, at: int, count: int, short: int, long: int) -> int:
    if count < 16:
        return _put(out, at, short + count, 0, 0)
    return _put(out, at, long, count, 2) if count < 1 << 16 else _put(out, at, long + 1, count, 4)


@jitable
def _put_float(out: Buffer, at: int, value: float) -> int:
    return _put(out, at, _FLOAT, int(np.float64(value).view(np.int64)), 8)


@jitable
def _put(out: Buffer, at: int, marker: int, number: int, size: int) -> int:
    out[at] = marker
    for place in range(size):
        out[at + size - place] = number >> 8 * place & 0xFF
    return at + 1 + size
