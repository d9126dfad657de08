"""Reads a row of points from its bytes, as stage one writes them.

The last thing that a function returns is where it has stopped: `BEYOND`, once anything else has been met. They do not
raise, because compiled code would then never let go of the row.
"""

from math import inf, nan

import numpy as np

from worker.assembly.kernel.layout import ID_BIAS
from worker.flat.jit import jitable
from worker.flat.records import swap_bytes, word_at

BEYOND = 1 << 40

_NEGATIVE_BIAS = -ID_BIAS
_MAP, _ARRAY, _FLOAT = 0x80, 0x90, 0xCB
_LONG_MAP, _LONG_ARRAY = 0xDE, 0xDC
_NEVER_USED = 0xC1
_FLOAT_BYTES = 9
BUCKET_STRIDE = 2 * _FLOAT_BYTES


@jitable
def read_head(body: bytes) -> tuple[int, int, int]:
    """The source's id, and the number of points."""
    source_id, at = _unsigned(body, 3 if _number(body, 2, 1) == _ARRAY + 3 else BEYOND)
    labels, at = _count(body, at, _MAP, _LONG_MAP)
    for _ in range(2 * labels):
        at = _skip_text(body, at)
    count, at = _count(body, at, _ARRAY, _LONG_ARRAY)
    return source_id ^ _NEGATIVE_BIAS, count, at


@jitable
def read_point(body: bytes, at: int) -> tuple[int, int, int, int]:
    """The series' id, the start time, and where the value begins."""
    series_id, at = _unsigned(body, at + 1 if _number(body, at, 1) == _ARRAY + 4 else BEYOND)
    start_us, value_at = _unsigned(body, _skip_text(body, at))
    count, at = read_buckets(body, value_at)
    is_usual, before = start_us >= 0, -inf
    for _ in range(count):
        bound, number = read_bucket(body, at)
        is_usual &= bound > before and number >= 0
        before, at = bound, at + BUCKET_STRIDE
    end = at + _FLOAT_BYTES if count < 0 else at
    return series_id ^ _NEGATIVE_BIAS, start_us, value_at, end if is_usual and end <= len(body) else BEYOND


@jitable
def read_buckets(data: bytes, at: int) -> tuple[int, int]:
    """How many a value has, or -1 if it is a number. It stops before the first of them, or before the number."""
    if _number(data, at, 1) == _FLOAT:
        return -1, at
    return _count(data, at, _MAP, _LONG_MAP)


@jitable
def read_bucket(data: bytes, at: int) -> tuple[float, float]:
    return read_float(data, at), read_float(data, at + _FLOAT_BYTES)


@jitable
def read_float(data: bytes, at: int) -> float:
    return float(np.int64(_number(data, at + 1, 8)).view(np.float64)) if _number(data, at, 1) == _FLOAT else nan


@jitable
def _unsigned(data: bytes, at: int) -> tuple[int, int]:
    marker = _number(data, at, 1)
    if marker < 0x80:
        return marker, at + 1
    if not 0xCC <= marker <= 0xCF:
        return 0, BEYOND
    size = 1 << (marker - 0xCC)
    return _number(data, at + 1, size), at + 1 + size


@jitable
def _count(data: bytes, at: int, short: int, long: int) -> tuple[int, int]:
    marker = _number(data, at, 1)
    if marker & 0xF0 == short:
        return marker & 0x0F, at + 1
    size = 2 if marker == long else 4
    count = _number(data, at + 1, size)
    return (count, at + 1 + size) if long <= marker <= long + 1 and count < len(data) - at else (0, BEYOND)


@jitable
def _skip_text(data: bytes, at: int) -> int:
    """Or bytes."""
    marker = _number(data, at, 1)
    if marker & 0xE0 == 0xA0:
        return at + 1 + (marker & 0x1F)
    if not (0xC4 <= marker <= 0xC6 or 0xD9 <= marker <= 0xDB):
        return BEYOND
    size = 1 << (marker - (0xC4 if marker < 0xD9 else 0xD9))
    return at + 1 + size + _number(data, at + 1, size)


@jitable
def _number(data: bytes, at: int, size: int) -> int:
    if at + size > len(data):
        return _NEVER_USED
    if size == 8:
        return swap_bytes(word_at(data, at))
    number = 0
    for place in range(at, at + size):
        number = number << 8 | data[place]
    return number
