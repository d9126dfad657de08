"""The per-key pipeline: rows in, events out. Plain synchronous code that the worker and `detect` share."""

from worker.pipeline.bodies import metric_names, native_record
from worker.pipeline.key_state import MAX_STATE_BYTES, STUCK_REASONS, KeyState
from worker.pipeline.pipeline import Pipeline
from worker.pipeline.plan import RESTART_REASONS, Counts, Observer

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
]
