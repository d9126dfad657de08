"""Which detectors there are, and which metrics and labels each of them takes."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import translate
from functools import lru_cache

from riocpd_core.errors import ConfigError
from worker.settings import Settings
from worker.settings.inputs import NamedDetector

DEFAULT_DETECTOR = "default"


class Patterns:
    """Glob patterns. Text matches if it fits a plain one (or there is none), and none that starts with `!`."""

    def __init__(self, patterns: Sequence[str]) -> None:
        wanted = "|".join(translate(pattern) for pattern in patterns if not pattern.startswith("!"))
        unwanted = "|".join(translate(pattern[1:]) for pattern in patterns if pattern.startswith("!"))
        self._match = re.compile((f"(?!{unwanted})" if unwanted else "") + f"(?:{wanted})").match

    def __contains__(self, text: str) -> bool:
        return self._match(text) is not None


class Selection:
    """One detector's settings, ready to test names and labels against."""

    def __init__(self, settings: NamedDetector) -> None:
        self.settings = settings
        self.name = settings.name
        self.takes_metric = lru_cache(maxsize=8192)(Patterns(settings.metrics).__contains__)
        self._matchers = [(label, Patterns(patterns)) for label, patterns in settings.match.items()]

    def takes_topic(self, topic: str) -> bool:
        return not self.settings.topics or topic in self.settings.topics

    def takes_labels(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(label, "") in patterns for label, patterns in self._matchers)

    def event_labels(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Of a whole sample, all of whose labels pass unless the detector names some."""
        wanted = self.settings.labels
        return dict(labels) if wanted is None else {name: labels[name] for name in wanted if name in labels}


def selections(settings: Settings) -> list[Selection]:
    names = [detector.name for detector in settings.detectors]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ConfigError(f"setting detectors: two are named {twice!r}")
    return [Selection(detector) for detector in settings.detectors or [NamedDetector(name=DEFAULT_DETECTOR)]]
