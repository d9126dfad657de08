"""Reads a row of points from its bytes, as stage one writes them. Anything else raises `UnusualError`."""

import numpy as np

from worker.assembly.kernel.layout import ID_BIAS
from worker.flat.jit import jitable
from worker.flat.records import swap_bytes, word_at

_NEGATIVE_BIAS = -ID_BIAS
_MAP, _ARRAY, _FLOAT = 0x80, 0x90, 0xCB
_LONG_MAP, _LONG_ARRAY = 0xDE, 0xDC
_FLOAT_BYTES = 9
BUCKET_STRIDE = 2 * _FLOAT_BYTES


class UnusualError(Exception):
    pass


@jitable
def read_head(body: bytes) -> tuple[int, int, int]:
    """The source's id, the number of points, and where the first begins."""
    _expect(_number(body, 2, 1) == _ARRAY + 3)
    source_id, at = _unsigned(body, 3)
    labels, at = _count(body, at, _MAP, _LONG_MAP)
    for _ in range(2 * labels):
        at = _skip_text(body, at)
    count, at = _count(body, at, _ARRAY, _LONG_ARRAY)
    return source_id ^ _NEGATIVE_BIAS, count, at


@jitable
def read_point(body: bytes, at: int) -> tuple[int, int, int, int]:
    """The series' id, the start time, where the value begins, and where the next point does."""
    _expect(_number(body, at, 1) == _ARRAY + 4)
    series_id, at = _unsigned(body, at + 1)
    start_us, value_at = _unsigned(body, _skip_text(body, at))
    count, at = read_buckets(body, value_at)
    before = -np.inf
    for number in range(count):
        bound = read_float(body, at + number * BUCKET_STRIDE)
        _expect(bound > before and read_float(body, at + number * BUCKET_STRIDE + _FLOAT_BYTES) >= 0)
        before = bound
    end = at + (_FLOAT_BYTES if count < 0 else count * BUCKET_STRIDE)
    _expect(start_us >= 0 and end <= len(body))
    return series_id ^ _NEGATIVE_BIAS, start_us, value_at, end


@jitable
def read_buckets(data: bytes, at: int) -> tuple[int, int]:
    """How many a value has, or -1 if it is a number, and where the first of them or the number begins."""
    if _number(data, at, 1) == _FLOAT:
        return -1, at
    return _count(data, at, _MAP, _LONG_MAP)


@jitable
def read_bucket(data: bytes, at: int) -> tuple[float, float]:
    return read_float(data, at), read_float(data, at + _FLOAT_BYTES)


@jitable
def read_float(data: bytes, at: int) -> float:
    _expect(_number(data, at, 1) == _FLOAT)
    return float(np.int64(_number(data, at + 1, 8)).view(np.float64))


@jitable
def _unsigned(data: bytes, at: int) -> tuple[int, int]:
    marker = _number(data, at, 1)
    if marker < 0x80:
        return marker, at + 1
    _expect(0xCC <= marker <= 0xCF)
    size = 1 << (marker - 0xCC)
    return _number(data, at + 1, size), at + 1 + size


@jitable
def _count(data: bytes, at: int, short: int, long: int) -> tuple[int, int]:
    marker = _number(data, at, 1)
    if marker & 0xF0 == short:
        return marker & 0x0F, at + 1
    _expect(marker == long or marker == long + 1)
    size = 2 << (marker - long)
    return _number(data, at + 1, size), at + 1 + size


@jitable
def _skip_text(data: bytes, at: int) -> int:
    """Or bytes."""
    marker = _number(data, at, 1)
    if marker & 0xE0 == 0xA0:
        return at + 1 + (marker & 0x1F)
    _expect(0xC4 <= marker <= 0xC6 or 0xD9 <= marker <= 0xDB)
    size = 1 << (marker - (0xC4 if marker < 0xD9 else 0xD9))
    return at + 1 + size + _number(data, at + 1, size)


@jitable
def _number(data: bytes, at: int, size: int) -> int:
    _expect(at + size <= len(data))
    if size == 8:
        return swap_bytes(word_at(data, at))
    number = 0
    for place in range(at, at + size):
        number = number << 8 | data[place]
    return number


@jitable
def _expect(condition: bool) -> None:
    if not condition:
        raise UnusualError
