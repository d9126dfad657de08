"""Walks one `ResourceMetrics` down to its points. Each function returns False for what it leaves to Python."""

from worker.flat.jit import jitable
from worker.inputs.formats.otlp_kernel.buckets import (
    FOR_PYTHON,
    HAS_BUCKETS,
    Found,
    as_float,
    explicit_buckets,
    exponential_buckets,
)
from worker.inputs.formats.otlp_kernel.fields import (
    BYTES,
    FIXED64,
    VARINT,
    Message,
    has,
    is_repeated,
    next_field,
    number_of,
    payload_of,
    read_message,
    run_of,
)
from worker.inputs.formats.otlp_kernel.index import ROOT, UNKNOWN, Index, child

Points = list[tuple[int, int, int, float, int, int]]
"""For each series that is met, in order: its node, time, start time and value, or from where to where its buckets lie.

A number has no buckets to start from: -1.
"""

_OWNER, _MEMBERS = 1 << 3 | BYTES, 2 << 3 | BYTES
"""The resource and its scopes, or the scope and its metrics."""
_TEXTS = tuple(number << 3 | BYTES for number in (1, 2, 3))
"""A metric's name, description and unit."""
_SHAPES = _GAUGE, _SUM, _HISTOGRAM, _EXPONENTIAL, _SUMMARY = tuple(number << 3 | BYTES for number in (5, 7, 9, 10, 11))
_DATA_POINTS, _TEMPORALITY, _IS_MONOTONIC = 1 << 3 | BYTES, 2 << 3 | VARINT, 3 << 3 | VARINT
_START, _TIME, _AS_DOUBLE, _TOTAL, _AS_INT = (number << 3 | FIXED64 for number in (2, 3, 4, 5, 6))
_COUNT = _AS_DOUBLE
_QUANTILES, _QUANTILE, _AT_QUANTILE = 6 << 3 | BYTES, 1 << 3 | FIXED64, 2 << 3 | FIXED64
_DELTA = _NO_RECORDED_VALUE = 1
_OF_SUM, _OF_BUCKETS, _OF_QUANTILE = range(3)


@jitable
def read_resource(index: Index, data: bytes, start: int, stop: int, points: Points, buckets: Found) -> bool:
    resource, scopes_at, scopes_end = _open(index, ROOT, data, start, stop)
    has_metrics = False
    while scopes_at < scopes_end:
        _, start, scopes_at, _ = next_field(data, scopes_at, scopes_end)
        scope, at, end = _open(index, resource, data, start, scopes_at)
        if scope == UNKNOWN:
            return False
        while at < end:
            _, start, at, _ = next_field(data, at, end)
            has_metrics = True
            if not _read_metric(index, scope, data, start, at, points, buckets):
                return False
    return has_metrics


@jitable
def _open(index: Index, parent: int, data: bytes, start: int, stop: int) -> tuple[int, int, int]:
    """The node of a resource or a scope, and the run of its members."""
    if not read_message(index.message, data, start, stop):
        return UNKNOWN, 0, 0
    (start, stop), (at, end) = payload_of(index.message, _OWNER), run_of(index.message, _MEMBERS)
    return child(index, parent, 0, data, start, stop), at, end


@jitable
def _read_metric(index: Index, scope: int, data: bytes, start: int, stop: int, points: Points, buckets: Found) -> bool:
    message, shape, shapes = index.message, 0, 0
    if not read_message(message, data, start, stop):
        return False
    for each in _SHAPES:
        if has(message, each):
            shape, shapes = each, shapes + 1 + is_repeated(message, each)
    # Its texts are part of its node, since protobuf has found them to be UTF-8. The Collector writes them last.
    (texts_start, texts_stop), (at, end) = _texts(message), payload_of(message, shape)
    if shapes != 1 or (texts_start < end and at < texts_stop) or not read_message(message, data, at, end):
        return False
    is_delta = number_of(message, _TEMPORALITY) & 0xFFFFFFFF == _DELTA
    is_monotonic = number_of(message, _IS_MONOTONIC) > 0
    is_level = shape == _GAUGE or (shape == _SUM and not (is_delta or is_monotonic))
    metric = child(index, scope, (shape >> 3) * 4 + is_delta * 2 + is_monotonic, data, texts_start, texts_stop)
    at, end = run_of(message, _DATA_POINTS)
    while at < end:
        _, start, at, _ = next_field(data, at, end)
        is_readable = read_message(message, data, start, at)
        if not (is_readable and _read_point(index, metric, shape, is_level, data, points, buckets)):
            return False
    return metric != UNKNOWN


@jitable
def _texts(metric: Message) -> tuple[int, int]:
    """From the first to the last."""
    start = stop = 0
    for tag in _TEXTS:
        if has(metric, tag):
            first, last = run_of(metric, tag)
            start, stop = min(start, first) if stop else first, max(stop, last)
    return start, stop


@jitable
def _read_point(
    index: Index, metric: int, shape: int, is_level: bool, data: bytes, points: Points, buckets: Found
) -> bool:
    """The one that is the index's `message`."""
    message, is_number = index.message, shape in (_GAUGE, _SUM)
    attributes, flags = (9, 10) if shape == _HISTOGRAM else (1, 10) if shape == _EXPONENTIAL else (7, 8)
    if number_of(message, flags << 3 | VARINT) & _NO_RECORDED_VALUE:
        return is_number  # The others have parts that may be malformed.
    time_us = number_of(message, _TIME) // 1_000_000 * 1000
    start_us = 0 if is_level else number_of(message, _START) // 1_000_000 * 1000
    start, stop = run_of(message, attributes << 3 | BYTES)
    node = child(index, metric, 0, data, start, stop)
    if time_us <= 0 or start_us < 0 or node == UNKNOWN:
        return False
    if is_number:
        value = as_float(number_of(message, _AS_DOUBLE)) + number_of(message, _AS_INT)
        points.append((node, time_us, start_us, value, -1, -1))
        return has(message, _AS_DOUBLE) != has(message, _AS_INT)
    points.append((node, time_us, start_us, float(number_of(message, _COUNT)), -1, -1))
    if shape == _SUMMARY or has(message, _TOTAL):
        total = as_float(number_of(message, _TOTAL))
        points.append((child(index, node, _OF_SUM, data, 0, 0), time_us, start_us, total, -1, -1))
    if number_of(message, _COUNT) < 0:
        return False
    if shape == _SUMMARY:
        return _read_quantiles(index, node, time_us, start_us, data, points)
    first = len(buckets)
    if shape == _HISTOGRAM:
        outcome = explicit_buckets(message, data, buckets)
    else:
        outcome = exponential_buckets(message, data, buckets)
    if outcome == HAS_BUCKETS:
        points.append((child(index, node, _OF_BUCKETS, data, 0, 0), time_us, start_us, 0.0, first, len(buckets)))
    return outcome != FOR_PYTHON


@jitable
def _read_quantiles(index: Index, node: int, time_us: int, start_us: int, data: bytes, points: Points) -> bool:
    at, end = run_of(index.message, _QUANTILES)
    while at < end:
        _, start, at, _ = next_field(data, at, end)
        if not read_message(index.message, data, start, at):
            return False
        start, stop = payload_of(index.message, _QUANTILE)
        value = as_float(number_of(index.message, _AT_QUANTILE))
        points.append((child(index, node, _OF_QUANTILE, data, start, stop), time_us, start_us, value, -1, -1))
    return True
