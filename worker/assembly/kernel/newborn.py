"""Most producers send a counter only once it has counted something, so its first point may already be a rate."""

from math import isnan

from worker.assembly.kernel.layout import Key, Metric, Series
from worker.flat.jit import jitable
from worker.flat.records import items

SMALL_COUNT = 10


@jitable
def start_at_zero(key: Key, counts: Metric, sums: Metric) -> None:
    """Let the first point of a new route or outcome give a rate, if its source was there to send it before.

    Without sums, pass the counts again.
    """
    has_newborn = False
    for series in items(counts.series):
        has_newborn |= _is_newborn(key, series)
    if not has_newborn:
        return
    last_us = [-1] * key.sources.count
    for series in items(counts.series):
        last_us[series.source] = max(last_us[series.source], series.time_us)
    # A count that is large beside the metric's traffic was not made in one interval.
    most = 2 * (0.0 if isnan(counts.usual) else counts.usual) * key.interval_us / 1e6 + SMALL_COUNT
    for series in items(counts.series):
        if _is_newborn(key, series) and not 0 <= items(series.pending)[0].value <= most:
            last_us[series.source] = -1
    for metric in (counts, sums):
        for series in items(metric.series):
            before_us = last_us[series.source]
            if _is_newborn(key, series) and before_us >= 0:
                first = items(series.pending)[0]
                if key.centre_us - 2 * key.interval_us < before_us < first.time_us:
                    series.time_us, series.raw, series.start_us = before_us, 0.0, first.start_us


@jitable
def _is_newborn(key: Key, series: Series) -> bool:
    until_us = key.centre_us + key.interval_us // 2
    return series.time_us < 0 and series.pending.count > 0 and items(series.pending)[0].time_us < until_us
