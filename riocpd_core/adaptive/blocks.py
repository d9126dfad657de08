"""Puts metrics that move together in the same block, so that no correlation matrix gets slow or noisy."""

import math

import numpy as np

from riocpd_core.adaptive.layout import BLOCK, KEPT_SURPRISES, NO_SURPRISE, Records, allocating, in_place
from riocpd_core.adaptive.spread import HELD

_RELATED = 0.4
_REGROUP_EVERY, _JOIN_EVERY = 256, 32
_UNPLACED = -1


@allocating
def assign_blocks(metrics: Records, samples: int) -> int:
    """Set each metric's `block`, and return the highest one."""
    coverage = np.empty(len(metrics), np.int64)
    best = 0
    for i in range(len(metrics)):
        coverage[i] = _coverage(metrics, i)
        best = max(best, coverage[i])
    # A block uses only samples that have all its metrics, so one with many holes would starve the others.
    eligible, newcomers = 0, 0
    for i in range(len(metrics)):
        if coverage[i] > 0.75 * best:
            eligible += 1
            newcomers += metrics[i].block == 0
        else:
            metrics[i].block = coverage[i] = 0
    if eligible <= BLOCK or samples % _REGROUP_EVERY == 0 or (samples % _JOIN_EVERY == 0 and (newcomers or best < 128)):
        for i in range(len(metrics)):
            if coverage[i]:
                metrics[i].block = 1 if eligible <= BLOCK else _UNPLACED
        if eligible > BLOCK:
            _regroup(metrics, eligible)
    highest = 0
    for i in range(len(metrics)):
        highest = max(highest, metrics[i].block)
    return highest


@in_place
def _coverage(metrics: Records, i: int) -> int:
    metric = metrics[i]
    count = 0
    if metric.missed < 8 * metric.usual_gap and metric.repeats < HELD:
        for slot in range(KEPT_SURPRISES):
            count += metric.surprises[slot] != NO_SURPRISE
    return count


@allocating
def _regroup(metrics: Records, left: int) -> None:
    """Grow each block by the metric most related to a member, or else by the next in name order."""
    links = np.empty(len(metrics))
    block = 0
    while left:
        block += 1
        size = math.ceil(left / math.ceil(left / BLOCK))
        for i in range(len(metrics)):
            links[i] = _RELATED
        for place in range(size):
            best = -1
            for i in range(len(metrics)):
                if metrics[i].block == _UNPLACED and (best < 0 or links[i] > links[best]):
                    best = i
            if 1 < place == size - 1 and links[best] == _RELATED and left > 2:
                break  # A stranger in the last place would be parted from its own relatives.
            metrics[best].block = block
            left -= 1
            for i in range(len(metrics)):
                if metrics[i].block == _UNPLACED:
                    links[i] = max(links[i], _relatedness(metrics, best, i))


@in_place
def _relatedness(metrics: Records, i: int, j: int) -> float:
    first, second = metrics[i].surprises, metrics[j].surprises
    product = first_square = second_square = np.int32(0)
    for slot in range(KEPT_SURPRISES):
        both = np.int32((first[slot] != NO_SURPRISE) & (second[slot] != NO_SURPRISE))
        a, b = np.int32(first[slot] * both), np.int32(second[slot] * both)
        product = np.int32(product + a * b)
        first_square = np.int32(first_square + a * a)
        second_square = np.int32(second_square + b * b)
    return abs(float(product)) / math.sqrt(1 + float(first_square) * float(second_square))
