"""Which series have ended, and can be forgotten."""

from collections.abc import Iterable, Iterator

from worker.assembly.clock import Clock
from worker.assembly.metric import Metric
from worker.assembly.series import Series
from worker.model.points import Kind

FORGET_AFTER_US = 900_000_000
SWEEP_ROUNDS = 8

_FORGET_AFTER_INTERVALS = 40
_IDLE_PERIODS = 4


def ended_series(metrics: Iterable[Metric], clock: Clock, is_crowded: bool) -> set[int]:
    """Their ids."""
    centre_us, interval_us = clock.centre_us, clock.interval_us
    ended: set[int] = set()
    for metric in metrics:
        idle = []
        for series in metric.series:
            spacing_us = series.period_us if series.period_us > interval_us else interval_us
            if not series.pending and centre_us - series.time_us > _IDLE_PERIODS * spacing_us:
                idle.append(series)
        if idle:
            ended.update(_ended(metric, idle, clock, is_crowded))
    return ended


def _ended(metric: Metric, idle: list[Series], clock: Clock, is_crowded: bool) -> Iterator[int]:
    centre_us, interval_us = clock.centre_us, clock.interval_us
    wait_us = max(FORGET_AFTER_US, _FORGET_AFTER_INTERVALS * interval_us)
    # An idle delta is zero while its source reports, and adds nothing to a sum. One for each source is enough to say
    # so; where a label holds ids, the rest would pile up.
    eldest: dict[int, Series] = {}
    if metric.kind is Kind.DELTA and metric.how == "sum":
        eldest = {each.source: each for each in sorted(metric.series, key=lambda each: (-each.since_us, each.id))}
    for series in idle:
        source = clock.sources[series.source]
        is_zero = metric.kind is Kind.DELTA and source.weight > 0
        is_spare = is_zero and eldest.get(series.source, series) is not series
        # A series of a host that is alive under a wrong clock still counts.
        is_astray = source.astray >= 0 and clock.round - source.astray <= 2 * SWEEP_ROUNDS
        lives_on = series.value is not None and (is_astray or (is_zero and (bool(eldest) or len(metric.series) == 1)))
        if is_crowded or is_spare or (centre_us - series.time_us > wait_us and not lives_on):
            yield series.id
