"""A radius: how far a distance ordinarily goes, learned from its own history."""

import math

import numpy as np

from riocpd_core.adaptive.layout import EPOCH, WARM_UP, Record, in_place, inlined

FADE = 0.9
"""What is left of a ratio one sample later. It keeps a short burst in view while the CUSUM adds it up."""

_TYPICAL_MEMORY = 512
_LARGEST_RATIO = 1e6


@inlined
def quick_log(ratio: float) -> float:
    """Single precision is ample for a distance."""
    return float(math.log(np.float32(ratio)))


@inlined
def toward(mean: float, value: float, count: int, memory: int) -> float:
    """The mean of `count` values, or from `memory` on a fading one, with its newest value."""
    if count >= memory:
        return mean + (value - mean) * (1 / memory)  # A constant where it is inlined, which saves a division.
    return mean + (value - mean) / count


@inlined
def measure(radius: Record, distance: float, watched: bool) -> None:
    """Note a distance. A negative one points the other way, and counts as zero."""
    if distance > 0:
        radius.total += distance
        radius.largest = max(radius.largest, distance)
        if watched:
            radius.ratio = max(radius.ratio, np.float32(min(distance / radius.value, _LARGEST_RATIO)))


@in_place
def learn(radius: Record, seen: int, unit: float, peak_memory: float) -> None:
    """End an epoch. Once warm, no distance counts as more than the radius, so one incident cannot blind it."""
    if seen > EPOCH:
        mean, peak = radius.total / EPOCH, radius.largest
        if seen > WARM_UP:
            mean, peak = min(mean, radius.value), min(radius.pending, radius.value)
        if unit > 0:
            memory = min(max(seen - EPOCH, EPOCH), _TYPICAL_MEMORY)
            radius.typical += (min(mean / unit, 1e3) - radius.typical) * EPOCH / memory
        # A young metric forgets faster, because a service's first minutes are often its wildest.
        radius.peak = max(radius.peak * (1 - EPOCH / min(peak_memory, 2.0 * seen)), peak)
        radius.pending = radius.largest
    radius.largest = radius.total = 0.0


@in_place
def discard(radius: Record, kept_share: float) -> None:
    """Leave a change out of what is ordinary, all but `kept_share` of its size."""
    radius.peak = max(radius.peak, kept_share * max(radius.largest, radius.pending))
    radius.largest = radius.pending = radius.total = radius.ratio = 0.0
