"""Takes the points of the oldest open interval."""

from math import isnan, nan

from worker.assembly.kernel.clock import agreed_time, move_to
from worker.assembly.kernel.copies import count_once
from worker.assembly.kernel.kinds import ROSE, SLIPPED, is_guess, is_rate, trend_of, weigh
from worker.assembly.kernel.layout import DELTA, LEFT_OUT, SUM, Key, Metric
from worker.assembly.kernel.newborn import start_at_zero
from worker.assembly.kernel.points import count_before, forget_first
from worker.assembly.kernel.readings import Growth, keep_edge_clear, read_delta, read_idle, read_level, read_rate
from worker.assembly.kernel.totals import aggregate_of, combine
from worker.flat.jit import jitable
from worker.flat.records import items


def take_sample(key: Key, until_us: int) -> tuple[int, list[int], list[float], list[int], Growth]:
    """Returns the interval's centre, the places of the metrics that have a total, those totals, the places of the
    detailed metrics that have a reading, and the growth of their histograms.
    """
    centre_us, metrics = key.centre_us, items(key.metrics)
    key.early_us = 0 if key.due_us <= until_us else max(key.due_us - max(agreed_time(key), centre_us), 0)
    if key.has_deltas:
        _note_senders(key)
    places, totals, detailed, growth = [0] * 0, [0.0] * 0, [0] * 0, [(0.0, 0.0)] * 0
    for entry in items(key.order):
        metric = metrics[entry.number]
        sums, has_sums = metrics[metric.sums], metric.sums != entry.number
        if _take_metric(key, metric, sums, has_sums, growth):
            if metric.is_detailed:
                detailed.append(entry.number)
            if has_sums and not isnan(sums.total):
                places.append(metric.sums)
                totals.append(sums.total)
            if not isnan(metric.total):
                places.append(entry.number)
                totals.append(metric.total)
        if entry.number == key.up:
            _note_failed_scrapes(key, metric)
    move_to(key, centre_us + key.interval_us)
    return centre_us, places, totals, detailed, growth


@jitable
def _take_metric(key: Key, metric: Metric, sums: Metric, has_sums: bool, growth: Growth) -> bool:
    """Whether it or its sums have a reading. Sums that go with a count to make a mean get no total."""
    if metric.starts_at_zero and is_rate(metric) and metric.kind != DELTA:
        start_at_zero(key, metric, sums)
    is_read = _read(key, metric, metric.has_copies, growth)
    if has_sums:
        is_read |= _read(key, sums, metric.has_copies, growth)
    if metric.is_of_scrapes:
        # What Prometheus notes of a failed scrape only repeats `up`, which says it best.
        for series in items(metric.series):
            series.is_read &= not items(key.sources)[series.source].is_down
    sums.total = combine(key, sums) if is_read and has_sums and not (is_rate(metric) and is_rate(sums)) else nan
    metric.total = combine(key, metric) if is_read and not metric.is_buckets else nan
    return is_read


@jitable
def _read(key: Key, metric: Metric, has_copies: bool, growth: Growth) -> bool:
    """Whether any series has a reading."""
    centre_us, interval_us = key.centre_us, key.interval_us
    is_read, worst, best = False, ROSE, SLIPPED
    for series in items(metric.series):
        series.is_read, series.part, series.growth_from = False, LEFT_OUT, len(growth)
        count = count_before(series, centre_us + interval_us * series.reach // 4)
        if count:
            keep_edge_clear(series, items(series.pending)[count - 1].time_us - centre_us, interval_us)
            if is_guess(metric) and series.time_us >= 0:
                trend = trend_of(series, count)
                worst, best = min(worst, trend), max(best, trend)
            if metric.kind == DELTA:
                read_delta(series, count, interval_us, growth)
            elif is_rate(metric):
                read_rate(series, count, interval_us, growth)
            else:
                read_level(series, count, interval_us)
            forget_first(series, count)
        elif metric.kind == DELTA and not isnan(series.value) and items(key.sources)[series.source].sent_us >= 0:
            # Delta series are sent only when something happened.
            read_idle(key, series, items(key.sources)[series.source].sent_us)
        series.growth_to = len(growth)
        is_read |= series.is_read
    if worst <= best and weigh(key, metric, worst, best):
        key.is_renamed, is_read = True, False
        for series in items(metric.series):
            series.is_read = False
    if is_read and has_copies:
        count_once(metric, aggregate_of(metric) == SUM)
    return is_read


@jitable
def _note_senders(key: Key) -> None:
    sources, before_us = items(key.sources), key.centre_us + key.interval_us // 2
    for source in sources:
        source.sent_us = -1
    for metric in items(key.metrics):
        for series in items(metric.series):
            if count_before(series, before_us):
                source = sources[series.source]
                source.sent_us = max(source.sent_us, items(series.pending)[0].time_us)


@jitable
def _note_failed_scrapes(key: Key, up: Metric) -> None:
    sources = items(key.sources)
    for source in sources:
        source.is_down = False
    for series in items(up.series):
        if series.value == 0:
            sources[series.source].is_down = True
