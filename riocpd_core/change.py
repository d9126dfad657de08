"""What a detector reports."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["correlation", "level", "spread"]
Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True, slots=True)
class MetricChange:
    """One metric's part in a change.

    `before` and `after` are finite and in the metric's own unit: its standard deviation for a change of
    spread, its level otherwise.
    """

    name: str
    share: float
    before: float
    after: float


@dataclass(frozen=True, slots=True)
class PairChange:
    """The correlation of metrics `a` and `b` before and after a change."""

    a: str
    b: str
    before: float
    after: float


@dataclass(frozen=True, slots=True)
class Change:
    """A detected change. Times are those that the caller passed, or else sample numbers from 0."""

    detected_at: int
    changed_at: int
    kind: Kind
    score: float
    threshold: float
    severity: Severity
    metrics: tuple[MetricChange, ...]
    """Most responsible first; never empty."""
    pairs: tuple[PairChange, ...]
    """Correlations that moved most, largest move first."""
