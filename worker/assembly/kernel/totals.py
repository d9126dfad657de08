"""A metric's total in one interval: the aggregate of its series' readings, and of stand-ins for the unheard."""

from heapq import heapify, heappop
from math import inf, isfinite, isnan, nan

from worker.assembly.kernel.kinds import is_rate
from worker.assembly.kernel.layout import ABSENT, HEARD, MAX, MEAN, MIN, STANDS_IN, SUM, USUAL, Key, Metric
from worker.assembly.kernel.readings import is_between_points
from worker.flat.jit import jitable
from worker.flat.records import items

_INTERVALS_TO_BELIEVE_GONE = 3


@jitable
def aggregate_of(metric: Metric) -> int:
    return metric.aggregate if metric.aggregate != USUAL else SUM if is_rate(metric) else MEAN


@jitable
def combine(key: Key, metric: Metric) -> float:
    """NaN if the total is not known. Gives each series its `part`."""
    every_series, heard = items(metric.series), 0
    for series in every_series:
        if series.is_read and isfinite(series.reading):
            series.value, series.part, heard = series.reading, HEARD, heard + 1
    if not heard:
        return nan
    if len(every_series) == 1:
        metric.members, metric.usual = 1, every_series[0].value
        return metric.usual
    if heard == len(every_series):
        metric.members, metric.doubts = heard, 0
        total = _join(metric)
    else:
        total = _with_absent(key, metric, heard)
    if not isfinite(total):
        return nan
    metric.usual = total if isnan(metric.usual) else metric.usual * 0.75 + total * 0.25
    return total


@jitable
def _with_absent(key: Key, metric: Metric, heard: int) -> float:
    """An absent series is either gone, its load now on the others, or only unheard. The total tells which."""
    newcomers = slow = absent = 0
    # A counter's first point gives no rate, although its pod may already have taken over some traffic.
    since_us = key.centre_us - key.interval_us * 3 // 4
    for series in items(metric.series):
        if series.is_read or series.time_us < 0:
            continue
        if isnan(series.value):
            newcomers += not series.period_us and series.time_us >= since_us
        elif is_between_points(key, series):
            series.part, slow = HEARD, slow + 1
        else:
            series.part, absent = ABSENT, absent + 1
    if newcomers * 10 >= heard:
        return nan
    without = _join(metric)
    if absent and metric.members > heard + slow and not isnan(metric.usual):
        _call_stand_ins(metric, metric.members - heard - slow)
        held = _join(metric)
        if abs(held - metric.usual) < abs(without - metric.usual):
            metric.doubts = 0
            return held
        for series in items(metric.series):
            series.part = ABSENT if series.part == STANDS_IN else series.part
        metric.doubts += 1
        if metric.doubts < _INTERVALS_TO_BELIEVE_GONE:
            return without
    metric.members, metric.doubts = heard + slow, 0
    return without


@jitable
def _call_stand_ins(metric: Metric, count: int) -> None:
    """Those of the absent that were heard last."""
    ranks = [(-series.time_us, series.id) for series in items(metric.series) if series.part == ABSENT]
    heapify(ranks)
    for _ in range(min(count, len(ranks)) - 1):
        heappop(ranks)
    for series in items(metric.series):
        if series.part == ABSENT and (-series.time_us, series.id) <= ranks[0]:
            series.part = STANDS_IN


@jitable
def _join(metric: Metric) -> float:
    values = [series.value for series in items(metric.series) if series.part == HEARD or series.part == STANDS_IN]
    how = aggregate_of(metric)
    if how != MIN and how != MAX:
        return exact_sum(values) / (len(values) if how == MEAN else 1)
    lowest, highest = inf, -inf
    for value in values:
        lowest, highest = min(lowest, value), max(highest, value)
    return lowest if how == MIN else highest


@jitable
def exact_sum(values: list[float]) -> float:
    """As `math.fsum`, so that it does not depend on the order in which series came. NaN if it overflows.

    By Shewchuk's method: the front of the list becomes parts that do not overlap, and that add up without error.
    """
    parts = 0
    for place in range(len(values)):
        total, kept = values[place], 0
        for earlier in range(parts):
            total, error = _add(total, values[earlier])
            if error:
                values[kept], kept = error, kept + 1
        if not isfinite(total):
            return nan
        values[kept], parts = total, kept + 1
    total = error = 0.0
    while parts and not error:
        parts -= 1
        total, error = _add(total, values[parts])
    # What looks like a tie between two floats is none if more lies beyond it.
    if parts and (error < 0) == (values[parts - 1] < 0) and (total + 2 * error) - total == 2 * error:
        total += 2 * error
    return total


@jitable
def _add(first: float, second: float) -> tuple[float, float]:
    """The sum, and what rounding has left out of it."""
    larger, smaller = (first, second) if abs(first) >= abs(second) else (second, first)
    return first + second, smaller - ((first + second) - larger)
