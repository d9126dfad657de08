"""Correlation."""

import math

import numpy as np

from riocpd_core.adaptive.layout import *
from riocpd_core.adaptive.radius import measure
from riocpd_core.compiled import compiled
from riocpd_core.geometry import log_cholesky_map, log_euclidean_map, point_size

CHUNK = 32
WINDOW = 2 * CHUNK
SHRINKAGE = 0.03


@compiled
def track(metric: Record, metrics: Records, settings: Record) -> None:
    if metric.peer_count == 0 or metric.age <= SETTLING:
        metric.ratios[LOOSER] = metric.ratios[REARRANGED] = 0.0
        return
    predicted = 0.0
    for index in range(metric.peer_count):
        predicted += metric.weights[index] * metrics[metric.peers[index]].surprise
    own = metric.own_weight * metric.surprise
    if not math.isnan(own + predicted):
        metric.misfit += (min((own - predicted) ** 2, 12.0) - metric.misfit) / 12
        metric.own_power += (min(own * own / metric.peer_scale, 12.0) - metric.own_power) / 12
        metric.peer_power += (min(predicted * predicted / max(metric.peer_scale - 1, 1e-3), 12.0) - metric.peer_power) / 12
    excess = metric.misfit / max(1.0, metric.own_power, metric.peer_power)
    looser = measure(metric.radii[LOOSER], math.log(excess) if excess > 1 else 0.0)
    rearranged = measure(metric.radii[REARRANGED], metric.rearranged)
    if metric.seen > WARM_UP:
        metric.ratios[LOOSER], metric.ratios[REARRANGED] = looser, rearranged


@compiled
def gather(metrics, members, newest, columns):
    complete = np.ones(HISTORY, np.bool_)
    for member in members:
        surprises = metrics[member].surprises
        for slot in range(HISTORY):
            complete[slot] &= surprises[slot] != NO_SURPRISE
    slots = np.empty(HISTORY, np.uint32)
    rows = 0
    for back in range(HISTORY):
        slot = newest - back if back <= newest else newest - back + HISTORY
        slots[rows] = slot
        rows += complete[slot]
    for i in range(len(members)):
        surprises = metrics[members[i]].surprises
        for row in range(rows):
            columns[i, row] = surprises[slots[row]]
    return rows


@compiled(fastmath=True)
def moments(columns, start, stop, matrix):
    """Products of whole numbers this small add up exactly, in any order."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = np.float32(0)
            for row in range(np.uint64(start), np.uint64(stop)):
                total += columns[i, row] * columns[j, row]
            matrix[i, j] = matrix[j, i] = total


@compiled
def normalise(matrix, scales):
    for i in range(len(matrix)):
        scales[i] = 1 / math.sqrt(matrix[i, i] + 1)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] *= (1 - SHRINKAGE) * scales[i] * scales[j]
        matrix[i, i] = 1.0


@compiled
def invert(matrix):
    order = len(matrix)
    for k in range(order):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(order):
            matrix[k, j] *= pivot
        for i in range(order):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(order):
                    matrix[i, j] -= factor * matrix[k, j]


@compiled
def review_block(metrics, members, newest, settings):
    order = len(members)
    columns = np.empty((order, HISTORY), np.float32)
    rows = gather(metrics, members, newest, columns)
    if order < 2 or rows < CHUNK + 48:
        return
    matrix = np.empty((order, order))
    scales = np.empty(order)
    moments(columns, CHUNK, rows, matrix)
    normalise(matrix, scales)
    invert(matrix)
    reference = rows - CHUNK
    unit = SURPRISE_UNIT * math.sqrt(reference)
    inflation = 1 + 2 * order / reference
    for i in range(order):
        metric = metrics[members[i]]
        norm = unit / math.sqrt(matrix[i, i] * inflation)
        metric.own_weight = matrix[i, i] * scales[i] * norm
        metric.peer_scale = matrix[i, i] / inflation
        metric.reference_rows = reference
        for j in range(order):
            if j != i:
                metric.peers[metric.peer_count] = members[j]
                metric.weights[metric.peer_count] = -matrix[i, j] * scales[j] * norm
                metric.peer_count += 1
    earlier = rows // WINDOW - 1
    if earlier < 1:
        return
    point = np.empty(point_size(order))
    offset = np.zeros(point_size(order))
    for window in range(earlier + 1):
        moments(columns, window * WINDOW, (window + 1) * WINDOW, matrix)
        normalise(matrix, scales)
        if settings.log_euclidean:
            log_euclidean_map(matrix, point)
        else:
            log_cholesky_map(matrix, point)
        weight = 1.0 if window == 0 else -1 / earlier
        for index in range(len(point)):
            offset[index] += weight * point[index]
    precision = WINDOW / (1 + 1 / earlier) / (2 if settings.log_euclidean else 1)
    for i in range(order):
        total = 0.0
        for j in range(order):
            total += offset[point_size(max(i, j)) + min(i, j)] ** 2
        metrics[members[i]].rearranged = math.sqrt(precision * total)


@compiled
def review(metrics, newest, settings):
    coverage = np.zeros(len(metrics), np.int64)
    best = 0
    for i in range(len(metrics)):
        metric = metrics[i]
        metric.peer_count = 0
        metric.rearranged = 0.0
        if metric.missed < 8 * metric.usual_gap and metric.repeats < 0.5 and metric.age > 8:
            count = 0
            surprises = metric.surprises
            for slot in range(HISTORY):
                count += surprises[slot] != NO_SURPRISE
            coverage[i] = count
            best = max(best, count)
    members = np.empty(len(metrics), np.int64)
    count = 0
    for i in range(len(metrics)):
        if coverage[i] > 0.75 * best:
            members[count] = i
            count += 1
    blocks = (count + BLOCK - 1) // BLOCK
    for block in range(blocks):
        review_block(metrics, members[block * count // blocks : (block + 1) * count // blocks], newest, settings)
