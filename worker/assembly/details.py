"""What a sample holds beside its metrics' totals: quantiles, means, states, outcomes and routes."""

from collections.abc import Iterable, Mapping, Sequence
from math import isnan
from typing import NamedTuple

from worker.assembly.breakdown import add_outcomes, add_states, width
from worker.assembly.draft import Draft
from worker.assembly.kernel.kinds import is_rate
from worker.assembly.kernel.layout import HEARD, STANDS_IN, Metric
from worker.assembly.kernel.readings import Growth
from worker.assembly.kernel.totals import aggregate_of
from worker.assembly.metric import JOINS, Breakdown, Heading, Part, Total, exact_sum, names_of
from worker.assembly.plan import AssemblyPlan
from worker.assembly.quantiles import merge_buckets, quantile
from worker.assembly.routes import METRICS_PER_ROUTE, Requests, add_routes
from worker.flat.records import items
from worker.model.points import NO_TRAITS, quantile_suffix


class Entry(NamedTuple):
    """A metric, and which traits any of its series has."""

    heading: Heading
    sums: Heading | None
    """A histogram's sum comes with its count."""
    has_states: bool
    has_outcomes: bool
    has_routes: bool


def add_details(
    draft: Draft,
    plan: AssemblyPlan,
    metrics: Sequence[Metric],
    entries: Mapping[int, Entry],
    names: Sequence[str],
    places: Iterable[int],
    growth: Growth,
) -> None:
    """For the metrics at `places`, which have just been read. `names` are those of the totals, by place."""
    draft.room -= sum([width(each.heading.breakdown) for each in entries.values() if each.heading.breakdown])
    routed: list[Requests] = []
    for place in places:
        entry, metric = entries[place], metrics[place]
        heading, sums = entry.heading, []
        if metric.is_buckets:
            buckets = merge_buckets(items(metric.series)[:], growth)
            for fraction in plan.quantiles:
                if (value := quantile(buckets, fraction)) is not None:
                    draft.values[names_of(heading.stem + quantile_suffix(fraction), "", heading.split).level] = value
            continue
        if entry.sums and is_rate(metric) and is_rate(metrics[metric.sums]):
            sums = _fresh_readings(draft, metrics[metric.sums], entry.sums)
            if (mean := _mean(_fresh_readings(draft, metric, heading), sums)) is not None:
                draft.values[names_of(heading.stem, heading.role, heading.split).family_mean] = mean
        if not isnan(metric.total) and (entry.has_states or (is_rate(metric) and metric.starts_at_zero)):
            routed += _break_down(draft, entry, metric, names[place].removesuffix(heading.split), sums)
    if routed:
        share = draft.room // (METRICS_PER_ROUTE * sum([entry.has_routes for entry in entries.values()])) - 1
        for requests in routed:
            add_routes(draft, requests, max(min(plan.routes, share), 0))


def _break_down(draft: Draft, entry: Entry, metric: Metric, name: str, sums: list[Part]) -> list[Requests]:
    """Adds states and outcomes. Routes share the room that is left after those of all metrics."""
    heading, since_us = entry.heading, draft.centre_us - draft.interval_us
    total = Total(heading, items(metric.series)[:], JOINS[aggregate_of(metric)], [], [])
    for series, traits in zip(total.series, heading.traits, strict=True):
        if (part := series.part) == HEARD or part == STANDS_IN:
            parts = total.heard if part == HEARD else total.stand_ins
            parts.append(Part(traits or NO_TRAITS, series.source, series.value, series.time_us > since_us))
    heading.breakdown = breakdown = heading.breakdown or Breakdown()
    if entry.has_states:
        add_states(draft, breakdown, total, name)
    if not is_rate(metric):
        return []
    new_classes = add_outcomes(draft, breakdown, total, name) if entry.has_outcomes else set()
    return [Requests(breakdown, total, name, sums, new_classes)] if entry.has_routes else []


def _fresh_readings(draft: Draft, metric: Metric, heading: Heading) -> list[Part]:
    since_us = draft.centre_us - draft.interval_us
    return [
        Part(traits or NO_TRAITS, series.source, series.reading, True)
        for series, traits in zip(items(metric.series)[:], heading.traits, strict=True)
        if series.is_read and series.time_us > since_us
    ]


def _mean(counts: list[Part], sums: list[Part]) -> float | None:
    # Only sources with as many sums as counts have a mean.
    surplus: dict[int, int] = {}
    for parts, sign in ((counts, 1), (sums, -1)):
        for part in parts:
            surplus[part.source] = surplus.get(part.source, 0) + sign
    observations = exact_sum([part.value for part in counts if not surplus[part.source]])
    return exact_sum([part.value for part in sums if not surplus[part.source]]) / observations if observations else None
