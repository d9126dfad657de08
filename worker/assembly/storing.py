"""From a table to its stored form, and back."""

from ctypes import sizeof
from math import isnan, nan
from operator import attrgetter
from typing import cast

from worker.assembly.history import History
from worker.assembly.kernel.layout import (
    AGGREGATES,
    ID_BIAS,
    TROUBLES,
    Bucket,
    Key,
    Metric,
    Point,
    Series,
    Slot,
    Source,
)
from worker.assembly.kernel.membership import SPARE_POINTS
from worker.assembly.metric import Heading
from worker.assembly.plan import AssemblyPlan
from worker.assembly.saved import Progress, SavedAssembler, SavedClock, SavedMetric, SavedSeries, SavedSource, Stray
from worker.assembly.table import Table
from worker.flat.heap import allot
from worker.flat.records import Span, items
from worker.model.points import Buckets, Kind, Reading, Traits
from worker.settings.inputs import Aggregate

_CLOCK_FIELDS = tuple(name for name in SavedClock.__struct_fields__ if hasattr(Key, name) and name != "sources")
_SOURCE_FIELDS = tuple(name for name in SavedSource.__struct_fields__ if hasattr(Source, name))
_LEAST_SPARE_BYTES = 2048
_SLOTS_PER_SERIES = 6
"""At most, with those that have been outgrown."""
_KINDS = tuple(Kind)
_AGGREGATES = cast(tuple[Aggregate | None, ...], AGGREGATES)


def open_table(plan: AssemblyPlan, saved: SavedAssembler) -> Table:
    table = Table(plan, _heap_bytes(saved))
    key, clock, progress = table.key, saved.clock, saved.progress
    for name in _CLOCK_FIELDS:
        setattr(key, name, getattr(clock, name))
    key.sampled_at_us, key.rows, key.is_crowded = progress.sampled_at_us, progress.rows, progress.is_crowded
    key.trouble, key.is_prompt = TROUBLES.index(progress.trouble), plan.is_prompt
    key.has_gone_back = bool(clock.history.abandoned)
    allot(key.heap, key.sources, len(clock.sources))
    for source_id, stored in clock.sources.items():
        source = table.add_source(source_id, stored.labels)
        for name in _SOURCE_FIELDS:
            setattr(source, name, getattr(stored, name))
        if stored.jumps:
            source.is_jumping, table.jumps[source.id] = True, stored.jumps
    allot(key.heap, key.metrics, len(saved.metrics))
    for metric in saved.metrics:
        _open_metric(table, metric)
    key.budget = plan.budget(key.series_count)
    table.kernel.measure(key)
    return table


def store_clock(table: Table, strays: dict[int, Stray], history: History) -> SavedClock:
    clock, records = SavedClock(strays=strays, history=history), items(table.key.sources)
    for name in _CLOCK_FIELDS:
        setattr(clock, name, getattr(table.key, name))
    for source_id, place in sorted(table.sources.items()):
        source = records[place]
        stored = SavedSource(table.labels[place], jumps=table.jumps[source.id] if source.is_jumping else ())
        for name in _SOURCE_FIELDS:
            setattr(stored, name, getattr(source, name))
        clock.sources[source_id] = stored
    return clock


def store_progress(key: Key) -> Progress:
    return Progress(key.sampled_at_us, key.rows, TROUBLES[key.trouble], key.is_crowded)


def store_metrics(table: Table) -> list[SavedMetric]:
    """In an order that does not depend on which series came first."""
    records, source_ids = items(table.key.metrics), list(table.sources)
    return [
        _store_metric(table.headings[place], records[place], source_ids) for _, place in sorted(table.places.items())
    ]


def _heap_bytes(saved: SavedAssembler) -> int:
    """Enough that the heap does not move while it is filled."""
    every_series = [series for metric in saved.metrics for series in metric.series]
    size = sizeof(Source) * len(saved.clock.sources) + sizeof(Metric) * len(saved.metrics)
    for series in every_series:
        size += sizeof(Series) + _SLOTS_PER_SERIES * sizeof(Slot) + sizeof(Point) * (len(series.pending) + SPARE_POINTS)
        values = (series.raw, *[value for _, value, _ in series.pending])
        size += sizeof(Bucket) * sum([len(value) for value in values if isinstance(value, dict)])
    return size + _LEAST_SPARE_BYTES


def _open_metric(table: Table, stored: SavedMetric) -> None:
    key, heading = table.key, Heading(stored.stem, stored.role, stored.split, stored.kind, [], stored.breakdown)
    metric = table.add_metric(heading)
    metric.treated_as, metric.evidence, metric.slipped_us = stored.treated_as, stored.evidence, stored.slipped_us
    metric.members, metric.doubts, metric.usual = stored.members, stored.doubts, _or_nan(stored.usual)
    allot(key.heap, metric.series, len(stored.series))
    for each in stored.series:
        place, source = len(table.headings) - 1, table.sources[each.source]
        _open_series(key, table.add_series(place, each.id, source, each.bound, each.traits, len(each.pending)), each)


def _open_series(key: Key, series: Series, stored: SavedSeries) -> None:
    series.time_us, series.period_us = stored.time_us, stored.period_us
    series.start_us, series.start_moved, series.reach = stored.start_us, stored.start_moved, stored.reach
    series.since_us, series.reset_us = stored.since_us, stored.reset_us
    series.value, series.fell_from = _or_nan(stored.value), _or_nan(stored.fell_from)
    series.raw = _open_reading(key, stored.raw, series.raw_buckets)
    series.pending.count = len(stored.pending)
    for point, (time_us, value, start_us) in zip(items(series.pending)[:], stored.pending, strict=True):
        point.time_us, point.start_us, point.value = time_us, start_us, _open_reading(key, value, point.buckets)


def _open_reading(key: Key, reading: Reading, span: Span[Bucket]) -> float:
    if not isinstance(reading, dict):
        return reading
    allot(key.heap, span, len(reading))
    span.count = len(reading)
    for bucket, pair in zip(items(span)[:], sorted(reading.items()), strict=True):
        bucket.bound, bucket.count = pair
    return 0.0


def _store_metric(heading: Heading, metric: Metric, source_ids: list[int]) -> SavedMetric:
    pairs = zip(items(metric.series)[:], heading.traits, strict=True)
    every_series = [_store_series(series, traits, heading.kind, source_ids) for series, traits in pairs]
    return SavedMetric(
        stem=heading.stem,
        role=heading.role,
        split=heading.split,
        kind=heading.kind,
        aggregate=_AGGREGATES[metric.aggregate],
        treated_as=_KINDS[metric.treated_as],
        evidence=metric.evidence,
        series=sorted(every_series, key=attrgetter("id")),
        members=metric.members,
        doubts=metric.doubts,
        usual=_or_none(metric.usual),
        slipped_us=metric.slipped_us,
        breakdown=heading.breakdown,
    )


def _store_series(series: Series, traits: Traits | None, kind: Kind, source_ids: list[int]) -> SavedSeries:
    is_histogram = series.is_histogram
    raw: Reading = series.raw
    if is_histogram:
        raw = _store_buckets(series.raw_buckets) if kind is Kind.COUNTER and series.time_us >= 0 else 0.0
    return SavedSeries(
        id=series.id + ID_BIAS,
        source=source_ids[series.source],
        bound=_or_none(series.bound),
        pending=[
            (point.time_us, _store_buckets(point.buckets) if is_histogram else point.value, point.start_us)
            for point in items(series.pending)[:]
        ],
        time_us=series.time_us,
        raw=raw,
        start_us=series.start_us,
        start_moved=series.start_moved,
        fell_from=_or_none(series.fell_from),
        period_us=series.period_us,
        reach=series.reach,
        value=_or_none(series.value),
        traits=traits,
        since_us=series.since_us,
        reset_us=series.reset_us,
    )


def _store_buckets(span: Span[Bucket]) -> Buckets:
    return {bucket.bound: bucket.count for bucket in items(span)[:]}


def _or_nan(number: float | None) -> float:
    return nan if number is None else number


def _or_none(number: float) -> float | None:
    return None if isnan(number) else number
