"""The spread of one metric: the logarithm of its recent noise, against its usual noise."""

from riocpd_core.adaptive.layout import EPOCH, NOISIER, SETTLING, STEADIER, TINY, WARM_UP, Record, in_place, inlined
from riocpd_core.adaptive.radius import measure, quick_log, toward

HELD = 0.5
"""A metric that repeats more of its values than this is held: scraped slowly, coarse, or mostly zero."""

_SHORT_MEMORY, _MEMORY, _REPEATS_MEMORY, _LONG_MEMORY = 12, 64, 256, 1024
_LARGEST_MOVE = 5.0  # in units of noise, so that a spike or a step adds little


@in_place
def heldness(metric: Record) -> float:
    return float(min(max(4 * (metric.repeats - HELD), 0.0), 1.0))


@in_place
def pace(metric: Record) -> float:
    """Stands in for the noise of a curve that has next to none."""
    return float(abs(metric.slope) / 4)


@inlined
def size_ratio(metric: Record) -> float:
    """How much a positive metric grew lately. Its noise often grows with it, as over a day's traffic."""
    if metric.signed:
        return 1.0
    cushion = 8 * (metric.usual_noise + metric.noise_floor) + TINY
    return float(min(max((metric.recent_mean + cushion) / (metric.long_mean + cushion), 1e-3), 1e3))


@inlined
def follow_spread(metric: Record, move: float) -> None:
    if metric.seen > 1:
        metric.repeats = toward(metric.repeats, 0.0 if move else 1.0, metric.seen - 1, _REPEATS_MEMORY)
    if move > 0 and (metric.last_move == 0 or metric.repeats < HELD):
        if metric.jump > 0:
            metric.jump += (min(move, 3 * metric.jump) - metric.jump) / 8
        else:  # One spike says nothing of the usual jump, so wait for a second.
            metric.jump = -move if metric.jump == 0 else min(move, -metric.jump)
    limit = _LARGEST_MOVE * (metric.usual_noise + metric.noise_floor)
    metric.short_noise += (min(move, limit) - metric.short_noise) * (1 / _SHORT_MEMORY)
    if metric.age <= SETTLING:
        # The old noise is no guide. A spike makes two large moves, so believe what a third bears out.
        limit = 2 * metric.move_before_last
    if metric.age <= 3:
        metric.noise = min(move, limit)
    else:
        metric.noise = toward(
            metric.noise, min(move, max(limit, _LARGEST_MOVE * metric.noise)), metric.age - 2, _MEMORY
        )
    if metric.age <= SETTLING:
        metric.usual_noise = metric.pending_noise = metric.short_noise = metric.noise
    metric.move_before_last, metric.last_move = metric.last_move, move


@inlined
def measure_spread(metric: Record, watched: bool) -> None:
    """Only the part of a change that the metric's size does not explain counts."""
    recent, usual = metric.short_noise + metric.noise_floor, metric.usual_noise + metric.noise_floor
    growth = recent / usual
    if recent > usual:
        measure(metric.radii[NOISIER], quick_log(min(growth, 1e3) / max(size_ratio(metric), 1.0)), watched)
    elif metric.repeats < HELD:
        measure(metric.radii[STEADIER], quick_log(min(size_ratio(metric), 1.0) / max(growth, 1e-3)), watched)


@in_place
def end_spread_epoch(metric: Record) -> None:
    metric.usual_noise = metric.pending_noise if metric.seen > WARM_UP else metric.noise
    metric.pending_noise = metric.noise
    weight = EPOCH / min(max(metric.seen, EPOCH), _LONG_MEMORY)
    metric.long_noise += weight * (max(metric.noise, pace(metric)) - metric.long_noise)


@in_place
def set_noise_floor(metric: Record, least: float) -> None:
    metric.noise_floor = max(least / 5, pace(metric), metric.long_noise / 50, 0.3 * heldness(metric) * metric.jump)
