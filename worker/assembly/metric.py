"""One metric of a key: its series, and their aggregate in each interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

from worker.assembly.series import Pending, Series
from worker.inputs.meanings import is_level
from worker.model.points import NO_TRAITS, Kind, Reading, Role, Verdict
from worker.settings.inputs import Aggregate

_COUNTER_EVIDENCE = 20
_GAUGE_EVIDENCE = -10
_INTERVALS_TO_BELIEVE_GONE = 3
_INTERVALS_TO_FORGIVE_A_SLIP = 1000
_GAUGE, _COUNTER, _DELTA, _UNTYPED, _LIKELY_COUNTER = Kind
LEVEL_KINDS = (_GAUGE, _UNTYPED)

Reporting = Mapping[int, int]
"""The sources that sent anything in an interval, each with the last time that it did."""


def exact_sum(values: Sequence[float]) -> float:
    """Exact, so that it does not depend on the order in which series first came."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


_AGGREGATES: dict[Aggregate, Callable[[Sequence[float]], float]] = {
    "sum": exact_sum,
    "mean": lambda values: exact_sum(values) / len(values),
    "min": min,
    "max": max,
}


class Names(NamedTuple):
    """What a metric is called in samples."""

    level: str
    rate: str
    family_rate: str
    family_mean: str


@lru_cache(maxsize=8192)
def names_of(stem: str, role: str, split: str) -> Names:
    """Cached, so that keys share the strings."""
    return Names(stem + role + split, f"{stem}{role}:rate{split}", f"{stem}:rate{split}", f"{stem}:mean{split}")


class Breakdown(msgspec.Struct, array_like=True, gc=False):
    """The parts of a metric that are watched beside the whole."""

    states: list[str] = []
    outcomes: dict[str, Verdict] = {}
    routes: list[str] = []
    traffic: dict[str, tuple[float, int]] = {}
    """Of these routes and their rivals: a moving mean of the rate, and how many intervals had requests."""


class Total(NamedTuple):
    """A metric's aggregate in one interval, and the series whose `value` is in it."""

    value: float
    heard: list[Series]
    stand_ins: list[Series]

    def counted(self, kind: Kind) -> list[Series]:
        """For a breakdown. A delta that is a source of its own is absent when it is zero, and needs no stand-in."""
        return self.heard + [
            each for each in self.stand_ins if kind is not _DELTA or (each.traits or NO_TRAITS).is_load
        ]


class Metric(msgspec.Struct, array_like=True, gc=False):
    stem: str
    role: Role
    split: str
    kind: Kind
    """As the points give it."""
    aggregate: Aggregate | None
    treated_as: Kind
    evidence: int = 0
    """For a counter, or below zero for a gauge, while the kind is a guess."""
    series: list[Series] = []
    members: int = 0
    """How many series the aggregate is thought to consist of."""
    doubts: int = 0
    usual: float | None = None
    """A moving mean of the aggregate."""
    slipped_us: int = 0
    """When it last fell a little, if only its behaviour makes it a counter."""
    breakdown: Breakdown | None = None

    @property
    def is_rate(self) -> bool:
        return self.treated_as not in LEVEL_KINDS

    @property
    def how(self) -> Aggregate:
        return self.aggregate or ("sum" if self.is_rate else "mean")

    def join(self, values: Sequence[float]) -> float:
        return _AGGREGATES[self.how](values)

    def reconsider(self) -> None:
        """Take back a guess that its name rules out."""
        if self.kind is _UNTYPED and not self.role and is_level(self.stem):
            self._treat_as(_GAUGE)

    def presume_counter(self) -> None:
        if self.treated_as is _UNTYPED or self.treated_as is _LIKELY_COUNTER:
            self._treat_as(_LIKELY_COUNTER)
            self.evidence = _COUNTER_EVIDENCE

    def value(self, centre_us: int, interval_us: int, reporting: Reporting) -> float | None:
        """`read`, then `combine`."""
        if len(self.series) == 1 and (self.treated_as is not _LIKELY_COUNTER or self.evidence == _COUNTER_EVIDENCE):
            series = self.series[0]
            value = series.take_plain(centre_us, interval_us, self.treated_as)
            if value is not None:
                self.members = 1
                self.usual = series.value = value
                return value
        total = self.combine(self.read(centre_us, interval_us, reporting), centre_us, interval_us)
        return total.value if total else None

    def read(self, centre_us: int, interval_us: int, reporting: Reporting) -> list[tuple[Series, Reading]]:
        """The series that have a reading in this interval."""
        readings: list[tuple[Series, Reading]] = []
        kind = self.treated_as
        is_guess = kind is _UNTYPED or kind is _LIKELY_COUNTER
        is_settled = kind is not _LIKELY_COUNTER or self.evidence == _COUNTER_EVIDENCE
        trends, end_us = [], centre_us + interval_us * 3 // 4
        for series in self.series:
            if not ((pending := series.pending) and pending[0][0] < end_us) and kind is not _DELTA:
                continue
            reading: Reading | None = series.take_plain(centre_us, interval_us, kind) if is_settled else None
            if reading is not None:
                pass
            elif points := series.take(centre_us, interval_us):
                if is_guess and series.time_us >= 0:
                    trends.append(_trend(series.raw, points))
                if kind is _GAUGE or kind is _UNTYPED:
                    reading = series.level(points, interval_us)
                else:
                    reading = (
                        series.delta_rate(points, interval_us) if kind is _DELTA else series.rate(points, interval_us)
                    )
            elif kind is _DELTA and series.value is not None and series.source in reporting:
                # Delta series are sent only when something happened.
                reading = series.idle(reporting[series.source], centre_us, interval_us)
            if reading is not None:
                readings.append((series, reading))
        if trends and self._weigh(trends, centre_us, interval_us):
            return []
        return readings

    def combine(self, readings: list[tuple[Series, Reading]], centre_us: int, interval_us: int) -> Total | None:
        """None if the aggregate is not known."""
        heard, values = [], []
        for series, reading in readings:
            if type(reading) is float and reading - reading == 0:
                series.value = reading
                heard.append(series)
                values.append(reading)
        if not values:
            return None
        if len(self.series) == 1:
            self.members, self.usual = 1, values[0]
            return Total(values[0], heard, [])
        if len(values) == len(self.series):
            self.members, self.doubts = len(values), 0
            total = Total(self.join(values), heard, [])
        else:
            present = {series.id for series, _ in readings}
            others, newcomers = [], 0
            # A counter's first point gives no rate, although its pod may already have taken over some traffic.
            since_us = centre_us - interval_us * 3 // 4
            for series in self.series:
                if series.id not in present and series.time_us >= 0:
                    if series.value is not None:
                        others.append(series)
                    elif not series.period_us and series.time_us >= since_us:
                        newcomers += 1
            if newcomers * 10 >= len(values):
                return None
            total = self._with_absent(heard, values, others, centre_us, interval_us)
        if not math.isfinite(total.value):
            return None
        self.usual = total.value if self.usual is None else self.usual * 0.75 + total.value * 0.25
        return total

    def _with_absent(
        self, heard: list[Series], values: list[float], others: list[Series], centre_us: int, interval_us: int
    ) -> Total:
        """An absent series is either gone, its load now on the others, or only unheard. The total tells which."""
        absent: list[Series] = []
        for series in others:
            if series.is_between_points(centre_us, interval_us):
                heard.append(series)
                values.append(series.value or 0.0)
            else:
                absent.append(series)
        without = Total(self.join(values), heard, [])
        if absent and self.members > len(values) and self.usual is not None:
            unheard = sorted(absent, key=lambda series: (-series.time_us, series.id))[: self.members - len(values)]
            held = self.join(values + [series.value or 0.0 for series in unheard])
            if abs(held - self.usual) < abs(without.value - self.usual):
                self.doubts = 0
                return Total(held, heard, unheard)
            self.doubts += 1
            if self.doubts < _INTERVALS_TO_BELIEVE_GONE:
                return without
        self.members, self.doubts = len(values), 0
        return without

    def _weigh(self, trends: list[int], centre_us: int, interval_us: int) -> bool:
        """Whether this interval's trends overturn the guess at the kind."""
        worst, best = min(trends), max(trends)
        # One pod's reset says nothing while others rise.
        trend = worst if worst == _SLIPPED or best <= 0 else best
        was_rate = self.is_rate
        if trend == _SLIPPED and self.kind is _UNTYPED and not (was_rate and self.role):
            # Nothing but its rise speaks for a counter. One that has been believed may have had a wrong time once.
            if not was_rate or centre_us - self.slipped_us < _INTERVALS_TO_FORGIVE_A_SLIP * interval_us:
                self.evidence = _GAUGE_EVIDENCE
            self.slipped_us = centre_us
        if trend < 0 and not was_rate:
            self.evidence = min(self.evidence, 0)
        self.evidence = min(self.evidence + trend, _COUNTER_EVIDENCE)
        if self.evidence <= _GAUGE_EVIDENCE:
            self._treat_as(_GAUGE)
        elif self.evidence == _COUNTER_EVIDENCE:
            self._treat_as(_GAUGE if not was_rate and is_level(self.stem) else _LIKELY_COUNTER)
        return self.is_rate != was_rate

    def _treat_as(self, kind: Kind) -> None:
        was_rate, self.treated_as = self.is_rate, kind
        if self.is_rate != was_rate:
            self.usual = None
            for series in self.series:
                series.value = None


_ROSE, _RESET, _SLIPPED = 1, -2, -5
"""Evidence for a counter. Counters rise, and now and then fall to near zero; they never slip a little."""


def _trend(before: Reading, points: list[Pending]) -> int:
    trend = 0
    for _, after, _ in points:
        if isinstance(before, dict) or isinstance(after, dict):
            return 0
        if after < before:
            return _RESET if 0 <= after <= before / 2 else _SLIPPED
        if after > before:
            trend = _ROSE
        before = after
    return trend
