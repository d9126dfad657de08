"""The histogram of the point that is the `message`, as `formats/buckets.py` makes it."""

from math import inf

import numpy as np

from worker.flat.jit import jitable
from worker.flat.records import word_at
from worker.inputs.formats.otlp_kernel.fields import (
    BYTES,
    FIXED64,
    VARINT,
    Message,
    has,
    is_repeated,
    number_of,
    payload_of,
    read_message,
    read_varint,
)
from worker.model.points import FINEST_SCALE, MAX_BUCKETS, MAX_EXPONENT, SCALES

Found = list[tuple[float, float]]
"""(bound, count), for one histogram after another."""

FOR_PYTHON, HAS_NONE, HAS_BUCKETS = range(3)
"""A histogram has buckets even if none of them is in use."""

_COUNTS, _BOUNDS = 6, 7
_SCALE, _ZERO_COUNT, _POSITIVE, _NEGATIVE = 6 << 3 | VARINT, 7 << 3 | FIXED64, 8 << 3 | BYTES, 9 << 3 | BYTES
_OFFSET, _SIDE_COUNTS = 1 << 3 | VARINT, 2
_LEAST_SCALE, _MOST_SCALE = SCALES[0], SCALES[-1]
_STEPS = 2**FINEST_SCALE
_POWERS = np.array([2 ** (step / _STEPS) for step in range(-MAX_EXPONENT * _STEPS, MAX_EXPONENT * _STEPS + 1)])
"""By Python, since the compiler's powers may round otherwise."""


@jitable
def as_float(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@jitable
def explicit_buckets(message: Message, data: bytes, found: Found) -> int:
    (counts_at, counts_end), (bounds_at, bounds_end) = _packed(message, _COUNTS), _packed(message, _BOUNDS)
    size, first, lower = counts_end - counts_at, len(found), -inf
    if min(counts_at, bounds_at) < 0 or size % 8 or bounds_end - bounds_at != max(size - 8, 0):
        return FOR_PYTHON
    for offset in range(0, size, 8):
        count = word_at(data, counts_at + offset)
        bound = as_float(word_at(data, bounds_at + offset)) if offset < size - 8 else inf
        if count < 0 or not bound > lower:
            return FOR_PYTHON
        if count:
            _add(found, first, lower if offset else bound, bound, count)
        lower = bound
    return FOR_PYTHON if len(found) - first > MAX_BUCKETS else HAS_BUCKETS if size else HAS_NONE


@jitable
def exponential_buckets(message: Message, data: bytes, found: Found) -> int:
    """Only one that has counted no negative value."""
    scale, zero_count, first = _signed(number_of(message, _SCALE)), number_of(message, _ZERO_COUNT), len(found)
    (start, stop), (negative_start, negative_stop) = payload_of(message, _POSITIVE), payload_of(message, _NEGATIVE)
    is_plain = not (is_repeated(message, _POSITIVE) or is_repeated(message, _NEGATIVE)) and zero_count >= 0
    if not (
        is_plain and _LEAST_SCALE <= scale <= _MOST_SCALE and read_message(message, data, negative_start, negative_stop)
    ):
        return FOR_PYTHON
    at, end = _packed(message, _SIDE_COUNTS)
    if at < 0 or end - at > 1 or (at < end and data[at]) or not read_message(message, data, start, stop):
        return FOR_PYTHON
    if zero_count:
        found.append((0.0, float(zero_count)))
    shift, steps = max(scale - FINEST_SCALE, 0), 1 << max(FINEST_SCALE - scale, 0)
    place, (at, end) = _signed(number_of(message, _OFFSET)), _packed(message, _SIDE_COUNTS)
    while at < end:
        count, at = read_varint(data, at, end)
        power = (place >> shift) * steps + MAX_EXPONENT * _STEPS
        if count < 0 or (count and not 0 <= power < len(_POWERS) - steps):
            return FOR_PYTHON
        if count:
            _add(found, first, _POWERS[power], _POWERS[power + steps], count)
        place += 1
    return FOR_PYTHON if at < 0 or len(found) - first > MAX_BUCKETS else HAS_BUCKETS


@jitable
def _add(found: Found, first: int, lower: float, upper: float, count: int) -> None:
    """An empty bucket marks where this one starts, unless another does."""
    last, before = found[-1] if len(found) > first else (-inf, 0.0)
    if last == upper:
        found[-1] = upper, before + count
        return
    if last < lower < upper:
        found.append((lower, 0.0))
    found.append((upper, float(count)))


@jitable
def _packed(message: Message, number: int) -> tuple[int, int]:
    """Where a repeated field's numbers lie; from -1 to -1 unless they are packed in one piece."""
    tag = number << 3 | BYTES
    is_unpacked = has(message, number << 3 | FIXED64) or has(message, number << 3 | VARINT)
    return (-1, -1) if is_unpacked or is_repeated(message, tag) else payload_of(message, tag)


@jitable
def _signed(zigzag: int) -> int:
    """Of 32 bits."""
    return (zigzag & 0xFFFFFFFF) >> 1 ^ -(zigzag & 1)
