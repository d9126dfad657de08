"""One number for the key from the ratios of its metrics: 1 is the edge of the ordinary."""

import math

from riocpd_core.adaptive.layout import DISTANCES, EPOCH, NOISIER, Record, Records, in_place, inlined
from riocpd_core.adaptive.radius import learn, measure

_WARINESS_MEMORY = 2500
_YOUTH = 320
"""Until a key has had this many samples, its joint radius is wider in proportion."""
_JOINT_MARGIN = 1.2
_LEAST_RATIO, _MOST_RATIO = 0.7, 4.0
"""Between these, a metric's part in the joint distance grows with the logarithm of its ratio. At ratio 1 it is 1."""
_VALUES_PER_RATIO = 32
"""A short history can only make a value so surprising."""


@in_place
def set_bars(key: Record, metrics: Records, settings: Record) -> None:
    """Once an epoch. Among many erratic metrics one is always doing something new, so ask for more, or for company."""
    erratic = 0.0
    for i in range(len(metrics)):
        erratic += metrics[i].erratic
    key.wariness *= 1 - EPOCH / _WARINESS_MEMORY
    wary = 1 + settings.wariness * max(key.wariness - 1, 0.0) * min(erratic / 4, 1.0)
    key.lone_bar = wary * max(erratic, 1.0) ** settings.crowding
    if key.samples > _YOUTH:
        learn(key.joint, key.samples, 1.0, settings.peak_memory)
    else:
        key.joint.largest = 0.0
    # Well-behaved metrics widen it more, because they run closer to their radii.
    width = math.sqrt(4 + (len(metrics) - erratic) / 4 + erratic / 10) * max(1.0, _YOUTH / key.samples)
    key.joint.value = max(settings.joint_bar * wary * width, _JOINT_MARGIN * key.joint.peak)


@inlined
def weigh(key: Record, metrics: Records) -> float:
    """The stronger of two cases: the metric that is furthest out, and the levels of all metrics together."""
    lone = squares = 0.0
    for i in range(len(metrics)):
        radii = metrics[i].radii
        level = min(_highest_ratio(radii, 0, NOISIER), metrics[i].seen / _VALUES_PER_RATIO)
        lone = max(lone, max(level, _highest_ratio(radii, NOISIER, DISTANCES)))
        if level > _LEAST_RATIO:
            squares += (1 - math.log(min(level, _MOST_RATIO)) / math.log(_LEAST_RATIO)) ** 2
    key.joint.ratio = 0.0
    measure(key.joint, 0.0 if key.quiet else math.sqrt(squares), watched=True)
    return float(max(lone / key.lone_bar, key.joint.ratio))


@inlined
def _highest_ratio(radii: Records, start: int, stop: int) -> float:
    highest = radii[start].ratio
    for index in range(start + 1, stop):
        highest = max(highest, radii[index].ratio)
    return float(highest)
