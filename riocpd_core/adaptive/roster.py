"""What detectors with the same settings and metric names share."""

import fnmatch
import functools
import math
import operator
import struct
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from riocpd_core.adaptive.tuning import SETTINGS, Tuning
from riocpd_core.config import DetectorConfig, MetricRule

_NO_RULE = MetricRule()


class Roster:
    """Sorted metric names, with the settings in the form that the kernel reads. Never changed once made."""

    __slots__ = ("__weakref__", "config", "encoded", "names", "pack", "pick", "plan", "rules", "slots", "tuning")

    def __init__(self, config: DetectorConfig, tuning: Tuning, names: tuple[str, ...]) -> None:
        self.config, self.tuning, self.names = config, tuning, names
        self.slots = {name: slot for slot, name in enumerate(names)}
        self.rules = tuple(_find_rule(config, name) for name in names)
        self.pick: Callable[[Mapping[str, Any]], Any] = (
            operator.itemgetter(*names) if len(names) > 1 else lambda values: [values[name] for name in names]
        )
        self.pack = struct.Struct(f"{len(names)}d").pack
        self.encoded = b"".join(name.encode(errors="surrogatepass") + _END for name in names)
        settings = np.zeros(1, SETTINGS)
        for name, value in asdict(tuning).items():
            settings[name] = value
        settings["sigmas"] = math.sqrt(2 * math.log(config.false_alarm_interval * max(len(names), 1)))
        settings["log_euclidean"] = config.metric == "log_euclidean"
        for kind in config.kinds:
            settings[kind] = True
        floors = [tuning.held_floor if rule.min_relative_change is None else rule.min_relative_change for rule in self.rules]
        self.plan = np.concatenate([settings.view(np.uint8), np.array(floors, np.float64).view(np.uint8)])


_END = b"\xff"
# A roster keeps its config and tuning alive, so their ids cannot be reused while it is in here.
_SHARED: WeakValueDictionary[tuple[int, int, tuple[str, ...]], Roster] = WeakValueDictionary()


def find_roster(config: DetectorConfig, tuning: Tuning, names: tuple[str, ...]) -> Roster:
    identity = id(config), id(tuning), names
    roster = _SHARED.get(identity)
    if roster is None:
        roster = _SHARED[identity] = Roster(config, tuning, names)
        _keep_alive(roster)
    return roster


@functools.lru_cache(maxsize=64)
def _keep_alive(roster: Roster) -> Roster:
    return roster


def decode_names(encoded: bytes) -> tuple[str, ...]:
    return tuple(name.decode(errors="surrogatepass") for name in encoded.split(_END)[:-1])


def _find_rule(config: DetectorConfig, name: str) -> MetricRule:
    matches = (rule for pattern, rule in config.rules.items() if name == pattern or fnmatch.fnmatchcase(name, pattern))
    return next(matches, _NO_RULE)
