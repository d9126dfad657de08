"""What one value does to its metric."""

import math

from riocpd_core.adaptive.correlation import follow_surprise
from riocpd_core.adaptive.layout import (
    DISTANCES,
    EPOCH,
    LONG,
    LOOSER,
    NOISIER,
    REARRANGED,
    SETTLING,
    STEADIER,
    TINY,
    WARM_UP,
    Record,
    in_place,
    inlined,
)
from riocpd_core.adaptive.level import (
    erraticness,
    follow_level,
    measure_level,
    set_level_radii,
    short_radius,
    typical_distance,
)
from riocpd_core.adaptive.radius import discard, learn
from riocpd_core.adaptive.spread import (
    end_spread_epoch,
    follow_spread,
    heldness,
    measure_spread,
    pace,
    set_noise_floor,
)

_HABIT_MEMORY = 2000
_OLDEST = 2**30
_ROUNDING = 1e-14


@inlined
def observe(metric: Record, value: float) -> None:
    repeated = value == metric.last
    gap = _bridge_gap(metric, value)
    last, before_last = metric.last, metric.before_last
    metric.before_last, metric.last = last, value
    median = max(min(value, last), min(max(value, last), before_last))  # A spike of one sample never gets through.

    warm = metric.seen >= WARM_UP
    if _has_leapt(metric, abs(median - metric.level - metric.slope), warm):
        restart(metric, 0.0)
    metric.seen = min(metric.seen + 1, _OLDEST)
    metric.age += 1 if metric.age < _OLDEST else 1 - EPOCH
    settled = metric.age > SETTLING
    watched = warm and settled

    follow_spread(metric, 0.0 if repeated or metric.seen == 1 else abs(value - last - metric.slope))
    follow_surprise(metric, value)
    error = follow_level(metric, median, gap, watched)
    if settled or (not warm and metric.age > EPOCH):
        measure_level(metric, error, watched)


@inlined
def digest(metric: Record, settings: Record, floor: Record, crowded: float) -> None:
    """The rest of what a value does, after `observe`."""
    warm, settled = metric.seen > WARM_UP, metric.age > SETTLING
    if settled:
        measure_spread(metric, warm)

    if metric.age % EPOCH == 0:
        end_spread_epoch(metric)
        metric.habit *= 1 - EPOCH / _HABIT_MEMORY
        if settled or not warm:
            looser = metric.radii[LOOSER]
            if looser.largest > looser.pending:  # It rises slowly, and must not push its own radius ahead of it.
                looser.pending = 0.0
            for index in range(DISTANCES):
                unit = max(metric.noise, pace(metric)) if index < NOISIER else 1.0
                learn(metric.radii[index], metric.seen, unit, settings.peak_memory)
    if metric.age % EPOCH == 0 or not settled:
        _set_radii(metric, settings, floor, crowded)


@in_place
def restart(metric: Record, kept_share: float) -> None:
    """Learn a new normal from the next values. The radii stay."""
    metric.age = 0
    metric.slope = metric.rearranged = 0.0
    metric.misfit = metric.own_power = metric.peer_power = 1.0
    for index in range(DISTANCES):
        discard(metric.radii[index], kept_share)


@inlined
def _has_leapt(metric: Record, distance: float, warm: bool) -> bool:
    """Whether a metric that is still learning its normal has left it, as when a burst ends or a service starts."""
    if warm:
        return bool(6 <= metric.age < SETTLING and distance > 1.5 * short_radius(metric))
    return bool(distance > 30 * max(metric.noise, metric.jump))


@inlined
def _bridge_gap(metric: Record, value: float) -> int:
    """Carry the metric over the samples that it missed, and return how many samples ago its last value came."""
    gap: int = metric.missed + 1
    metric.missed = 0
    if metric.seen == 0:
        metric.last = metric.before_last = metric.level = value
        metric.usual_gap = metric.misfit = metric.own_power = metric.peer_power = 1.0
    elif 1 < gap <= 16 * metric.usual_gap:
        drift = metric.slope * (gap - 1)
        metric.last += drift
        metric.before_last += drift
        metric.level += drift
    elif gap > 1 and typical_distance(metric, LONG) > 0.35:  # One that wanders may be anywhere by now.
        metric.last = metric.before_last = value
        restart(metric, 0.0)
    metric.usual_gap += (min(gap, 4 * metric.usual_gap) - metric.usual_gap) / 16
    return gap


@in_place
def _set_radii(metric: Record, settings: Record, floor: Record, crowded: float) -> None:
    # Where noise can be measured it is the yardstick, whatever the offset. A held metric has only its level.
    # In a key crowded with erratic metrics, small relative moves of the others are routine too.
    held = heldness(metric)
    relative = max(floor.relative, (held + 2 * crowded * (1 - held)) * floor.default_relative, _ROUNDING)
    least = min(max(relative * abs(metric.level), floor.absolute, TINY), 1 / TINY)
    metric.erratic = erraticness(metric)
    set_noise_floor(metric, least)
    set_level_radii(metric, settings, least)

    # What normal noise reaches. Repeated values leave a window fewer independent ones, and a short reference is rough.
    sigmas, radii, rows = settings.sigmas, metric.radii, max(metric.reference_rows, 32)
    radii[NOISIER].value = 0.2 * sigmas * (1 + metric.repeats)
    radii[STEADIER].value = 0.23 * sigmas * (1 + metric.repeats)
    radii[LOOSER].value = 0.165 * sigmas * math.sqrt(1 + 10 / rows + (settings.choice / rows) ** 2)
    radii[REARRANGED].value = math.sqrt(metric.peer_count) + 0.8 * sigmas
    for index in range(NOISIER, DISTANCES):
        radius = radii[index]
        # These distances are logarithms or bounded, so their tails are shorter than those of level.
        radius.value = max(radius.value, 0.75 * settings.margin * radius.peak, 2.5 * radius.typical)
