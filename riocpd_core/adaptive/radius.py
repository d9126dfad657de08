"""A radius: how far a distance ordinarily goes, learned from its own history."""

from riocpd_core.adaptive.layout import EPOCH, WARM_UP, Record
from riocpd_core.compiled import compiled

_TYPICAL_MEMORY = 512
_LARGEST_RATIO = 1e6


@compiled
def measure(radius: Record, distance: float) -> float:
    """Note a distance, and return it as a multiple of the radius."""
    radius.total += distance
    radius.largest[0] = max(radius.largest[0], distance)
    return 0.0 if distance == 0 else float(min(distance / radius.value, _LARGEST_RATIO))


@compiled
def learn(radius: Record, seen: int, unit: float, margin: float, settings: Record) -> None:
    """End an epoch."""
    mean = radius.total / EPOCH
    oldest = radius.largest[2]
    if seen > WARM_UP:
        mean = min(mean, radius.value)
        oldest = min(oldest, settings.growth * radius.value)
    else:
        oldest = max(oldest, radius.largest[0]) if seen > EPOCH else 0.0
    if unit > 0 and seen > EPOCH:
        radius.typical += (min(mean / unit, 1e3) - radius.typical) * EPOCH / min(seen - EPOCH, _TYPICAL_MEMORY)
    radius.peak = max(radius.peak * (1 - EPOCH / min(settings.peak_memory, 2.0 * seen)), oldest)
    radius.largest[2] = radius.largest[1]
    radius.largest[1] = radius.largest[0] if seen > EPOCH else 0.0
    radius.largest[0] = radius.total = 0.0


@compiled
def discard(radius: Record, habit: float) -> None:
    """Keep a reported change out of the radius, unless such changes have become a habit."""
    radius.peak = max(radius.peak, habit * max(radius.largest[0], radius.largest[1], radius.largest[2]))
    radius.largest[0] = radius.largest[1] = radius.largest[2] = radius.total = 0.0
