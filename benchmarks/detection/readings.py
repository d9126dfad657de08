"""The ways in which the paper's normalisation, restart and scoring can be read."""

import functools
import statistics
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from benchmarks.detection.sets import Alarm, Method, Run, Series
from riocpd_core.compiled import compiled
from riocpd_core.config import Metric
from riocpd_core.geometry import Floats, log_cholesky_map, log_euclidean_map, point_distance, point_size, shrink
from riocpd_core.paper.kernel import HEURISTIC, MIN_THRESHOLD, SHRINKAGE, correlate
from riocpd_core.scoring import Score, score_change_points, score_incidents

Divisor = Literal["deviation", "variance"]
Restart = Literal["next window", "fresh samples", "W windows untested"]
Rule = Callable[[list[Alarm], Sequence[int], int], Score]
"""Takes alarms, true change points and the window's length."""


class Reading(NamedTuple):
    """The defaults are profile `paper`."""

    divisor: Divisor = "deviation"
    restart: Restart = "next window"


READINGS = [Reading(divisor, restart) for divisor in get_args(Divisor) for restart in get_args(Restart)]


def in_window(alarms: list[Alarm], points: Sequence[int], window: int) -> Score:
    """The point lies in the window that ends at the alarm. Each point takes one alarm."""
    # In half rows, so that the window's centre is a whole number.
    centres = [(2 * alarm.raised - (window - 1), 2 * alarm.raised) for alarm in alarms]
    score = score_change_points(centres, [2 * point for point in points], margin=window - 1)
    return Score(tuple(delay // 2 for delay in score.delays), score.missed, score.false_alarms)


def in_window_with_repeats(alarms: list[Alarm], points: Sequence[int], window: int) -> Score:
    """As `in_window`, but further alarms on the same point are not false."""
    return score_incidents((a.raised for a in alarms), ((point, point) for point in points), early=0, late=window - 1)


def in_two_windows(alarms: list[Alarm], points: Sequence[int], window: int) -> Score:
    """The span that the paper uses for its delays. Further alarms on the same point are not false."""
    return in_window_with_repeats(alarms, points, 2 * window + 1)


def near_estimate(alarms: list[Alarm], points: Sequence[int], window: int) -> Score:
    """The estimate is within 10 rows of the point: the rule of `riocpd detect --labels`."""
    return score_change_points(alarms, points)


def near_estimate_with_free_hit(alarms: list[Alarm], points: Sequence[int], window: int) -> Score:
    """As `near_estimate`, with the first row counted as a point found, as some publications do."""
    return near_estimate(alarms, points, window) + Score(delays=(0,))


RULES: dict[str, Rule] = {
    "in the window": in_window,
    "in the window, repeats free": in_window_with_repeats,
    "within 2W, repeats free": in_two_windows,
    "within 10 rows": near_estimate,
    "within 10 rows, row 0 free": near_estimate_with_free_hit,
}


def scores(rule: Rule, run: Run, all_series: Sequence[Series], window: int) -> list[Score]:
    return [rule(alarms, series.change_points, window) for alarms, series in zip(run.alarms, all_series, strict=True)]


def mean_f1(rule: Rule, run: Run, all_series: Sequence[Series], window: int) -> float:
    return statistics.mean(score.f1 for score in scores(rule, run, all_series, window))


def paper_method(reading: Reading, metric: Metric, window: int, lag: int, threshold: float) -> Method:
    """The paper's rule with unbounded history. A threshold of `HEURISTIC` is three times the variance."""
    advance = -(-window // lag) if reading.restart == "fresh samples" else 1
    untested = window if reading.restart == "W windows untested" else 1

    def method(series: Series) -> list[Alarm]:
        points, alarms, base = _points(series, reading.divisor, metric, window, lag), [], 0
        while (found := _first_alarm(points[base:], threshold, untested)) >= 0:
            start = (base + found) * lag
            alarms.append(Alarm(start, start + window - 1))
            base += found + advance
        return alarms

    return method


@functools.cache
def _points(series: Series, divisor: Divisor, metric: Metric, window: int, lag: int) -> Floats:
    starts = range(0, len(series.values) - window + 1, lag)
    points = np.empty((len(starts), point_size(len(series.names))))
    values = series.values[:, np.argsort(series.names)].copy()
    to_point = log_euclidean_map if metric == "log_euclidean" else log_cholesky_map
    for start, point in zip(starts, points, strict=True):
        matrix = correlate(values[start : start + window])
        shrink(matrix, SHRINKAGE)
        if divisor == "variance":
            deviations = values[start : start + window].std(axis=0)
            deviations[deviations == 0] = 1
            matrix *= window / np.outer(deviations, deviations)
        to_point(matrix, point)
    return points


@compiled
def _first_alarm(points: Floats, threshold: float, untested: int) -> int:
    """The index of the first window that raises an alarm, or -1."""
    distances, total = np.empty(len(points)), np.zeros(points.shape[1])
    cusum, farthest = 0.0, 0
    for index in range(1, len(points)):
        total += points[index - 1]
        mean = total / index
        distances[index] = point_distance(points[index], mean)
        radius = point_distance(points[farthest], mean)
        # Any past window gives a lower bound on the radius, which is often enough to know that the sum is 0.
        if index < untested or cusum + distances[index] <= radius:
            cusum = 0.0
            continue
        for past in range(index):
            distance = point_distance(points[past], mean)
            if distance > radius:
                radius, farthest = distance, past
        cusum = max(cusum + distances[index] - radius, 0.0)
        if threshold != HEURISTIC:
            if cusum > threshold:
                return index
        elif index > 2 and cusum > max(3 * distances[1:index].var(), MIN_THRESHOLD):
            return index
    return -1
