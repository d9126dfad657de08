"""Sets a key's clock going by its first points."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, median_low

from worker.assembly.kernel.clock import be_patient, count_votes, horizon_us, move_to, reach_us, weighted_median
from worker.assembly.kernel.points import count_before, forget_first
from worker.assembly.plan import AssemblyPlan
from worker.assembly.table import Table
from worker.flat.records import items

_SECOND_US = 1_000_000
_USUAL_SECONDS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 86400)
_TOLERANCE = 0.13
_FALLBACK_US = 60 * _SECOND_US


def start_clock(table: Table, plan: AssemblyPlan) -> int | None:
    """Returns how many points it has dropped as late, or None if there is no point to start by."""
    waiting = [(each, [point.time_us for point in items(each.pending)[:]]) for each in table.every_series()]
    times: defaultdict[int, set[int]] = defaultdict(set)
    for series, own_times in waiting:
        if own_times:
            times[series.source].update(own_times)
    if not times:
        return None
    key = table.key
    key.interval_us = key.interval_us or plan.interval_us or _infer_interval(own_times for _, own_times in waiting)
    key.grace_us, key.can_start = plan.grace_us(key.interval_us), False
    _follow_those_that_agree(table, times)
    late = 0
    for series, own_times in waiting:
        if own_times and own_times[0] <= key.floor_us:
            late += (count := count_before(series, key.floor_us + 1))
            forget_first(series, count)
    table.kernel.measure(key)
    return late


def _infer_interval(times_of_each: Iterable[Sequence[int]]) -> int:
    """Whole seconds, and a usual figure if one is near, so that jitter does not sway it."""
    gaps = [gap for times in times_of_each for gap in _gaps(times)]
    if not gaps:
        return _FALLBACK_US
    middle = median_low(gaps)
    seconds = fmean(gap for gap in gaps if middle / 2 < gap < middle * 1.6) / _SECOND_US
    usual = min(_USUAL_SECONDS, key=lambda each: abs(math.log(each / seconds)))
    chosen = usual if abs(math.log(usual / seconds)) < _TOLERANCE else round(seconds)
    return min(max(chosen, 1), _USUAL_SECONDS[-1]) * _SECOND_US


def _follow_those_that_agree(table: Table, times: defaultdict[int, set[int]]) -> None:
    """From their first point on. `times` goes by the place of the source."""
    key, sources = table.key, items(table.key.sources)
    horizon, reach = horizon_us(key), reach_us(key)
    middles = {place: median_low(own_times) for place, own_times in times.items()}
    now_us = weighted_median([(-middle, sources[place].weight or 1) for place, middle in middles.items()])
    first_us = min(time_us for own_times in times.values() for time_us in own_times if time_us >= now_us - horizon)
    move_to(key, (first_us + key.interval_us // 2) // key.interval_us * key.interval_us)
    # Sources that report once a minute, or in slower batches, have yet to be heard of.
    be_patient(key, 30 * _SECOND_US)
    for place, source in enumerate(sources):
        if place in middles and abs(middles[place] - now_us) <= horizon:
            source.latest_us = middles[place]
            for time_us in sorted(times[place]):
                if 0 < time_us - source.latest_us <= reach:
                    source.latest_us = time_us
        else:
            source.weight = 0
        source.is_jumping = (last_us := max(times[place], default=-1)) > source.latest_us
        if source.is_jumping:
            table.jumps[source.id] = (last_us,)
    count_votes(key)


def _gaps(times: Sequence[int]) -> Iterator[int]:
    """A burst of points counts as one."""
    last = times[0] if times else 0
    for time_us in times:
        if time_us - last >= _SECOND_US // 2:
            yield time_us - last
            last = time_us
