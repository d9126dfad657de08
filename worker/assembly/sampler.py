"""Makes one interval's sample: it tells the kernel what to read, names the totals, and has the details added."""

from collections.abc import Iterable
from ctypes import sizeof
from math import isnan, nan

from worker.assembly.births import new_failures
from worker.assembly.details import Entry, add_details
from worker.assembly.draft import Draft
from worker.assembly.kernel.kinds import is_rate
from worker.assembly.kernel.layout import HEARD, STANDS_IN, Metric, Place
from worker.assembly.metric import Breakdown, Heading, names_of
from worker.assembly.plan import AssemblyPlan
from worker.assembly.replicas import Replicas
from worker.assembly.table import Table
from worker.flat.heap import allot
from worker.flat.records import items
from worker.inputs.meanings import is_failure
from worker.model.points import NO_TRAITS, Traits

_SHARE_FOR_BREAKDOWNS = 7 / 8
"""Of the limit on metrics. The rest is kept for metrics that are yet to come, and for names that the detector has not
yet forgotten."""


class Sampler:
    """Made anew whenever a series comes or goes."""

    __slots__ = ("_entries", "_failures", "_loads", "_max_name_length", "_names", "_plan", "_room", "_table")

    def __init__(self, plan: AssemblyPlan, table: Table) -> None:
        self._plan, self._table, self._max_name_length = plan, table, plan.limits.max_name_length
        outputs = sum(len(plan.quantiles) if heading.role == "_bucket" else 1 for heading in table.headings)
        self._room = int(plan.max_metrics * _SHARE_FOR_BREAKDOWNS) - outputs
        self._entries: dict[int, Entry] = {}
        self._failures: list[int] = []
        self._loads: list[int] = []
        places = [place for _, place in sorted(table.places.items())]
        places = [place for place in places if table.headings[place].role != "_sum" or table.partner(place) is None]
        table.reserve(len(places) * sizeof(Place))
        key = table.key
        key.up = next((place for place in places if table.headings[place].stem == "up"), -1)
        for place in places:
            self._enter(place)
        allot(key.heap, key.order, len(places))
        key.order.count = len(places)
        for entry, place in zip(items(key.order), sorted(places, key=lambda place: place != key.up), strict=True):
            entry.number = place
        self._name_totals()

    def sample(self, until_us: int, replicas: Replicas) -> Draft:
        """Take the points of the oldest open interval. A metric that is not known in it is left out."""
        table = self._table
        key = table.key
        centre_us, places, totals, detailed, growth = table.kernel.take_sample(key, until_us)
        if key.is_renamed:
            self._name_totals()
        values = dict(zip(map(self._names.__getitem__, places), totals))  # noqa: B905
        draft = Draft(centre_us, key.interval_us, self._room, self._max_name_length, values)
        if detailed:
            add_details(draft, self._plan, items(key.metrics), self._entries, self._names, detailed, growth)
        if self._loads:
            self._follow_replicas(replicas, draft)
        if self._failures and not set(places).isdisjoint(self._failures):
            self._find_new_failures(draft)
        return draft

    def _enter(self, place: int) -> None:
        table, breaks_down = self._table, self._plan.selection.breaks_down
        metrics, heading, partner = items(table.key.metrics), table.headings[place], table.partner(place)
        metric, traits = metrics[place], set(filter(None, heading.traits))
        parts, known = traits if breaks_down else (), (breaks_down and heading.breakdown) or Breakdown()
        entry = Entry(
            heading,
            None if partner is None else table.headings[partner],
            has_states=bool(known.states) or (len(parts) > 1 and any(each.state for each in parts)),
            has_outcomes=bool(known.outcomes) or any(each.outcome for each in parts),
            has_routes=bool(known.traffic) or any(each.route for each in parts),
        )
        metric.sums = place if partner is None else partner
        metric.starts_at_zero = entry.has_outcomes or entry.has_routes
        metric.is_detailed = metric.starts_at_zero or entry.has_states or metric.is_buckets or partner is not None
        metric.is_of_scrapes = table.key.up >= 0 and heading.stem.startswith("scrape_")
        metric.has_copies = _has_copies(traits)
        for each in {place, metric.sums} if metric.has_copies else ():
            _number_copies(metrics[each], table.headings[each])
        if metric.is_detailed:
            self._entries[place] = entry
        if any(each.is_load for each in traits):
            self._loads.append(place)
        if isnan(metric.usual) and not metric.is_buckets and is_failure(heading.stem + heading.split):
            self._failures.append(place)

    def _name_totals(self) -> None:
        table = self._table
        metrics, table.key.is_renamed = items(table.key.metrics), False
        self._names: list[str] = []
        for place, heading in enumerate(table.headings):
            names, partner = names_of(heading.stem, heading.role, heading.split), table.partner(place)
            rate_name = names.family_rate if partner is not None and is_rate(metrics[partner]) else names.rate
            self._names.append(rate_name if is_rate(metrics[place]) else names.level)

    def _follow_replicas(self, replicas: Replicas, draft: Draft) -> None:
        table = self._table
        loads = filter(is_rate, map(items(table.key.metrics).__getitem__, self._loads))
        busiest = max(loads, key=lambda metric: 0.0 if isnan(metric.usual) else metric.usual, default=None)
        if busiest is None or isnan(busiest.total) or busiest.doubts == 1:  # One interval without a point is jitter.
            return
        source_ids = list(table.sources)
        sources = {source_ids[each.source] for each in items(busiest.series)[:] if each.part in (HEARD, STANDS_IN)}
        if gone := replicas.note(sources, draft.centre_us, is_sure=not busiest.doubts):
            # Its other series leave now too, and not as a second change when their stand-ins end.
            for series in table.every_series():
                if source_ids[series.source] in gone and series.time_us < draft.centre_us - draft.interval_us:
                    series.value = nan

    def _find_new_failures(self, draft: Draft) -> None:
        table = self._table
        metrics = items(table.key.metrics)
        begun = [place for place in self._failures if not isnan(metrics[place].total)]
        self._failures = [place for place in self._failures if place not in begun]
        counters = [place for place in begun if is_rate(metrics[place]) and is_rate(metrics[metrics[place].sums])]
        if counters:
            draft.born.update(self._names[place] for place in new_failures(table, counters, draft))


def _has_copies(traits: Iterable[Traits]) -> bool:
    return len({each.reporter for each in traits}) > max(len({each.subject for each in traits}), 1)


def _number_copies(metric: Metric, heading: Heading) -> None:
    subjects: dict[int, int] = {}
    copies: dict[tuple[int, int], int] = {}
    for series, known in zip(items(metric.series), heading.traits, strict=True):
        traits = known or NO_TRAITS
        series.subject = subjects.setdefault(traits.subject, len(subjects))
        series.copy = copies.setdefault((traits.subject, traits.reporter), len(copies))
