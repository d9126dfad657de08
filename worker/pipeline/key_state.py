"""Everything that one detector knows of one key."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from riocpd_core import Detector, create_detector, load_detector
from riocpd_core.errors import CorruptStateError, NewerStateError, SampleError
from worker.inputs.native import decode_native
from worker.outputs.events import Event, build_event
from worker.pipeline.plan import Plan
from worker.pipeline.timeline import Sample, Timeline
from worker.rows import NATIVE_ROW, RejectedError, stream_id

MAX_STATE_BYTES = 950_000
STUCK_REASONS = ("late", "time_jump", "too_many_metrics", "too_many_series", "no_values", "sparse")


def native_record(body: bytes) -> bytes | None:
    """The record that a native row was made from. None for a row of points."""
    return body[1:] if body and body[0] == NATIVE_ROW else None


class KeyState:
    def __init__(self, plan: Plan, key: str) -> None:
        self._plan = plan
        self.key = key
        self.detector_name = plan.selection.name
        self.detector: Detector = create_detector(plan.config)
        self._timeline = Timeline()
        self.status_reason = ""

    @property
    def status(self) -> Literal["warming", "active", "stuck"]:
        return "active" if self.detector.is_warm else "warming"

    @property
    def interval_us(self) -> int:
        return self._timeline.spacing_us

    @property
    def memory_bytes(self) -> int:
        return self.detector.memory_bytes + 500

    def apply(self, time_us: int, body: bytes) -> Sequence[Event]:
        record = decode_native(body[1:], 128)
        values = {name: value for name, value in record.metrics.items() if value is not None}
        return self._take(Sample(time_us, values, record.labels or {}))

    def apply_block(
        self,
        times_us: NDArray[np.int64],
        names: Sequence[str],
        values: NDArray[np.float64],
        labels: Mapping[str, str],
        trace: NDArray[np.float64] | None = None,
    ) -> list[Event]:
        events: list[Event] = []
        for index, (time_us, row) in enumerate(zip(times_us.tolist(), values.tolist(), strict=True)):
            present = {name: value for name, value in zip(names, row, strict=True) if math.isfinite(value)}
            try:
                events += self._take(Sample(time_us, present, dict(labels)))
            except RejectedError as refusal:
                self._plan.counts.dropped[refusal.reason] += 1
            if trace is not None:
                trace[index] = self.detector.score, self.detector.threshold
        return events

    def flush(self) -> Sequence[Event]:
        return self._detect(self._timeline.flush(self._plan.counts.dropped))

    def to_bytes(self) -> bytes:
        return b"\x01" + msgspec.msgpack.encode((self._timeline, self.detector.to_bytes()))

    @classmethod
    def from_bytes(cls, plan: Plan, key: str, data: bytes) -> Self:
        if data[:1] > b"\x01":
            raise NewerStateError("the state was written by a later release")
        state = cls(plan, key)
        try:
            state._timeline, detector = msgspec.msgpack.decode(data[1:], type=tuple[Timeline, bytes])
        except msgspec.DecodeError as error:
            raise CorruptStateError(str(error)) from None
        state.detector = load_detector(detector, plan.config)
        return state

    def _take(self, sample: Sample) -> Sequence[Event]:
        samples = self._timeline.admit(sample, self._plan.counts.dropped)
        self._plan.counts.samples += 1
        return self._detect(samples)

    def _detect(self, samples: list[Sample]) -> list[Event]:
        events = []
        for time_us, values, labels in samples:
            try:
                change = self.detector.update(values, time_us)
            except SampleError:
                self._plan.counts.dropped["too_many_metrics"] += 1
                continue
            if self._plan.observer:
                self._plan.observer(stream_id(self.detector_name, self.key), time_us, values, self.detector)
            if change:
                events.append(build_event(self.detector_name, self.key, labels, change))
        return events
