"""Compares detections with known incidents or change points. All positions count samples.

>>> score = score_incidents(alarms=[104, 120, 700], incidents=[(100, 150), (400, 410)])
>>> score.precision, score.recall, score.median_delay
(0.5, 0.5, 4)
"""

import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

EARLY_SAMPLES = 5
LATE_SAMPLES = 30
MARGIN_SAMPLES = 10


@dataclass(frozen=True, slots=True)
class Score:
    """The outcome for one stream. Add scores to pool streams."""

    delays: tuple[int, ...] = ()
    """For each incident or change point found, how long after it the alarm came."""
    missed: int = 0
    false_alarms: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.delays + other.delays, self.missed + other.missed, self.false_alarms + other.false_alarms)

    @property
    def found(self) -> int:
        return len(self.delays)

    @property
    def precision(self) -> float:
        return _ratio(self.found, self.found + self.false_alarms)

    @property
    def recall(self) -> float:
        return _ratio(self.found, self.found + self.missed)

    @property
    def f1(self) -> float:
        return _ratio(2 * self.found, 2 * self.found + self.missed + self.false_alarms)

    @property
    def median_delay(self) -> float | None:
        return statistics.median(self.delays) if self.delays else None


def score_incidents(
    alarms: Iterable[int], incidents: Iterable[tuple[int, int]], *, early: int = EARLY_SAMPLES, late: int = LATE_SAMPLES
) -> Score:
    """Score the positions at which alarms were raised against (start, end) pairs.

    An incident is found by the first alarm from `early` samples before its start to `late` after its start. An alarm
    is false if it lies outside every incident, widened by `early` before its start and `late` after its end. Other
    alarms, late or repeated, count neither way.
    """
    raised = sorted(alarms)
    delays, missed = [], 0
    excused: set[int] = set()
    for start, end in incidents:
        first = bisect_left(raised, start - early)
        if first < len(raised) and raised[first] <= start + late:
            delays.append(raised[first] - start)
        else:
            missed += 1
        excused.update(range(first, bisect_right(raised, end + late)))
    return Score(tuple(delays), missed, len(raised) - len(excused))


def score_change_points(
    detections: Iterable[tuple[int, int]], change_points: Iterable[int], *, margin: int = MARGIN_SAMPLES
) -> Score:
    """Score (estimated position, position at which it was raised) pairs against true change points.

    Each true point, in order, takes the nearest unused estimate within `margin` samples, the earlier of two equally
    near. Estimates left over are false.
    """
    unused = sorted(detections)
    delays, missed = [], 0
    for point in sorted(change_points):
        near = range(bisect_left(unused, (point - margin,)), bisect_left(unused, (point + margin + 1,)))
        if near:
            _, nearest = min((abs(unused[index][0] - point), index) for index in near)
            delays.append(unused.pop(nearest)[1] - point)
        else:
            missed += 1
    return Score(tuple(delays), missed, len(unused))


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else 0.0
