"""Where the numbers lie in the protobuf bytes of a gauge or a sum.

Times and values have a fixed width, so from one export to the next a metric's bytes differ in nothing else. If all
the other bytes are as before, the numbers can be read from their places without parsing.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

_VARINT, _FIXED64, _BYTES = 0, 1, 2
_GAUGE, _SUM = (5, _BYTES), (7, _BYTES)
_BESIDE_THE_DATA = {(1, _BYTES), (2, _BYTES), (3, _BYTES), (12, _BYTES)}
_DATA_POINT, _ATTRIBUTE = (1, _BYTES), (7, _BYTES)
_START, _TIME, _AS_DOUBLE, _AS_INT = (2, _FIXED64), (3, _FIXED64), (4, _FIXED64), (6, _FIXED64)
_CODES = {_START: "Q", _TIME: "Q", _AS_DOUBLE: "d", _AS_INT: "q"}


class Layout(NamedTuple):
    constant: Struct
    """Unpacks all bytes but the numbers."""
    numbers: Struct
    points: tuple[tuple[int, int, int], ...]
    """For each point, the places among the numbers of its time, its start time (or -1) and its value."""


def find_layout(metric: bytes) -> Layout | None:
    """For a `Metric` that protobuf has parsed without fault. None if it has anything else that varies."""
    data = [(tag, start, end) for tag, start, end in _fields(metric, 0, len(metric)) if tag not in _BESIDE_THE_DATA]
    if len(data) != 1 or data[0][0] not in (_GAUGE, _SUM):
        return None
    constant = numbers = "<"
    position = count = 0
    points = []
    for field, point_start, point_end in _fields(metric, *data[0][1:]):
        if field[1] == _VARINT:
            continue
        if field != _DATA_POINT:
            return None
        places: dict[tuple[int, int], int] = {}
        for tag, start, end in _fields(metric, point_start, point_end):
            if tag in _CODES and tag not in places:
                constant += f"{start - position}s8x"
                numbers += f"{start - position}x{_CODES[tag]}"
                places[tag], position, count = count, end, count + 1
            elif tag != _ATTRIBUTE:
                return None
        if _TIME not in places or (_AS_DOUBLE in places) == (_AS_INT in places):
            return None
        points.append((places[_TIME], places.get(_START, -1), places.get(_AS_DOUBLE, places.get(_AS_INT, 0))))
    rest = len(metric) - position
    return Layout(Struct(f"{constant}{rest}s"), Struct(f"{numbers}{rest}x"), tuple(points)) if points else None


def _fields(data: bytes, position: int, end: int) -> Iterator[tuple[tuple[int, int], int, int]]:
    """Each field's number and wire type, and where its payload starts and ends."""
    while position < end:
        key, start = _varint(data, position)
        wire_type = key & 7
        if wire_type == _BYTES:
            length, start = _varint(data, start)
            position = start + length
        elif wire_type == _VARINT:
            position = _varint(data, start)[1]
        else:
            # Metrics use no other wire type, so one that does is not read on.
            position = start + 8 if wire_type == _FIXED64 else end
        yield (key >> 3, wire_type), start, position


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = shift = 0
    while data[position] & 0x80:
        value |= (data[position] & 0x7F) << shift
        position, shift = position + 1, shift + 7
    return value | data[position] << shift, position + 1
