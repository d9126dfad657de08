"""What one series reads in an interval. Each function takes the first `count` of its pending points."""

from math import isnan, nan

from worker.assembly.kernel.layout import Bucket, Key, Point, Series
from worker.flat.jit import jitable
from worker.flat.records import Span, items

Growth = list[tuple[float, float]]
"""(bound, count), for one histogram after another. A histogram with several points may repeat a bound."""

_MAX_PERIODS_IN_A_RATE = 3


@jitable
def keep_edge_clear(series: Series, offset_us: int, interval_us: int) -> None:
    """The edge keeps away from its points, so that jitter never puts two in one interval and none in the next."""
    series.reach = 3 if offset_us * 8 > interval_us else 1 if offset_us * 8 < -interval_us else 2


@jitable
def read_level(series: Series, count: int, interval_us: int) -> None:
    """A gauge's mean."""
    pending, total = items(series.pending), 0.0
    for place in range(count):
        total += pending[place].value
        series.raw = pending[place].value
        _move_to(series, pending[place].time_us, interval_us)
    series.reading, series.is_read = total / count, not series.is_histogram


@jitable
def read_rate(series: Series, count: int, interval_us: int, growth: Growth) -> None:
    """A counter's growth per second. It is not known at its start, after a reset, or across a gap."""
    pending, grown, span_us = items(series.pending), 0.0, 0
    is_in_turn = count == 1 and abs(pending[0].time_us - series.time_us - series.period_us) * 2 <= series.period_us
    for place in range(count):
        point = pending[place]
        gap_us, has_moved = point.time_us - series.time_us, point.start_us != series.start_us
        if not _continues(series, point):
            if has_moved and series.time_us >= 0:
                series.reset_us = point.time_us
        elif series.is_histogram:
            span_us += gap_us if _add_growth(series.raw_buckets, point.buckets, growth) else 0
        elif point.value >= series.raw:
            grown, span_us = grown + (point.value - series.raw), span_us + gap_us
        else:
            series.fell_from, series.reset_us = series.raw, point.time_us
        series.raw, series.start_us, series.start_moved = point.value, point.start_us, has_moved and series.time_us >= 0
        raw, buckets = series.raw_buckets, point.buckets
        raw.address, raw.count, raw.room = buckets.address, buckets.count, buckets.room
        _move_to(series, point.time_us, interval_us)
    # No reset undoes only a part of the growth: one of the two points has a wrong time. But whether the next point
    # is here yet is chance, so it is consulted only about one that came out of turn.
    is_taken_back = not is_in_turn and count < len(pending) and series.raw - grown <= pending[count].value < series.raw
    if span_us and not is_taken_back:
        _set_rate(series, grown, span_us / 1e6)


@jitable
def read_delta(series: Series, count: int, interval_us: int, growth: Growth) -> None:
    pending, grown, span_us = items(series.pending), -0.0, 0.0
    for place in range(count):
        point = pending[place]
        grown += point.value
        for bucket in items(point.buckets):
            growth.append((bucket.bound, bucket.count))
        if 0 < point.start_us < point.time_us:
            span_us += point.time_us - point.start_us
    if span_us * 4 < interval_us * 3:
        # The points tell no span, or only that of the moments in which something happened.
        span_us = float(interval_us)
    series.time_us, series.period_us = pending[count - 1].time_us, int(min(span_us, interval_us * 60.0))
    _set_rate(series, grown, span_us / 1e6)


@jitable
def read_idle(key: Key, series: Series, sent_us: int) -> None:
    """For a delta that has no point in an interval in which its source sent at `sent_us`: 0, if it was left out."""
    next_us = items(series.pending)[0].time_us if series.pending.count else series.time_us
    is_next_door = min(abs(series.time_us - sent_us), abs(next_us - sent_us)) * 4 < key.interval_us
    if not (is_next_door or is_between_points(key, series)):
        keep_edge_clear(series, sent_us - key.centre_us, key.interval_us)
        series.reading, series.is_read = 0.0, True


@jitable
def is_between_points(key: Key, series: Series) -> bool:
    """For a series that is sent less often than the key is sampled."""
    return series.period_us * 2 > key.interval_us * 3 and key.centre_us - series.time_us < series.period_us


@jitable
def _continues(series: Series, point: Point) -> bool:
    # A start time that moves with every point marks no restart: the producer just does not know it.
    has_restarted = point.start_us != series.start_us and not series.start_moved
    # If it is back above where it was, the fall was a stale point, and no reset to count from.
    is_back = not isnan(series.fell_from) and point.value >= series.fell_from
    series.fell_from = nan
    is_near = not series.period_us or point.time_us - series.time_us <= series.period_us * _MAX_PERIODS_IN_A_RATE
    return series.time_us >= 0 and is_near and not (has_restarted or is_back)


@jitable
def _add_growth(before: Span[Bucket], after: Span[Bucket], growth: Growth) -> bool:
    """False, with nothing added, if a bucket has fallen."""
    earlier, length, place, has_fallen = items(before), len(growth), 0, False
    for bucket in items(after):
        count = bucket.count
        while place < len(earlier) and earlier[place].bound <= bucket.bound:
            if earlier[place].bound == bucket.bound:
                count -= earlier[place].count
            else:
                has_fallen |= earlier[place].count > 0
            place += 1
        has_fallen |= count < 0
        growth.append((bucket.bound, count))
    for rest in range(place, len(earlier)):
        has_fallen |= earlier[rest].count > 0
    while has_fallen and len(growth) > length:
        growth.pop()
    return not has_fallen


@jitable
def _set_rate(series: Series, grown: float, seconds: float) -> None:
    series.reading, series.is_read = seconds if series.is_histogram else grown / seconds, True


@jitable
def _move_to(series: Series, time_us: int, interval_us: int) -> None:
    if series.time_us >= 0:
        # It falls at once and rises slowly, so a gap does not pass for the period.
        gap_us = time_us - series.time_us
        period_us = min(gap_us, series.period_us * 2) if series.period_us else gap_us
        series.period_us = period_us if period_us * 2 > interval_us * 3 else interval_us
    series.time_us = time_us
