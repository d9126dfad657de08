"""Tells when all of a key's usual series have reported for an interval, so that it need not wait for the grace."""

from worker.assembly.kernel.layout import DELTA, Key, Series
from worker.assembly.kernel.points import count_before
from worker.flat.jit import jitable
from worker.flat.records import items

_LONGEST_PAUSE_INTERVALS = 3


@jitable
def is_complete(key: Key, now_us: int) -> bool:
    """`now_us` is the time of the row that has just come. One that is past the grace is for the clock to judge.

    It only remembers where to go on looking, so the answer depends on the series and the clock alone.
    """
    is_prompt = key.is_prompt and key.centre_us > key.patient_until_us
    if not (is_prompt and key.centre_us + key.interval_us // 4 <= now_us < key.due_us):
        return False
    soon_us, has_points = key.centre_us + _LONGEST_PAUSE_INTERVALS * key.interval_us, False
    metrics = items(key.metrics)
    for metric_place in range(key.awaited - len(metrics), key.awaited):
        metric = metrics[metric_place]
        every_series = items(metric.series)
        for place in range(metric.awaited - len(every_series), metric.awaited):
            series = every_series[place]
            if not _has_reported(key, series, metric.kind == DELTA, now_us):
                key.awaited, metric.awaited = metric_place % len(metrics), place % len(every_series)
                return False
            has_points |= series.pending.count > 0 and items(series.pending)[0].time_us < soon_us
    # An interval with no point in or near it is a gap, which is for the clock to judge.
    return has_points


def count_steady(key: Key) -> int:
    """Series that were each heard of once are no measure of how many rows an interval brings."""
    count = 0
    for metric in items(key.metrics):
        for series in items(metric.series):
            count += series.period_us > 0 or series.pending.count > 1
    return count


@jitable
def _has_reported(key: Key, series: Series, is_delta: bool, now_us: int) -> bool:
    """Whether it has no more points to send for the oldest open interval."""
    interval_us, latest_us = key.interval_us, items(key.sources)[series.source].latest_us
    edge_us = key.centre_us + interval_us * series.reach // 4
    period_us = series.period_us if series.period_us else interval_us
    if is_delta and latest_us >= key.centre_us - 3 * interval_us // 2 and period_us <= 2 * interval_us:
        # Deltas come only when something happens, so it is their source that reports.
        return latest_us >= edge_us + interval_us // 8
    pending = items(series.pending)
    if count_before(series, edge_us) < len(pending):
        return True
    if len(pending):
        # More of the same scrape may follow, until its source goes on or, if that is slow, the others do.
        before_us = pending[-2].time_us if len(pending) > 1 else series.time_us
        is_slow = period_us > 2 * interval_us and (len(pending) > 1 or latest_us < edge_us)
        return edge_us <= min(now_us - interval_us if is_slow else latest_us, 2 * pending[-1].time_us - before_us)
    # It is waited for around its turn, until its source has gone on without it.
    earliest_us = series.time_us + period_us * 7 // 8
    overdue_us = series.time_us + period_us * 9 // 8 + interval_us * 3 // 4
    return not earliest_us < edge_us <= overdue_us + interval_us // 8 or latest_us >= overdue_us
