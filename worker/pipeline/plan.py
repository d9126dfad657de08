"""What all keys of one detector share."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from riocpd_core import Detector, DetectorConfig
from worker.inputs.selection import Selection
from worker.settings import Settings

RESTART_REASONS = ("metrics_replaced", "state_too_large")

Values = Mapping[str, float | None]

Observer = Callable[[str, int, Values, Detector], None]
"""Called with the stream, the time, the sample and the detector that has just taken it."""


@dataclass(slots=True)
class Counts:
    """Totals over all keys since the process started."""

    samples: int = 0
    points: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    """Points and samples that were given up without a `RejectedError`, by reason."""
    restarts: Counter[str] = field(default_factory=Counter)


class Plan:
    def __init__(self, selection: Selection, settings: Settings, counts: Counts, observer: Observer | None) -> None:
        self.selection = selection
        self.config: DetectorConfig = selection.settings.detector_config(settings.detector)
        self.limits = settings.limits
        self.max_metrics = settings.limits.max_metrics
        self.counts = counts
        self.observer = observer
        self.filters_metrics = bool(selection.settings.metrics)
