"""A key's sources, metrics and series: their records, and the texts that belong to them."""

import sys
from collections.abc import Iterable, Iterator
from itertools import compress
from math import nan
from operator import not_

from worker.assembly.kernel.clock import count_votes
from worker.assembly.kernel.entries import load_kernel
from worker.assembly.kernel.kinds import is_guess, presume_counter
from worker.assembly.kernel.layout import AGGREGATES, ID_BIAS, Key, Metric, Series, Source
from worker.assembly.kernel.sizes import SERIES_BYTES, SOURCE_BYTES, label_bytes, metric_bytes, traits_bytes
from worker.assembly.kernel.slots import find_slot
from worker.assembly.metric import Heading
from worker.assembly.plan import AssemblyPlan
from worker.flat.heap import bytes_to_lengthen, has_room, heap_bytes, lengthen, moved, new_root
from worker.flat.records import item, items
from worker.inputs.meanings import is_level
from worker.model.points import Kind, SeriesInfo, Traits

_METRIC_BYTES = 400
"""Of its heading, and of its part in the sampler."""
_MOST_BYTES_PER_SAVED_BYTE = 6
_PARTNER = {"_count": "_sum", "_sum": "_count"}


class Table:
    """Sources and metrics go by their places, which stay until some are removed. `key` moves as it grows."""

    __slots__ = ("_plan", "headings", "jumps", "kernel", "key", "labels", "places", "series_by_source", "sources")

    def __init__(self, plan: AssemblyPlan, spare_bytes: int) -> None:
        self._plan, self.kernel = plan, load_kernel()
        self.key = new_root(Key, spare_bytes)
        self.headings: list[Heading] = []
        self.places: dict[tuple[str, str, str, Kind], int] = {}
        self.sources: dict[int, int] = {}
        """Their places, by id and in order."""
        self.labels: list[dict[str, str] | None] = []
        self.series_by_source: list[int] = []
        self.jumps: dict[int, tuple[int, ...]] = {}
        """By the id in a source's record, while it `is_jumping`."""

    @property
    def memory_bytes(self) -> int:
        return heap_bytes(self.key) + _METRIC_BYTES * len(self.headings) + self.key.fixed_size

    def every_series(self) -> Iterator[Series]:
        return (series for metric in items(self.key.metrics) for series in items(metric.series))

    def source(self, place: int) -> Source:
        return item(self.key.sources, place)

    def partner(self, place: int) -> int | None:
        """A count's sum, or a sum's count."""
        heading = self.headings[place]
        return self.places.get((heading.stem, _PARTNER.get(heading.role, "none"), heading.split, heading.kind))

    def grow(self) -> None:
        """After the heap has been found short."""
        self.key = moved(self.key, self.kernel.move_spans)

    def shrink(self) -> None:
        """If it has kept room for far more points than now wait, as after a key's start."""
        if heap_bytes(self.key) > _MOST_BYTES_PER_SAVED_BYTE * self.key.size:
            self.kernel.give_up_spare_room(self.key)
            self.key.heap.wanted = 0
            self.grow()

    def reserve(self, size_bytes: int) -> None:
        if not has_room(self.key.heap, size_bytes):
            self.grow()

    def add_source(self, source_id: int, labels: dict[str, str] | None) -> Source:
        self.reserve(bytes_to_lengthen(self.key.sources))
        lengthen(self.key.heap, self.key.sources)
        source = item(self.key.sources, -1)
        source.id, source.latest_us, source.astray = source_id - ID_BIAS, -1, -1
        self.sources[source_id] = len(self.labels)
        self.labels.append(labels or None)
        self.series_by_source.append(0)
        self._count(SOURCE_BYTES + label_bytes(labels))
        return source

    def add_metric(self, heading: Heading) -> Metric:
        self.reserve(bytes_to_lengthen(self.key.metrics))
        lengthen(self.key.heap, self.key.metrics)
        metric = item(self.key.metrics, -1)
        stem, split = heading.stem, heading.split = sys.intern(heading.stem), sys.intern(heading.split)
        metric.kind = metric.treated_as = heading.kind
        metric.aggregate = AGGREGATES.index(self._plan.selection.aggregate_of(stem + heading.role))
        metric.usual, metric.has_role, metric.is_buckets = nan, bool(heading.role), heading.role == "_bucket"
        metric.is_named_a_level = is_guess(metric) and is_level(stem)
        self.key.has_deltas |= heading.kind is Kind.DELTA
        self.places[stem, heading.role, split, heading.kind] = len(self.headings)
        self.headings.append(heading)
        self._count(metric_bytes(stem, split))
        return metric

    def place_for(self, info: SeriesInfo) -> int | None:
        """That of its metric. None if a new one would take the key past its limit on metrics."""
        place = self.places.get(info[:4])
        return self._new_metric(info) if place is None else place

    def add_series(self, place: int, series_id: int, source: int, bound: float | None, traits: Traits | None) -> Series:
        number = nan if bound is None else bound
        while not self.kernel.add_series(self.key, place, series_id - ID_BIAS, source, number):
            self.grow()
        series = item(item(self.key.metrics, place).series, -1)
        series.is_described = traits is not None
        self.note_series(place, [(source, traits)])
        self.key.budget = self._plan.budget(self.key.series_count)
        return series

    def note_series(self, place: int, added: Iterable[tuple[int, Traits | None]]) -> None:
        """The source and traits of each whose record a metric has gained."""
        fellows, size_bytes = self.headings[place].traits, 0
        for source, traits in added:
            fellows.append(traits)
            self.series_by_source[source] += 1
            size_bytes += SERIES_BYTES + traits_bytes(traits)
        self._count(size_bytes)

    def remove_ended(self) -> None:
        """The series that `has_ended` marks, and the metrics and sources that have no other."""
        key = self.key
        for heading, metric in zip(self.headings, items(key.metrics), strict=True):
            have_ended = [series.has_ended for series in items(metric.series)[:]]
            if any(have_ended):
                for traits in compress(heading.traits, have_ended):
                    key.fixed_size -= SERIES_BYTES + traits_bytes(traits)
                heading.traits = list(compress(heading.traits, map(not_, have_ended)))
                key.fixed_size -= 0 if heading.traits else metric_bytes(heading.stem, heading.split)
        staying, counts = self.kernel.remove_ended(key)
        self.headings = [self.headings[place] for place in staying]
        self.places = {(each.stem, each.role, each.split, each.kind): place for place, each in enumerate(self.headings)}
        key.fixed_size -= sum([SOURCE_BYTES + label_bytes(each) for each in compress(self.labels, map(not_, counts))])
        self.sources = {source_id: place for place, source_id in enumerate(compress(self.sources, counts))}
        self.labels, self.series_by_source = list(compress(self.labels, counts)), list(filter(None, counts))
        self.jumps = {each.id: self.jumps[each.id] for each in items(key.sources)[:] if each.is_jumping}
        key.budget = self._plan.budget(key.series_count)
        self.kernel.measure(key)
        count_votes(key)

    def describe(self, series_id: int, traits: Traits) -> bool:
        """Give a stored series its traits. True if that shows it to be a copy of another."""
        slot = find_slot(self.key, series_id - ID_BIAS)
        item(item(self.key.metrics, slot.metric - 1).series, slot.series).is_described = True
        fellows = self.headings[slot.metric - 1].traits
        fellows[slot.series] = traits
        self._count(traits_bytes(traits))
        copies = (each for each in fellows if each and each.subject == traits.subject)
        return bool(traits.reporter) and any(each.reporter != traits.reporter for each in copies)

    def _new_metric(self, info: SeriesInfo) -> int | None:
        place, plan = len(self.headings), self._plan
        if place >= plan.max_metrics // plan.most_outputs:
            roles = [info.role, *(heading.role for heading in self.headings)]
            if len(roles) + roles.count("_bucket") * (len(plan.quantiles) - 1) > plan.max_metrics:
                return None
        metric = self.add_metric(Heading(info.stem, info.role, info.split, info.kind, [], None))
        # Without types, only the pair tells the count of a histogram from a gauge such as `thread_count`.
        partner = self.partner(place)
        if partner is not None or info.kind is Kind.LIKELY_COUNTER:
            presume_counter(metric)
        if partner is not None:
            presume_counter(item(self.key.metrics, partner))
        return place

    def _count(self, size_bytes: int) -> None:
        self.key.fixed_size += size_bytes
        self.key.size += size_bytes
