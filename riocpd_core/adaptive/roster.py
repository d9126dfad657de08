"""What detectors with the same settings and metric names share, so that each key costs only its own state."""

import fnmatch
import operator
import struct
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakValueDictionary

from riocpd_core.adaptive.tuning import Tuning, make_plan
from riocpd_core.config import DetectorConfig, MetricRule

_NO_RULE = MetricRule()
_END = b"\xff"  # never part of UTF-8


class Roster:
    """Sorted metric names, and the settings that apply to them. Never changed once made."""

    __slots__ = ("__weakref__", "config", "encoded", "names", "pack", "pick", "plan", "rules", "slots", "tuning")

    def __init__(self, config: DetectorConfig, tuning: Tuning, encoded: bytes) -> None:
        self.config, self.tuning, self.encoded = config, tuning, encoded
        self.names = names = tuple(name.decode(errors="surrogatepass") for name in encoded.split(_END)[:-1])
        self.slots = {name: slot for slot, name in enumerate(names)}
        self.rules = tuple(_find_rule(config, name) for name in names)
        self.plan = make_plan(config, tuning, self.rules)
        self.pack = struct.Struct(f"=q{len(names)}d").pack
        self.pick: Callable[[Mapping[str, Any]], Any] = (
            operator.itemgetter(*names) if len(names) > 1 else lambda values: [values[name] for name in names]
        )


# A roster keeps its config and tuning alive, so their ids cannot be reused while it is in here.
_IN_USE: WeakValueDictionary[tuple[int, int, bytes], Roster] = WeakValueDictionary()
_NEWEST: deque[Roster] = deque(maxlen=32)  # kept alive, for callers that load one detector at a time


def find_roster(config: DetectorConfig, tuning: Tuning, encoded_names: bytes) -> Roster:
    identity = id(config), id(tuning), encoded_names
    roster = _IN_USE.get(identity)
    if roster is None:
        roster = _IN_USE[identity] = Roster(config, tuning, encoded_names)
        _NEWEST.append(roster)
    return roster


def encode_names(names: list[str]) -> bytes:
    return b"".join(name.encode(errors="surrogatepass") + _END for name in names)


def _find_rule(config: DetectorConfig, name: str) -> MetricRule:
    matches = (rule for pattern, rule in config.rules.items() if name == pattern or fnmatch.fnmatchcase(name, pattern))
    return next(matches, _NO_RULE)
