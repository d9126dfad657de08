"""What Python knows of a metric: its names, its series' traits, and the parts of its total."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

from worker.assembly.kernel.layout import MAX, MEAN, MIN, SUM, Series
from worker.model.points import Kind, Role, Traits, Verdict


def exact_sum(values: Sequence[float]) -> float:
    """Exact, so that it does not depend on the order in which series first came."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


Join = Callable[[Sequence[float]], float]

JOINS: dict[int, Join] = {SUM: exact_sum, MEAN: lambda values: exact_sum(values) / len(values), MIN: min, MAX: max}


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
    """The parts of a metric that are watched beside the whole. It is stored."""

    states: list[str] = []
    outcomes: dict[str, Verdict] = {}
    routes: list[str] = []
    traffic: dict[str, tuple[float, int]] = {}
    """Of these routes and their rivals: a moving mean of the rate, and how many intervals had requests."""


class Heading(msgspec.Struct, gc=False):
    stem: str
    role: Role
    split: str
    kind: Kind
    traits: list[Traits | None]
    """Of each series, in the order of their records."""
    breakdown: Breakdown | None


class Part(msgspec.Struct, gc=False):
    """One series' value in an interval."""

    traits: Traits
    source: int
    value: float
    is_fresh: bool
    """Whether it is of a point in this interval."""


class Total(NamedTuple):
    """What a metric's aggregate consists of in one interval."""

    heading: Heading
    series: Sequence[Series]
    join: Join
    heard: list[Part]
    stand_ins: list[Part]

    def counted(self) -> list[Part]:
        """For a breakdown. A delta that is a source of its own is absent when it is zero, and needs no stand-in."""
        is_delta = self.heading.kind is Kind.DELTA
        return self.heard + [each for each in self.stand_ins if each.traits.is_load or not is_delta]
