"""Makes one interval's sample from a key's metrics."""

from typing import NamedTuple

from worker.assembly.births import is_new_failure, start_at_zero
from worker.assembly.breakdown import add_outcomes, add_states, width
from worker.assembly.copies import count_once
from worker.assembly.draft import Draft
from worker.assembly.metric import LEVEL_KINDS, Breakdown, Metric, Names, Reporting, Total, names_of
from worker.assembly.plan import AssemblyPlan
from worker.assembly.quantiles import merge_buckets, quantile
from worker.assembly.replicas import Replicas
from worker.assembly.roll import Roll
from worker.assembly.routes import METRICS_PER_ROUTE, Requests, add_routes
from worker.assembly.series import Series
from worker.inputs.meanings import is_failure
from worker.model.points import Kind, Reading, quantile_suffix

Readings = list[tuple[Series, Reading]]

_SHARE_FOR_BREAKDOWNS = 7 / 8
"""Of the limit on metrics. The rest is kept for metrics that are yet to come, and for names that the detector has not
yet forgotten."""


class _Entry(NamedTuple):
    """A metric, and which traits any of its series has."""

    metric: Metric
    names: Names
    sums: Metric | None
    """A histogram's sum comes with its count."""
    has_states: bool
    has_outcomes: bool
    has_routes: bool
    has_copies: bool
    is_load: bool


class Sampler:
    """Made anew whenever a series comes or goes."""

    __slots__ = (
        "_entries",
        "_entry_roll",
        "_failures",
        "_has_deltas",
        "_loads",
        "_metrics",
        "_plain",
        "_plain_roll",
        "_plan",
        "_room",
        "_up",
    )

    def __init__(self, plan: AssemblyPlan, pairs: list[tuple[Metric, Metric | None]]) -> None:
        self._plan = plan
        self._metrics = [metric for metric, _ in pairs]
        self._has_deltas = any(metric.kind is Kind.DELTA for metric in self._metrics)
        self._up = next((metric for metric in self._metrics if metric.stem == "up"), None)
        outputs = sum(len(plan.quantiles) if metric.role == "_bucket" else 1 for metric in self._metrics)
        self._room = int(plan.max_metrics * _SHARE_FOR_BREAKDOWNS) - outputs
        self._plain: list[tuple[Metric, Names]] = []
        self._entries: list[_Entry] = []
        self._failures: list[tuple[Metric, str]] = []
        for metric, partner in pairs:
            if metric.role != "_sum" or not partner:
                self._enter(_describe(metric, partner, plan))
        self._plain_roll = Roll([metric] for metric, _ in self._plain)
        self._entry_roll = Roll([each.metric, each.sums] if each.sums else [each.metric] for each in self._entries)
        self._loads = [(place, entry.metric) for place, entry in enumerate(self._entries) if entry.is_load]

    def sample(self, centre_us: int, interval_us: int, replicas: Replicas) -> Draft:
        draft = Draft(centre_us, interval_us, self._room, self._plan.limits.max_name_length)
        reporting = self._reporting(centre_us + interval_us // 2) if self._has_deltas else {}
        values, end_us = draft.values, centre_us + interval_us * 3 // 4
        for place in self._plain_roll.due(end_us):
            metric, names = self._plain[place]
            if (value := metric.value(centre_us, interval_us, reporting)) is not None:
                values[names.level if metric.treated_as in LEVEL_KINDS else names.rate] = value
        if self._entries:
            self._take_entries(draft, end_us, reporting, replicas)
        if self._failures:
            self._find_new_failures(draft)
        return draft

    def _take_entries(self, draft: Draft, end_us: int, reporting: Reporting, replicas: Replicas) -> None:
        draft.room -= sum(width(each.metric.breakdown) for each in self._entries if each.metric.breakdown)
        routed: list[Requests] = []
        totals = {
            place: self._take(self._entries[place], draft, reporting, routed) for place in self._entry_roll.due(end_us)
        }
        if routed:
            share = draft.room // (METRICS_PER_ROUTE * sum(entry.has_routes for entry in self._entries)) - 1
            for requests in routed:
                add_routes(draft, requests, max(min(self._plan.routes, share), 0))
        loads = [(metric, totals.get(place)) for place, metric in self._loads if metric.is_rate]
        if loads:
            self._follow_replicas(replicas, *max(loads, key=lambda pair: pair[0].usual or 0.0), draft)

    def _enter(self, entry: _Entry) -> None:
        metric, names, sums, *traits = entry
        if sums or metric.role == "_bucket" or any(traits) or self._is_of_scrapes(metric):
            self._entries.append(entry)
        else:
            self._plain.append((metric, names))
        if metric.usual is None and metric.role != "_bucket" and is_failure(metric.stem + metric.split):
            self._failures.append((metric, names.family_rate if sums else names.rate))

    def _is_of_scrapes(self, metric: Metric) -> bool:
        return self._up is not None and metric.stem.startswith("scrape_")

    def _take(self, entry: _Entry, draft: Draft, reporting: Reporting, routed: list[Requests]) -> Total | None:
        metric, names, sums = entry[:3]
        centre_us, interval_us = draft.centre_us, draft.interval_us
        if (entry.has_outcomes or entry.has_routes) and metric.is_rate and metric.kind is not Kind.DELTA:
            start_at_zero(metric, sums, centre_us, interval_us)
        readings = _read(metric, entry, draft, reporting)
        if self._up and self._is_of_scrapes(metric):
            # What Prometheus notes of a failed scrape only repeats `up`, which says it best.
            down = {series.source for series in self._up.series if series.value == 0}
            readings = [pair for pair in readings if pair[0].source not in down]
        if metric.role == "_bucket":
            self._add_quantiles(draft, metric, readings)
            return None
        sum_readings = _read(sums, entry, draft, reporting) if sums else []
        is_family = sums is not None and metric.is_rate and sums.is_rate
        if is_family:
            if (mean := _mean(readings, sum_readings, centre_us - interval_us)) is not None:
                draft.values[names.family_mean] = mean
        elif sums and (of_sums := sums.combine(sum_readings, centre_us, interval_us)):
            own = names_of(sums.stem, sums.role, sums.split)
            draft.values[own.rate if sums.is_rate else own.level] = of_sums.value
        if (total := metric.combine(readings, centre_us, interval_us)) is None:
            return None
        name = names.family_rate if is_family else names.rate if metric.is_rate else names.level
        draft.values[name] = total.value
        if entry.has_states or (metric.is_rate and (entry.has_outcomes or entry.has_routes)):
            metric.breakdown = breakdown = metric.breakdown or Breakdown()
            name = name.removesuffix(metric.split)
            if entry.has_states:
                add_states(draft, metric, breakdown, total, name)
            if metric.is_rate:
                new_classes = add_outcomes(draft, metric, breakdown, total, name) if entry.has_outcomes else set()
                if entry.has_routes:
                    routed.append(Requests(metric, breakdown, total, name, sum_readings * is_family, new_classes))
        return total

    def _add_quantiles(self, draft: Draft, metric: Metric, readings: Readings) -> None:
        buckets = merge_buckets(readings)
        for fraction in self._plan.quantiles:
            if (value := quantile(buckets, fraction)) is not None:
                draft.values[names_of(metric.stem + quantile_suffix(fraction), "", metric.split).level] = value

    def _reporting(self, before_us: int) -> Reporting:
        every_series = (series for metric in self._metrics for series in metric.series)
        sent = {(each.source, each.pending[0][0]) for each in every_series if each.pending}
        return {source: time_us for source, time_us in sorted(sent) if time_us < before_us}

    def _follow_replicas(self, replicas: Replicas, busiest: Metric, total: Total | None, draft: Draft) -> None:
        if total is None or busiest.doubts == 1:  # One interval without a point is jitter.
            return
        sources = {series.source for series in (*total.heard, *total.stand_ins)}
        if gone := replicas.note(sources, draft.centre_us, is_sure=not busiest.doubts):
            # Its other series leave now too, and not as a second change when their stand-ins end.
            for series in (each for metric in self._metrics for each in metric.series):
                if series.source in gone and series.time_us < draft.centre_us - draft.interval_us:
                    series.value = None

    def _find_new_failures(self, draft: Draft) -> None:
        for metric, name in self._failures:
            if name in draft.values and is_new_failure(metric, self._metrics, draft.centre_us, draft.interval_us):
                draft.born.add(name)
        self._failures = [pair for pair in self._failures if pair[0].usual is None]


def _describe(metric: Metric, sums: Metric | None, plan: AssemblyPlan) -> _Entry:
    traits = {series.traits for series in metric.series if series.traits is not None}
    parts = traits if plan.selection.breaks_down else ()
    known = (plan.selection.breaks_down and metric.breakdown) or Breakdown()
    return _Entry(
        metric,
        names_of(metric.stem, metric.role, metric.split),
        sums,
        has_states=bool(known.states) or (len(parts) > 1 and any(each.state for each in parts)),
        has_outcomes=bool(known.outcomes) or any(each.outcome for each in parts),
        has_routes=bool(known.traffic) or any(each.route for each in parts),
        has_copies=len({each.reporter for each in traits}) > max(len({each.subject for each in traits}), 1),
        is_load=any(each.is_load for each in traits),
    )


def _read(metric: Metric, entry: _Entry, draft: Draft, reporting: Reporting) -> Readings:
    readings = metric.read(draft.centre_us, draft.interval_us, reporting)
    return count_once(metric.series, readings, metric.how == "sum") if entry.has_copies else readings


def _mean(counts: Readings, sums: Readings, since_us: int) -> float | None:
    count, total = _fresh_totals(counts, since_us), _fresh_totals(sums, since_us)
    # Only sources with as many sums as counts have a mean.
    both = sorted(source for source, values in count.items() if len(values) == len(total.get(source, ())))
    observations = sum(sum(sorted(count[source])) for source in both)
    return sum(sum(sorted(total[source])) for source in both) / observations if observations else None


def _fresh_totals(readings: Readings, since_us: int) -> dict[int, list[float]]:
    by_source: dict[int, list[float]] = {}
    for series, reading in readings:
        if not isinstance(reading, dict) and series.time_us > since_us:
            by_source.setdefault(series.source, []).append(reading)
    return by_source
