"""The correlation of each block, once an epoch: its newest window against the Fréchet mean of the earlier ones."""

import math

import numpy as np
from numpy.typing import NDArray

from riocpd_core.adaptive.blocks import assign_blocks
from riocpd_core.adaptive.layout import (
    BLOCK,
    KEPT_SURPRISES,
    NO_SURPRISE,
    SURPRISE_UNIT,
    Records,
    allocating,
    in_place,
    inlined,
)
from riocpd_core.adaptive.radius import quick_log
from riocpd_core.compiled import compiled
from riocpd_core.geometry import Floats, log_cholesky_map, log_euclidean_map, point_size

WINDOW = 64
SHRINKAGE = 0.03
HELD_OUT = 32
"""The newest rows are left out of the weights by which peers predict a metric, as a change may have begun in them."""
BOND_WEIGHT = 1.3
_POINT = BLOCK * (BLOCK + 1) // 2
_FEWEST_ROWS = HELD_OUT + 48

Members = NDArray[np.int64]
Columns = NDArray[np.float32]


@allocating
def review(metrics: Records, samples: int, log_euclidean: bool) -> None:
    for i in range(len(metrics)):
        metrics[i].peer_count = 0
        metrics[i].rearranged = 0.0
    places = np.empty(BLOCK, np.int64)
    columns = np.empty((BLOCK, KEPT_SURPRISES), np.float32)
    scales, precisions, bonds = np.empty((3, BLOCK))
    point, offset = np.empty((2, _POINT))
    for block in range(1, assign_blocks(metrics, samples) + 1):
        order = 0
        for i in range(len(metrics)):
            if metrics[i].block == block and order < BLOCK:
                places[order] = i
                order += 1
        members = places[:order]
        rows = _gather(metrics, members, samples, columns)
        if order < 2 or rows < _FEWEST_ROWS:
            continue
        matrix = np.empty((order, order))
        _correlate(columns, np.int64(HELD_OUT), rows, matrix, scales)
        _fit_peers(metrics, members, matrix, scales, rows - HELD_OUT)

        earlier = rows // WINDOW - 1
        if earlier == 0:
            continue
        for window in range(earlier + 1):
            weight = 1.0 if window == 0 else -1 / earlier
            _correlate(columns, window * WINDOW, (window + 1) * WINDOW, matrix, scales)
            if log_euclidean:
                log_euclidean_map(matrix, point)
            else:
                log_cholesky_map(matrix, point)
            for index in range(point_size(order)):
                offset[index] = weight * point[index] + (offset[index] if window else 0.0)
            _invert_diagonal(matrix, precisions)
            for i in range(order):
                bonds[i] = weight * _fisher_z(max(precisions[i], 1.0)) + (bonds[i] if window else 0.0)
        _share_out(metrics, members, offset, bonds, WINDOW / (1 + 1 / earlier), log_euclidean)


@inlined
def _fisher_z(precision: float) -> float:
    """Of a multiple correlation, whose square is 1 - 1 / precision."""
    return quick_log(math.sqrt(precision) + math.sqrt(precision - 1))


@in_place
def _share_out(metrics: Records, members: Members, offset: Floats, bonds: Floats, rows: float, doubled: bool) -> None:
    """Give each metric its part of the distance, in standard errors.

    That is its own row and column of `offset`, as the rest would only add noise. A metric that joins all its peers at
    once shows sooner in `bonds`: the rise in Fisher's z of its correlation with their best prediction.
    """
    for i in range(len(members)):
        square = 0.0
        for j in range(len(members)):
            square += offset[point_size(max(i, j)) + min(i, j)] ** 2
        distance = max(math.sqrt(square / 2 if doubled else square), BOND_WEIGHT * bonds[i])
        metrics[members[i]].rearranged = math.sqrt(rows) * distance


@in_place
def _gather(metrics: Records, members: Members, samples: int, columns: Columns) -> int:
    """Fill the end of `columns` with the samples that have a surprise of every member, in order, and count them."""
    oldest, holes = samples % KEPT_SURPRISES, np.int32(0)
    for i in range(len(members)):
        surprises, column = metrics[members[i]].surprises, columns[i]
        _copy(surprises[oldest:], column)
        _copy(surprises[:oldest], column[KEPT_SURPRISES - oldest :])
        for slot in range(KEPT_SURPRISES):
            holes = np.int32(holes + (surprises[slot] == NO_SURPRISE))
    return _close_holes(columns, len(members)) if holes else KEPT_SURPRISES


@inlined
def _copy(source: NDArray[np.int8], target: Columns) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@in_place
def _close_holes(columns: Columns, order: int) -> int:
    rows = 0
    for row in range(KEPT_SURPRISES - 1, -1, -1):
        complete = True
        for i in range(order):
            columns[i, KEPT_SURPRISES - 1 - rows] = columns[i, row]
            complete &= columns[i, row] != NO_SURPRISE
        rows += complete
    return rows


# Products of whole numbers this small add up exactly in any order, so vector instructions change no result.
@compiled(_nrt=False, fastmath={"reassoc"})
def _dot(first: Columns, second: Columns) -> float:
    total = np.float32(0)
    for row in range(len(first)):
        total += first[row] * second[row]
    return float(total)


@in_place
def _correlate(columns: Columns, newest: int | np.int64, oldest: int, matrix: Floats, scales: Floats) -> None:
    """The shrunk correlation matrix of some rows, counted back from the last, and one over each column's norm."""
    start, stop = KEPT_SURPRISES - oldest, KEPT_SURPRISES - newest
    for i in range(len(matrix)):
        column = columns[i, start:stop]
        scales[i] = 1 / math.sqrt(1.0 + _dot(column, column))
        matrix[i, i] = 1.0
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (1 - SHRINKAGE) * scales[i] * scales[j] * _dot(column, columns[j, start:stop])


@in_place
def _fit_peers(metrics: Records, members: Members, matrix: Floats, scales: Floats, rows: int) -> None:
    """Regress each member on the others, scaled so that the error has variance 1. Overwrites `matrix`."""
    _invert(matrix)
    optimism = 1 + 2 * len(members) / rows  # A fit does better on its own rows than on new ones.
    for i in range(len(members)):
        metric = metrics[members[i]]
        unit = SURPRISE_UNIT * math.sqrt(rows / (matrix[i, i] * optimism))
        metric.own_weight = matrix[i, i] * scales[i] * unit
        metric.precision = matrix[i, i] / optimism
        metric.reference_rows = rows
        for j in range(len(members)):
            if j != i:
                metric.peers[metric.peer_count] = members[j]
                metric.weights[metric.peer_count] = -matrix[i, j] * scales[j] * unit
                metric.peer_count += 1


@in_place
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan in place. A shrunk correlation matrix needs no pivoting."""
    order = min(len(matrix), BLOCK)  # The bound lets the compiler unroll the loops.
    for k in range(order):
        scale = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(order):
            matrix[k, j] *= scale
        for i in range(order):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(order):
                    matrix[i, j] -= factor * matrix[k, j]


@in_place
def _invert_diagonal(matrix: Floats, diagonal: Floats) -> None:
    """The inverse's diagonal, by forward elimination alone. Leaves L^-1 in the lower part of `matrix` = L D L^T."""
    order = min(len(matrix), BLOCK)
    for k in range(order):
        scale = diagonal[k] = 1 / matrix[k, k]
        for j in range(k):
            diagonal[j] += matrix[k, j] ** 2 * scale
        for i in range(k + 1, order):
            factor = matrix[k, i] * scale
            for j in range(order):
                matrix[i, j] -= factor * matrix[k, j]
            matrix[i, k] = -factor
