"""Which series have ended, and can be forgotten."""

from math import isnan

from worker.assembly.kernel.layout import DELTA, SUM, Key, Metric, Series
from worker.assembly.kernel.totals import aggregate_of
from worker.flat.jit import jitable
from worker.flat.records import items

FORGET_AFTER_US = 900_000_000
SWEEP_ROUNDS = 8

_FORGET_AFTER_INTERVALS = 40
_IDLE_PERIODS = 4


@jitable
def mark_ended(key: Key) -> bool:
    """True if any `has_ended`."""
    has_any = False
    for metric in items(key.metrics):
        has_idle = False
        for series in items(metric.series):
            has_idle |= _is_idle(key, series)
        if has_idle:
            has_any |= _mark_among_idle(key, metric)
    return has_any


@jitable
def _mark_among_idle(key: Key, metric: Metric) -> bool:
    every_series, has_any = items(metric.series), False
    wait_us = max(FORGET_AFTER_US, _FORGET_AFTER_INTERVALS * key.interval_us)
    # An idle delta is zero while its source reports, and adds nothing to a sum. One for each source is enough to say
    # so; where a label holds ids, the rest would pile up.
    keeps_eldest = metric.kind == DELTA and aggregate_of(metric) == SUM
    eldest = [-1] * (key.sources.count if keeps_eldest else 0)
    for place in range(len(every_series) if keeps_eldest else 0):
        series = every_series[place]
        rival = every_series[eldest[series.source]]
        if eldest[series.source] < 0 or (-series.since_us, series.id) > (-rival.since_us, rival.id):
            eldest[series.source] = place
    for place, series in enumerate(every_series):
        source = items(key.sources)[series.source]
        is_zero = metric.kind == DELTA and source.weight > 0
        is_spare = is_zero and keeps_eldest and eldest[series.source] != place
        # A series of a host that is alive under a wrong clock still counts.
        is_astray = source.astray >= 0 and key.round - source.astray <= 2 * SWEEP_ROUNDS
        lives_on = not isnan(series.value) and (is_astray or (is_zero and (keeps_eldest or len(every_series) == 1)))
        is_over = key.is_crowded or is_spare or (key.centre_us - series.time_us > wait_us and not lives_on)
        series.has_ended = is_over and _is_idle(key, series)
        has_any |= series.has_ended
    return has_any


@jitable
def _is_idle(key: Key, series: Series) -> bool:
    idle_us = _IDLE_PERIODS * max(series.period_us, key.interval_us)
    return not series.pending.count and key.centre_us - series.time_us > idle_us
