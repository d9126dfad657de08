"""Quantiles from the bucket rates of a histogram's series."""

import math
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

from worker.assembly.kernel.layout import Series
from worker.assembly.kernel.readings import Growth
from worker.model.points import Buckets

_ROUNDING = 1e-9


def merge_buckets(every_series: Iterable[Series], growth: Growth) -> Buckets:
    """One histogram from the readings of whole ones, and of series that each count up to a bound."""
    total: Buckets = {}
    by_source: defaultdict[int, defaultdict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    # Sorted, because sums of floats depend on their order, and the order of arrival is chance.
    for series in sorted(filter(attrgetter("is_read"), every_series), key=attrgetter("id")):
        if series.is_histogram:
            counts = growth[series.growth_from : series.growth_to]
            _add(total, _summed(counts).items(), seconds=series.reading)
        else:
            by_source[series.source][series.bound].append(series.reading)
    for rates in by_source.values():
        _add(total, _from_cumulative(rates).items())
    return total


def quantile(buckets: Buckets, fraction: float) -> float | None:
    """Interpolated within its bucket. None without traffic; the highest finite bound if it lies beyond that."""
    rank = sum(buckets.values()) * fraction
    lower = None
    for upper, count in sorted(buckets.items()):
        if count > 0 and count >= rank:
            if upper == math.inf:
                return lower
            start = min(upper, 0.0) if lower is None else lower
            return start + (upper - start) * rank / count
        rank -= count
        lower = upper
    return None


def _from_cumulative(rates: dict[float, list[float]]) -> Buckets:
    """Nothing if a series of the source is absent or was reset, since the rest would give a false shape."""
    if math.inf not in rates or len({len(each) for each in rates.values()}) > 1:
        return {}
    buckets: Buckets = {}
    below = 0.0
    for bound in sorted(rates):
        up_to = sum(rates[bound])
        if up_to < below * (1 - _ROUNDING):
            return {}
        buckets[bound] = max(up_to - below, 0.0)
        below = up_to
    return buckets


def _summed(counts: Growth) -> Buckets:
    if len(buckets := dict(counts)) < len(counts):
        _add(buckets := {}, counts)
    return buckets


def _add(total: Buckets, counts: Iterable[tuple[float, float]], seconds: float = 1.0) -> None:
    for bound, count in counts:
        total[bound] = total.get(bound, 0.0) + count / seconds
