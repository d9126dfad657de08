"""Tells counters from gauges by their behaviour, where their points have no type."""

from math import nan

from worker.assembly.kernel.layout import GAUGE, LIKELY_COUNTER, UNTYPED, Key, Metric, Series
from worker.flat.jit import jitable
from worker.flat.records import items

ROSE, RESET, SLIPPED = 1, -2, -5
"""Evidence for a counter. Counters rise, and now and then fall to near zero; they never slip a little."""

_COUNTER_EVIDENCE = 20
_GAUGE_EVIDENCE = -10
_INTERVALS_TO_FORGIVE_A_SLIP = 1000


@jitable
def is_rate(metric: Metric) -> bool:
    return metric.treated_as != GAUGE and metric.treated_as != UNTYPED


@jitable
def is_guess(metric: Metric) -> bool:
    return metric.treated_as == UNTYPED or metric.treated_as == LIKELY_COUNTER


def presume_counter(metric: Metric) -> None:
    if is_guess(metric):
        _treat_as(metric, LIKELY_COUNTER)
        metric.evidence = _COUNTER_EVIDENCE


@jitable
def trend_of(series: Series, count: int) -> int:
    """In the first `count` of its pending points."""
    pending, before, trend = items(series.pending), series.raw, 0
    for place in range(count):
        after = pending[place].value
        if after < before:
            return RESET if 0 <= after <= before / 2 else SLIPPED
        if after > before:
            trend = ROSE
        before = after
    return trend


@jitable
def weigh(key: Key, metric: Metric, worst: int, best: int) -> bool:
    """Whether the worst and the best trend of this interval overturn the guess at the kind."""
    # One pod's reset says nothing while others rise.
    trend = worst if worst == SLIPPED or best <= 0 else best
    was_rate = is_rate(metric)
    if trend == SLIPPED and metric.kind == UNTYPED and not (was_rate and metric.has_role):
        # Nothing but its rise speaks for a counter. One that has been believed may have had a wrong time once.
        if not was_rate or key.centre_us - metric.slipped_us < _INTERVALS_TO_FORGIVE_A_SLIP * key.interval_us:
            metric.evidence = _GAUGE_EVIDENCE
        metric.slipped_us = key.centre_us
    if trend < 0 and not was_rate:
        metric.evidence = min(metric.evidence, 0)
    metric.evidence = min(metric.evidence + trend, _COUNTER_EVIDENCE)
    if metric.evidence <= _GAUGE_EVIDENCE:
        _treat_as(metric, GAUGE)
    elif metric.evidence == _COUNTER_EVIDENCE:
        _treat_as(metric, GAUGE if not was_rate and metric.is_named_a_level else LIKELY_COUNTER)
    return is_rate(metric) != was_rate


@jitable
def _treat_as(metric: Metric, kind: int) -> None:
    was_rate, metric.treated_as = is_rate(metric), kind
    if is_rate(metric) != was_rate:
        metric.usual = nan
        for series in items(metric.series):
            series.value = nan
