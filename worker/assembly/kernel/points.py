"""The points of a series that wait for their interval to close."""

from worker.assembly.kernel.clock import present_us, reach_us
from worker.assembly.kernel.layout import DELTA, LATE, MALFORMED, TOO_MANY_SERIES, Bucket, Key, Point, Series
from worker.assembly.kernel.msgpack import BUCKET_STRIDE, read_bucket, read_buckets, read_float
from worker.assembly.kernel.sizes import BUCKET_BYTES, POINT_BYTES
from worker.assembly.kernel.slots import find_slot
from worker.flat.heap import allot, bytes_to_lengthen, has_room, lengthen
from worker.flat.jit import jitable
from worker.flat.records import Span, item_bytes, items

TAKEN, STRANGE, HEAP_IS_FULL = range(3)
"""A point that is dropped is taken too. In the other two cases nothing has changed."""

_POINTS_TO_START = 6
_LEAST_SPAN_US = 2_500_000


@jitable
def add_point(key: Key, series_id: int, is_met: bool, time_us: int, start_us: int, data: bytes, at: int) -> int:
    """Its value lies at `at`, in MessagePack. Unless it `is_met`, a series that lacks its traits is strange too."""
    slot = find_slot(key, series_id)
    if not slot.metric:
        return STRANGE
    metric = items(key.metrics)[slot.metric - 1]
    series = items(metric.series)[slot.series]
    if not (is_met or series.is_described):
        return STRANGE
    count, at = read_buckets(data, at)
    pending = items(series.pending)
    place = len(pending)
    while place and pending[place - 1].time_us >= time_us:
        place -= 1
    is_repeated = place < len(pending) and pending[place].time_us == time_us
    size = POINT_BYTES + BUCKET_BYTES * max(count, 0)
    if series.is_histogram != (count >= 0):
        key.drops.malformed += 1
        key.trouble, key.has_drops = MALFORMED, True
    elif is_repeated and metric.kind == DELTA:
        point = pending[place]
        if not has_room(key.heap, (point.buckets.count + max(count, 0)) * item_bytes(point.buckets)):
            return HEAP_IS_FULL
        point.start_us = min(point.start_us, start_us)
        _add_value(key, point, data, at, count)
    elif is_repeated or time_us <= series.time_us:
        is_late = not is_repeated and time_us < series.time_us
        key.drops.late += is_late
        key.drops.repeated += not is_late
        key.trouble, key.has_drops = LATE, True
    elif key.size + size > key.budget:
        key.drops.too_many_series += 1
        key.trouble, key.has_drops = TOO_MANY_SERIES, True
    elif has_room(key.heap, bytes_to_lengthen(series.pending) + max(count, 0) * item_bytes(series.raw_buckets)):
        _add_value(key, _insert(key, series, place, time_us, start_us), data, at, count)
        if key.centre_us < 0:
            key.can_start |= _shows_interval(series)
        elif place < len(pending) and time_us <= present_us(key) + reach_us(key):
            # Points that came before this one, yet are more than the grace ahead of it, had a wrong clock.
            trim(key, series, max(time_us, present_us(key)) + reach_us(key))
    else:
        return HEAP_IS_FULL
    return TAKEN


@jitable
def trim(key: Key, series: Series, limit_us: int) -> None:
    """Drop the points after `limit_us`."""
    pending = items(series.pending)
    while series.pending.count and pending[series.pending.count - 1].time_us > limit_us:
        series.pending.count -= 1
        key.size -= POINT_BYTES + BUCKET_BYTES * pending[series.pending.count].buckets.count
        key.drops.time_jump += 1
        key.has_drops = True
        items(key.sources)[series.source].astray = key.round


@jitable
def count_before(series: Series, end_us: int) -> int:
    pending, count = items(series.pending), 0
    while count < len(pending) and pending[count].time_us < end_us:
        count += 1
    return count


@jitable
def forget_first(series: Series, count: int) -> None:
    pending = items(series.pending)
    for place in range(count, len(pending)):
        pending[place - count] = pending[place]
    series.pending.count -= count


@jitable
def _insert(key: Key, series: Series, place: int, time_us: int, start_us: int) -> Point:
    """A point without a value."""
    lengthen(key.heap, series.pending)
    pending = items(series.pending)
    for later in range(len(pending) - 1, place, -1):
        pending[later] = pending[later - 1]
    point = pending[place]
    point.time_us, point.start_us, point.value = time_us, start_us, -0.0  # Adding to it keeps the sign of a zero.
    point.buckets.count = point.buckets.room = 0
    series.since_us = min(series.since_us, time_us)
    key.size += POINT_BYTES
    return point


@jitable
def _add_value(key: Key, point: Point, data: bytes, at: int, count: int) -> None:
    if count < 0:
        point.value += read_float(data, at)
    else:
        key.size -= BUCKET_BYTES * point.buckets.count
        _merge_buckets(key, point.buckets, data, at, at + count * BUCKET_STRIDE)
        key.size += BUCKET_BYTES * point.buckets.count


@jitable
def _merge_buckets(key: Key, span: Span[Bucket], data: bytes, at: int, end: int) -> None:
    earlier = items(span)
    allot(key.heap, span, len(earlier) + (end - at) // BUCKET_STRIDE)
    span.count = span.room
    merged = items(span)
    taken = span.count = 0
    while at < end or taken < len(earlier):
        bound, count = read_bucket(data, at) if at < end else (earlier[taken].bound, 0.0)
        if taken < len(earlier) and earlier[taken].bound < bound:
            bound, count = earlier[taken].bound, 0.0
        elif at < end:
            at += BUCKET_STRIDE
        if taken < len(earlier) and earlier[taken].bound == bound:
            count, taken = count + earlier[taken].count, taken + 1
        merged[span.count].bound, merged[span.count].count = bound, count
        span.count += 1
    span.room = span.count


@jitable
def _shows_interval(series: Series) -> bool:
    """Whether it has points enough, and not in one burst, even if the first and the last are wrong."""
    pending = items(series.pending)
    return len(pending) >= _POINTS_TO_START and pending[-2].time_us - pending[1].time_us >= _LEAST_SPAN_US
