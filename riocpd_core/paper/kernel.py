"""The per-sample path of profile `paper`."""

import math

import numpy as np
from numpy.typing import NDArray

from riocpd_core.compiled import compiled
from riocpd_core.geometry import Floats, log_cholesky_map, log_euclidean_map, point_distance, shrink

Ints = NDArray[np.int64]

SHRINKAGE = 1e-3
# Identical windows lie about 1e-13 apart after rounding, and that must not cross a threshold of no variance.
MIN_THRESHOLD = 1e-6

# A `history` that keeps every window, and a `fixed_threshold` that asks for the variance heuristic.
UNBOUNDED = 0
HEURISTIC = 0.0

# Indexes into `counts`
ROWS, WINDOWS, DISTANCES, WAIT, WARM = range(5)
# Indexes into `levels`
CUSUM, SCORE, THRESHOLD = range(3)
# Why `advance` returned
DONE, CHANGE, OTHER_METRICS, FULL = range(4)


@compiled
def correlate(window: Floats) -> Floats:
    """Pearson correlations of the columns of `window`. A constant column is unrelated to every other."""
    length, order = window.shape
    unit = np.zeros((order, length))
    for i in range(order):
        # Halved, taken from the first sample and scaled to 1, no finite input overflows or loses its digits.
        column, largest, total, squares = unit[i], 0.0, 0.0, 0.0
        for t in range(length):
            column[t] = 0.5 * window[t, i] - 0.5 * window[0, i]
            largest = max(largest, abs(column[t]))
        if largest == 0.0:
            continue
        for t in range(length):
            column[t] /= largest
            total += column[t]
        for t in range(length):
            column[t] -= total / length
            squares += column[t] ** 2
        for t in range(length):
            column[t] /= math.sqrt(squares)
    correlation = np.empty((order, order))
    for i in range(order):
        for j in range(i):
            product = 0.0
            for t in range(length):
                product += unit[i, t] * unit[j, t]
            correlation[i, j] = correlation[j, i] = product
        correlation[i, i] = 1.0
    return correlation


@compiled
def map_window(window: Floats, euclidean: bool, point: Floats) -> None:
    correlation = correlate(window)
    shrink(correlation, SHRINKAGE)
    if euclidean:
        log_euclidean_map(correlation, point)
    else:
        log_cholesky_map(correlation, point)


@compiled
def _distance_and_radius(history: Floats, point: Floats) -> tuple[float, float]:
    # The radius needs a pass over the history anyway. Summing afresh also keeps the mean free of drift.
    mean = np.zeros(len(point))
    for past in history:
        for index in range(len(mean)):
            mean[index] += past[index]
    for index in range(len(mean)):
        mean[index] /= len(history)
    radius = 0.0
    for k in range(len(history)):
        radius = max(radius, point_distance(history[k], mean))
    return point_distance(point, mean), radius


@compiled
def _shift(cells: Floats | Ints, first: int, end: int) -> None:
    """Move cells[first:end] to the front."""
    kept = cells[first:end]
    for index in range(len(kept)):
        cells[index] = kept[index]


@compiled
def keep_newest(
    windows: int, length: int, stride: int, counts: Ints, samples: Floats, times: Ints, points: Floats
) -> None:
    """Forget all but the newest `windows` windows. The newest sample must end a window."""
    rows, order, size = length + (windows - 1) * stride, samples.shape[1], points.shape[1]
    _shift(samples.reshape(-1), (counts[ROWS] - rows) * order, counts[ROWS] * order)
    _shift(times, counts[ROWS] - rows, counts[ROWS])
    _shift(points.reshape(-1), (counts[WINDOWS] - windows) * size, counts[WINDOWS] * size)
    counts[ROWS], counts[WINDOWS] = rows, windows


@compiled
def _test(
    points: Floats, distances: Floats, history: int, fixed_threshold: float, counts: Ints, levels: Floats
) -> bool:
    """Add the newest point's score to the CUSUM, and tell whether it crossed the threshold."""
    newest, known = counts[WINDOWS] - 1, counts[DISTANCES]
    levels[SCORE] = levels[THRESHOLD] = 0.0
    if newest == 0:
        return False
    distance, radius = _distance_and_radius(points[:newest], points[newest])
    levels[CUSUM] = max(levels[CUSUM] + distance - radius, 0.0)
    if fixed_threshold != HEURISTIC:
        levels[SCORE], levels[THRESHOLD], counts[WARM] = levels[CUSUM], fixed_threshold, 1
    elif known >= 2:
        levels[SCORE], levels[THRESHOLD], counts[WARM] = (
            levels[CUSUM],
            max(3 * distances[:known].var(), MIN_THRESHOLD),
            1,
        )
    if known == history != UNBOUNDED:
        _shift(distances, 1, known)
        known -= 1
    distances[known] = distance
    counts[DISTANCES] = known + 1
    return bool(levels[SCORE] > levels[THRESHOLD])


@compiled
def advance(
    values: Floats,
    value_times: Ints,
    slots: Ints,
    trace: Floats,
    first: int,
    length: int,
    lag: int,
    history: int,
    fixed_threshold: float,
    euclidean: bool,
    patience: int,
    counts: Ints,
    levels: Floats,
    latest: Floats,
    absences: Ints,
    samples: Floats,
    times: Ints,
    points: Floats,
    distances: Floats,
) -> tuple[int, int]:
    """Take the rows of `values` from `first` until one needs the caller. Returns the next row to take, and why.

    `slots` gives each column's place among the metrics followed, or -1. After CHANGE the caller restarts the test.
    OTHER_METRICS and FULL leave the row untaken.
    """
    for row in range(first, len(values)):
        present = overdue = 0
        for absence in absences:
            overdue += absence >= patience
        for column, slot in enumerate(slots):
            if math.isfinite(values[row, column]):
                if slot < 0:
                    return row, OTHER_METRICS
                present += 1
                overdue -= absences[slot] >= patience
        if present and overdue:
            return row, OTHER_METRICS
        if present and (counts[ROWS] == len(samples) or counts[WINDOWS] == len(points)):
            return row, FULL

        changed = False
        if present:
            for slot in range(len(absences)):
                absences[slot] += 1
            for column, slot in enumerate(slots):
                if math.isfinite(values[row, column]):
                    latest[slot], absences[slot] = values[row, column], 0
            # With a lag above the window's length, some samples belong to no window.
            if counts[WAIT] <= length:
                for slot in range(len(latest)):
                    samples[counts[ROWS], slot] = latest[slot]
                times[counts[ROWS]] = value_times[row]
                counts[ROWS] += 1
            counts[WAIT] -= 1
            if counts[WAIT] == 0:
                counts[WAIT] = lag
                map_window(samples[counts[ROWS] - length : counts[ROWS]], euclidean, points[counts[WINDOWS]])
                counts[WINDOWS] += 1
                changed = _test(points, distances, history, fixed_threshold, counts, levels)
                if not changed and counts[WINDOWS] > history != UNBOUNDED:
                    keep_newest(history, length, min(lag, length), counts, samples, times, points)
        if len(trace):
            trace[row, 0], trace[row, 1] = levels[SCORE], levels[THRESHOLD]
        if changed:
            return row + 1, CHANGE
    return len(values), DONE
