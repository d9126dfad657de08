"""A key's metrics and series."""

import sys
from collections import Counter
from collections.abc import Collection, Container
from operator import attrgetter
from typing import NamedTuple

from worker.assembly.attendance import Attendance
from worker.assembly.clock import Clock
from worker.assembly.draft import Draft
from worker.assembly.metric import Metric
from worker.assembly.plan import AssemblyPlan
from worker.assembly.replicas import Replicas
from worker.assembly.sampler import Sampler
from worker.assembly.series import Pending, Series
from worker.assembly.sizes import POINT_BYTES, SERIES_BYTES, bucket_bytes, metric_bytes, traits_bytes
from worker.model.points import Kind, SeriesInfo, Traits

_PARTNER = {"_count": "_sum", "_sum": "_count"}


class _Lists(NamedTuple):
    """What is measured after every interval."""

    pendings: list[list[Pending]]
    histograms: list[Series]


class Table:
    __slots__ = ("_attendance", "_fixed_bytes", "_lists", "_plan", "_sampler", "metrics", "series", "series_by_source")

    def __init__(self, plan: AssemblyPlan, metrics: list[Metric]) -> None:
        self._plan = plan
        self.metrics: dict[tuple[str, str, str, Kind], Metric] = {}
        self._sampler: Sampler | None = None
        self._attendance: Attendance | None = None
        self._lists: _Lists | None = None
        for metric in metrics:
            self._enter(metric)
        self._index()

    def in_order(self) -> list[Metric]:
        for metric in self.metrics.values():
            metric.series.sort(key=attrgetter("id"))
        return [metric for _, metric in sorted(self.metrics.items())]

    def size(self) -> int:
        """About the most that it takes in the saved state."""
        lists = self._lists = self._lists or _list(self.metrics.values())
        size = self._fixed_bytes + POINT_BYTES * sum(map(len, filter(None, lists.pendings)))
        for series in lists.histograms:
            size += bucket_bytes(series.raw) + sum([bucket_bytes(point[1]) for point in series.pending])
        return size

    def add(self, series: Series, info: SeriesInfo) -> int:
        """The bytes that it takes, or 0 if the series would take the key past its limit on metrics."""
        stem, role, split, kind = info[:4]
        size = SERIES_BYTES + traits_bytes(series.traits)
        metric = self.metrics.get((stem, role, split, kind))
        if metric is None:
            if len(self.metrics) >= self._plan.max_metrics // self._plan.most_outputs and not self._has_room(role):
                return 0
            metric = Metric(stem, role, split, kind, self._plan.selection.aggregate_of(stem + role), kind)
            self._enter(metric)
            size += metric_bytes(stem, split)
            # Without types, only the pair tells the count of a histogram from a gauge such as `thread_count`.
            partner = self._partner(metric)
            if partner or kind is Kind.LIKELY_COUNTER:
                metric.presume_counter()
            if partner:
                partner.presume_counter()
        metric.series.append(series)
        self.series[series.id] = series
        self.series_by_source[series.source] += 1
        self._fixed_bytes += size
        self._sampler = self._attendance = self._lists = None
        return size

    def describe(self, series: Series, info: SeriesInfo, traits: Traits) -> bool:
        """Give a stored series its traits. True if that shows it to be a copy of another."""
        series.traits, self._sampler = traits, None
        self._fixed_bytes += traits_bytes(traits)
        metric = self.metrics.get((info.stem, info.role, info.split, info.kind))
        fellows = (each.traits for each in metric.series if each.traits) if metric and traits.reporter else ()
        return any(each.subject == traits.subject and each.reporter != traits.reporter for each in fellows)

    def remove(self, ids: Container[int]) -> None:
        for name, metric in list(self.metrics.items()):
            metric.series = [series for series in metric.series if series.id not in ids]
            if not metric.series:
                del self.metrics[name]
        self._index()

    def is_complete(self, clock: Clock, now_us: int) -> bool:
        """Whether the usual series have all reported for the oldest open interval."""
        self._attendance = self._attendance or Attendance(self.metrics.values())
        return self._attendance.is_complete(clock, now_us)

    def sample(self, centre_us: int, interval_us: int, replicas: Replicas) -> Draft:
        """Take the points of one interval. A metric that is not known in it is left out."""
        if self._sampler is None:
            pairs = [(metric, self._partner(metric)) for _, metric in sorted(self.metrics.items())]
            self._sampler = Sampler(self._plan, pairs)
        if self._attendance:
            self._attendance.wake_those_heard()
        return self._sampler.sample(centre_us, interval_us, replicas)

    def _index(self) -> None:
        self.series = {series.id: series for metric in self.metrics.values() for series in metric.series}
        self.series_by_source = Counter(series.source for series in self.series.values())
        self._fixed_bytes = sum(metric_bytes(metric.stem, metric.split) for metric in self.metrics.values())
        self._fixed_bytes += sum(SERIES_BYTES + traits_bytes(series.traits) for series in self.series.values())
        self._sampler = self._attendance = self._lists = None

    def _enter(self, metric: Metric) -> None:
        metric.stem, metric.split = sys.intern(metric.stem), sys.intern(metric.split)
        self.metrics[metric.stem, metric.role, metric.split, metric.kind] = metric

    def _has_room(self, role: str) -> bool:
        roles = [role, *(metric.role for metric in self.metrics.values())]
        histograms = roles.count("_bucket")
        return len(roles) - histograms + histograms * len(self._plan.quantiles) <= self._plan.max_metrics

    def _partner(self, metric: Metric) -> Metric | None:
        return self.metrics.get((metric.stem, _PARTNER.get(metric.role, "none"), metric.split, metric.kind))


def _list(metrics: Collection[Metric]) -> _Lists:
    buckets = (series for metric in metrics if metric.role == "_bucket" for series in metric.series)
    pendings = [series.pending for metric in metrics for series in metric.series]
    return _Lists(pendings, [series for series in buckets if series.bound is None])
