"""Rows to events, for one key. Plain synchronous code that the worker and `detect` share."""

from worker.assembly.plan import Counts
from worker.detection.bodies import metric_names, native_record
from worker.detection.key_state import MAX_STATE_BYTES, STUCK_REASONS, KeyState
from worker.detection.pipeline import Pipeline
from worker.detection.plan import RESTART_REASONS, Observer
from worker.detection.saved import steady_span

__all__ = [
    "MAX_STATE_BYTES",
    "RESTART_REASONS",
    "STUCK_REASONS",
    "Counts",
    "KeyState",
    "Observer",
    "Pipeline",
    "metric_names",
    "native_record",
    "steady_span",
]
