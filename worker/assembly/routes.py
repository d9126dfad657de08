"""Gives the busiest routes of a metric their own rate, mean and error ratio. The rest share one of each."""

from collections import defaultdict
from typing import NamedTuple

from worker.assembly.breakdown import add_error_ratios, error_classes, with_labels
from worker.assembly.draft import Draft
from worker.assembly.metric import Breakdown, Part, Total, exact_sum

METRICS_PER_ROUTE = 3

_MEMORY_INTERVALS = 64
_INTERVALS_TO_QUALIFY = 3
"""A path that holds an id seldom comes so often."""
_RIVALS_PER_PLACE = 4
_LEAD_TO_REPLACE = 2
"""A route that takes another's place must warm up, so two of like traffic do not take turns."""


class Requests(NamedTuple):
    """One metric's requests in one interval."""

    breakdown: Breakdown
    total: Total
    rate_name: str
    sums: list[Part]
    """Of a histogram or a summary."""
    new_error_classes: set[str]


def add_routes(draft: Draft, requests: Requests, places: int) -> None:
    breakdown, total, rate_name, _, new_error_classes = requests
    heading = total.heading
    groups: defaultdict[str, list[Part]] = defaultdict(list)
    for part in total.counted():
        groups[part.traits.route].append(part)
    rates = {route: total.join([each.value for each in group]) for route, group in groups.items()}
    _choose(breakdown, rates, places)
    if not breakdown.routes:
        return
    # The rest have no rate: it would jump whenever a route takes or loses a place.
    other = breakdown.routes[0].partition("=")[0] + '="(other)"'
    chosen = set(breakdown.routes)
    groups[other] = [part for route, group in groups.items() if route not in chosen for part in group]
    sums: defaultdict[str, list[float]] = defaultdict(list)
    for part in requests.sums:
        sums[part.traits.route if part.traits.route in chosen else other].append(part.value)
    classes = error_classes(breakdown)
    for route in (*breakdown.routes, other):
        split = with_labels(heading.split, route)
        if route in chosen:
            draft.add(rate_name + split, rates.get(route, 0.0))
        if classes:
            add_error_ratios(draft, heading, groups[route], classes, route, new_error_classes)
        if route in sums:
            counts = [each.value for each in groups[route] if each.is_fresh]
            if len(counts) == len(sums[route]) and (count := exact_sum(counts)) > 0:
                draft.add(f"{heading.stem}:mean{split}", exact_sum(sums[route]) / count)


def _choose(breakdown: Breakdown, rates: dict[str, float], places: int) -> None:
    traffic, routes = breakdown.traffic, breakdown.routes
    for route in traffic.keys() | {route for route, rate in rates.items() if route and rate > 0}:
        (mean, busy), rate = traffic.get(route, (0.0, 0)), rates.get(route, 0.0)
        traffic[route] = mean + (rate - mean) / _MEMORY_INTERVALS, min(busy + (rate > 0), _INTERVALS_TO_QUALIFY)
    ranked = sorted(traffic, key=lambda route: (-traffic[route][0], route))
    chosen = set(routes)
    routes[:] = [route for route in ranked if route in chosen][:places]
    rivals = [route for route in ranked if route not in chosen][: _RIVALS_PER_PLACE * places]
    # A lone route would only repeat the whole.
    for rival in rivals if len(traffic) > 1 else ():
        if traffic[rival][1] < _INTERVALS_TO_QUALIFY:
            continue
        if len(routes) < places:
            routes.append(rival)
        elif traffic[rival][0] > _LEAD_TO_REPLACE * traffic[routes[-1]][0]:
            routes[:] = [rival, *routes[:-1]]
        else:
            break
    breakdown.traffic = {route: traffic[route] for route in sorted({*routes, *rivals})}
