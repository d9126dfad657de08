"""One number for the key from the ratios of its metrics: 1 is the edge of the ordinary."""

import math

from riocpd_core.adaptive.layout import DISTANCES, EPOCH, LOOSER, NOISIER, Record, Records, in_place
from riocpd_core.adaptive.radius import learn, measure


@in_place
def set_bars(key: Record, metrics: Records, settings: Record) -> None:
    """Once an epoch. Among many erratic metrics one is always doing something new, so ask for more, or for company."""
    erratic = 0.0
    for i in range(len(metrics)):
        erratic += metrics[i].erratic
    key.wariness *= 1 - EPOCH / settings.wary_memory
    wary = 1 + settings.wariness * key.wariness * min(erratic / 4, 1.0)
    key.lone_bar = wary * max(erratic, 1.0) ** settings.crowding
    youth = max(1.0, settings.young / key.samples)
    if key.samples > settings.young:
        learn(key.joint, key.samples, 1.0, settings.peak_memory)
    else:
        key.joint.largest = 0.0
    # Well-behaved metrics weigh more, because they may all be one metric in disguise.
    size = math.sqrt(4 + settings.j_tame * (len(metrics) - erratic) + settings.j_wild * erratic)
    key.joint.value = max(settings.joint_bar * wary * youth * size, settings.j_margin * key.joint.peak)


@in_place
def weigh(key: Record, metrics: Records, settings: Record) -> float:
    """The stronger of two cases: the metric that is furthest out, and the levels of all metrics together."""
    lone = joint = 0.0
    for i in range(len(metrics)):
        metric = metrics[i]
        level = other = 0.0
        for index in range(DISTANCES):
            radius = metric.radii[index]
            if not (settings.level if index < NOISIER else settings.spread if index < LOOSER else settings.correlation):
                radius.ratio = 0.0
            elif index < NOISIER:
                level = max(level, radius.ratio)
            else:
                other = max(other, radius.ratio)
        level = min(level, metric.seen / settings.cap_age)  # A short history can only make a value so surprising.
        lone = max(lone, level, other)
        if level > settings.hinge:
            joint += (math.log(min(level, settings.cap) / settings.hinge) / -math.log(settings.hinge)) ** 2
    if key.quiet == 0:
        measure(key.joint, math.sqrt(joint), joint < 0)
    return float(max(lone / key.lone_bar, math.sqrt(joint) / key.joint.value))
