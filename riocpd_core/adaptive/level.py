"""The level of one metric: three windows of it, each against a mean of what came before."""

import math

from riocpd_core.adaptive.layout import LONG, MEDIUM, NOISIER, SETTLING, SHORT, Record, in_place, inlined
from riocpd_core.adaptive.radius import measure, toward
from riocpd_core.adaptive.spread import heldness, pace

_GAIN = 0.25
_SLOPE_GAIN = _GAIN**2 / (2 - _GAIN)
_OFFSET_MEMORY, _RECENT_MEMORY, _LONG_MEMORY = 4, 8, 128

# For the short, medium and long window:
_WHITE_NOISE = (0.55, 0.22, 0.17)  # the mean distance of white noise, in units of its mean move
_WIDTH = (1.0, 1.2, 1.375)  # the radius for each sigma, in mean distances; 1.25 is one standard deviation
_JUMPS = (2.0, 1.4, 1.0)  # the least radius of a held metric, in its usual jumps


@inlined
def short_radius(metric: Record) -> float:
    return float(max(metric.radii[SHORT].value, metric.radii[SHORT + 1].value))


@in_place
def typical_distance(metric: Record, window: int) -> float:
    return float(metric.radii[window].typical + metric.radii[window + 1].typical)


@inlined
def follow_level(metric: Record, median: float, gap: int, watched: bool) -> float:
    """Take the median of the last three values, and return its distance from the line (Holt's linear trend)."""
    age = metric.age
    metric.signed |= median < 0
    error: float = median - metric.level - metric.slope
    # The line gives way slowly to a large error, so that a step stays in view for longer than a burst.
    limit = 0.7 * short_radius(metric) if watched else math.inf
    step = min(max(error, -limit), limit)
    gain, slope_gain = _GAIN, _SLOPE_GAIN
    if age <= SETTLING:  # The gains of a least-squares line through the values so far, with a cautious slope.
        gain = max(gain, 2 * (2 * age - 1) / (age * (age + 1)))
        slope_gain = max(slope_gain, 6 / (age * (age + 1) + 60)) if age > 1 else 0.0
    metric.level += metric.slope + gain * step
    metric.slope += slope_gain * step / gap
    metric.offset = metric.offset + (error - metric.offset) / _OFFSET_MEMORY if age > _RECENT_MEMORY else 0.0
    metric.recent_mean = toward(metric.recent_mean, median, age, _RECENT_MEMORY)
    metric.long_mean = toward(metric.long_mean, median, age, _LONG_MEMORY)
    if age == 1:  # Exactly, however far away the old level was.
        metric.level = metric.recent_mean = metric.long_mean = median
    return error


@inlined
def measure_level(metric: Record, error: float, watched: bool) -> None:
    drift = metric.recent_mean - metric.long_mean
    measure(metric.radii[SHORT + (error < 0)], abs(error), watched)
    measure(metric.radii[MEDIUM + (metric.offset < 0)], abs(metric.offset), watched)
    measure(metric.radii[LONG + (drift < 0)], abs(drift), watched)


@in_place
def set_level_radii(metric: Record, settings: Record, least: float) -> None:
    """Each is the widest of what normal noise would reach, what the metric has reached, and the least that counts."""
    noise = max(metric.usual_noise, metric.long_noise, pace(metric))
    youth = 1 + 40 / max(metric.seen * (1 - metric.repeats), 20)
    jump = heldness(metric) * metric.jump
    for index in range(NOISIER):
        radius, opposite, window = metric.radii[index], metric.radii[index ^ 1], index // 2
        typical = max(radius.typical + opposite.typical, _WHITE_NOISE[window])
        normal = settings.sigmas * _WIDTH[window] * typical * noise
        reached = settings.margin * max(radius.peak, opposite.peak / 2)
        radius.value = max(youth * max(normal, reached), least, _JUMPS[window] * jump)


@in_place
def erraticness(metric: Record) -> float:
    """0 if its peaks are those of normal noise, or it never moved; 1 if they are twice that, or it holds its values."""
    if metric.jump == 0:
        return 0.0
    ordinary = 7 * max(typical_distance(metric, SHORT), 0.5) * max(metric.long_noise, metric.usual_noise)
    peak = max(metric.radii[SHORT].peak, metric.radii[SHORT + 1].peak)
    return 1.0 if peak >= 2 * ordinary else float(max(heldness(metric), peak / ordinary - 1))
