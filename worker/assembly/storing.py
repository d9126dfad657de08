"""From a table to its stored form, and back."""

import struct
from ctypes import sizeof
from typing import cast

from riocpd_core.errors import CorruptStateError
from worker.assembly.history import History
from worker.assembly.kernel.layout import AGGREGATES, TROUBLES, Key, Metric, Place, Slot, Source
from worker.assembly.kernel.slots import slots_needed
from worker.assembly.metric import Heading
from worker.assembly.plan import AssemblyPlan
from worker.assembly.saved import Progress, SavedAssembler, SavedClock, SavedMetric, SavedSource, Stray
from worker.assembly.stored_series import or_nan, or_none, pack_series, series_bytes, store_series
from worker.assembly.table import Table
from worker.flat.heap import allot
from worker.flat.packing import Filling
from worker.flat.records import items
from worker.model.points import Kind
from worker.settings.inputs import Aggregate

_CLOCK_FIELDS = tuple(name for name in SavedClock.__struct_fields__ if hasattr(Key, name) and name != "sources")
_SOURCE_FIELDS = tuple(name for name in SavedSource.__struct_fields__ if hasattr(Source, name))
_LEAST_SPARE_BYTES = 2048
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
    try:
        _open_metrics(table, saved.metrics)
    except struct.error as error:
        raise CorruptStateError(f"a series of a key is damaged: {error}") from None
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
    slots = slots_needed(sum([len(metric.series) for metric in saved.metrics]))
    size = sizeof(Source) * len(saved.clock.sources) + (sizeof(Metric) + sizeof(Place)) * len(saved.metrics)
    return size + sizeof(Slot) * slots + sum(map(series_bytes, saved.metrics)) + _LEAST_SPARE_BYTES


def _open_metrics(table: Table, every_stored: list[SavedMetric]) -> None:
    key = table.key
    allot(key.heap, key.metrics, len(every_stored))
    filling = Filling(key.heap)
    for place, stored in enumerate(every_stored):
        metric = table.add_metric(Heading(stored.stem, stored.role, stored.split, stored.kind, [], stored.breakdown))
        metric.treated_as, metric.evidence, metric.slipped_us = stored.treated_as, stored.evidence, stored.slipped_us
        metric.members, metric.doubts, metric.usual = stored.members, stored.doubts, or_nan(stored.usual)
        span = metric.series
        span.address = pack_series(filling, stored, table.sources)
        span.count = span.room = len(stored.series)
        key.series_count += len(stored.series)
        table.note_series(place, [(table.sources[each.source], each.traits) for each in stored.series])
    filling.finish()
    table.kernel.index_anew(key)


def _store_metric(heading: Heading, metric: Metric, source_ids: list[int]) -> SavedMetric:
    return SavedMetric(
        stem=heading.stem,
        role=heading.role,
        split=heading.split,
        kind=heading.kind,
        aggregate=_AGGREGATES[metric.aggregate],
        treated_as=_KINDS[metric.treated_as],
        evidence=metric.evidence,
        series=store_series(metric.series, heading, source_ids),
        members=metric.members,
        doubts=metric.doubts,
        usual=or_none(metric.usual),
        slipped_us=metric.slipped_us,
        breakdown=heading.breakdown,
    )
