"""The constants that recorded telemetry chose, and the settings in the form that the kernel reads."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np

from riocpd_core.adaptive.layout import BLOCK, STORED_UNIT, Buffer
from riocpd_core.config import DetectorConfig, MetricRule

_USUAL_INTERVAL = 10_000


@dataclass(frozen=True)
class Tuning:
    """Not public settings. `benchmarks.detection.holdout` varies them."""

    margin: float = 1.5
    """A radius is at least this many times the largest ordinary distance."""
    peak_memory: float = 3000.0
    """Samples for which that distance is remembered, at the default false alarm interval."""
    crowding: float = 0.8
    """Among K erratic metrics, one alone must reach K to this power times its radius."""
    joint_bar: float = 0.95
    """Scales the radius of several metrics' levels together."""
    wariness: float = 0.5
    """How much each recent change but the first widens the radii of a key with erratic metrics."""
    held_floor: float = 0.02
    """The least relative change of a metric that mostly repeats its value."""


SETTINGS = np.dtype(
    [(field.name, "f8") for field in fields(Tuning)]
    + [("sigmas", "f8"), ("choice", "f8"), ("log_euclidean", "?"), ("correlation", "?")],
    align=True,
)
SETTINGS_BYTES = SETTINGS.itemsize

FLOOR = np.dtype([("absolute", "f8"), ("relative", "f8"), ("default_relative", "f8")])
"""The least radius of one metric's level."""

# Windows blur a step, so the radius stays below a rule's minimum. The rule itself is applied to the finished change.
_BLUR = 0.6


def make_plan(config: DetectorConfig, tuning: Tuning, rules: Sequence[MetricRule]) -> Buffer:
    """One `SETTINGS`, then one `FLOOR` for each metric."""
    settings = np.zeros(1, SETTINGS)
    for name, value in asdict(tuning).items():
        settings[name] = value
    caution = config.false_alarm_interval / _USUAL_INTERVAL
    settings["margin"] *= caution**0.06
    settings["peak_memory"] = max(tuning.peak_memory * caution, 100)
    # About the largest of that many standard normal values. Few metrics do not narrow it: their radii are no surer.
    settings["sigmas"] = math.sqrt(2 * math.log(config.false_alarm_interval * max(len(rules), 4)))
    # Peers picked from many metrics look more related than they are, until the reference is much longer than this.
    settings["choice"] = 28 * math.log(max(len(rules) / BLOCK, 1))
    settings["log_euclidean"] = config.metric == "log_euclidean"
    # Level and spread are always followed, as a change of one that went unnoticed would pass for another kind.
    settings["correlation"] = "correlation" in config.kinds
    floors = [
        (
            _BLUR * rule.min_change * STORED_UNIT,
            _BLUR * (rule.min_relative_change or 0.0),
            tuning.held_floor if rule.min_relative_change is None else 0.0,
        )
        for rule in rules
    ]
    return np.concatenate([settings.view(np.uint8), np.array(floors, FLOOR).view(np.uint8)])
