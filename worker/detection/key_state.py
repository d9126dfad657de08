"""Everything that one detector knows of one key."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from riocpd_core import MAX_METRICS, Change, Detector, SampleError, create_detector
from worker.assembly.assembler import Assembler
from worker.assembly.draft import Draft
from worker.assembly.saved import SavedAssembler
from worker.assembly.timeline import Sample, Timeline
from worker.detection.bodies import feeds_a_host, read_native, unreadable
from worker.detection.events import build_event
from worker.detection.plan import Plan, Values
from worker.detection.saved import KeyParts, encode_state
from worker.detection.tracing import Tracing
from worker.inputs.json_text import DECODE_ERRORS
from worker.inputs.native import check_labels, check_metric_count, check_names, decode_plain
from worker.model.events import Event
from worker.model.rows import NATIVE_ROW, POINTS_ROWS, RejectedError, stream_id

MAX_STATE_BYTES = 950_000
"""Of a key without its series, which have limits of their own."""
STUCK_REASONS = ("late", "time_jump", "too_many_metrics", "too_many_series", "no_values", "sparse")

_FITS_BESIDE_ANY_DETECTOR = 100_000
_TEXTS_THAT_ALWAYS_FIT = _FITS_BESIDE_ANY_DETECTOR // 270
_STUCK_AFTER = 20
"""Samples in a row that did not reach the detector."""
_SPARSE_AFTER = 1000
_REPLACED_AFTER = 100
_OWN_BYTES = 600


class KeyState:
    """Its events and its bytes depend on its rows alone."""

    __slots__ = (
        "_assembler",
        "_failures",
        "_labels",
        "_plan",
        "_timeline",
        "_trouble",
        "detector",
        "key",
        "last_values",
    )

    def __init__(self, plan: Plan, key: str, parts: KeyParts | None = None) -> None:
        self._plan = plan
        self.key = key
        parts = parts or KeyParts(create_detector(plan.config), Timeline())
        self.detector, self._timeline, assembler, self._failures, self._trouble = parts
        self._assembler = Assembler(plan, key, assembler) if assembler else None
        self.last_values: Values | None = None
        """Set it to an empty mapping to have the last sample kept here."""
        self._labels: Mapping[str, str] | None = None

    @property
    def detector_name(self) -> str:
        return self._plan.selection.name

    @property
    def status(self) -> Literal["warming", "active", "stuck"]:
        return "stuck" if self.status_reason else "active" if self.detector.is_warm else "warming"

    @property
    def status_reason(self) -> str:
        """One of `STUCK_REASONS`, or empty."""
        if self._failures >= _STUCK_AFTER:
            return self._trouble
        if self._assembler and (reason := self._assembler.stuck_reason):
            return reason
        return "sparse" if self.detector.samples_seen >= _SPARSE_AFTER and not self.detector.is_warm else ""

    @property
    def interval_us(self) -> int:
        """The usual spacing of its samples; 0 until that is known."""
        return max(self._timeline.spacing_us, self._assembler.interval_us if self._assembler else 0)

    @property
    def held_samples(self) -> int:
        """Those that wait for later ones to confirm their time."""
        return len(self._timeline.held)

    @property
    def heard_us(self) -> int:
        """The time of the row that completed its last sample; -1 before the first. Refused times do not move it."""
        return self._assembler.sampled_at_us if self._assembler else self._timeline.last_us

    def labels(self) -> dict[str, str]:
        """Of the sample that the last row completed."""
        if self._assembler:
            return self._assembler.labels()
        return dict(sorted(self._plan.selection.event_labels(self._labels or {}).items()))

    @property
    def memory_bytes(self) -> int:
        held = sum(300 + 120 * (len(values) + len(labels)) for _, values, labels in self._timeline.held)
        return _OWN_BYTES + self.detector.memory_bytes + held + (self._assembler.memory_bytes if self._assembler else 0)

    def apply(self, time_us: int, body: bytes) -> Sequence[Event]:
        """Raises `RejectedError` for a refused sample. Refused points are only counted."""
        layout = body[0] if body else 0
        if layout != NATIVE_ROW:
            if layout in POINTS_ROWS:
                assembler = self._assembler or self._new_assembler(body)
                return self._take_drafts(assembler, assembler.add(time_us, body))
            raise unreadable(body)
        try:
            record = decode_plain(body[1:])
        except DECODE_ERRORS:
            record = read_native(body)
        plan = self._plan
        values, self._labels = record.metrics, record.labels
        if plan.filters_metrics:
            values = {name: value for name, value in values.items() if plan.selection.takes_metric(name)}
        if not self._timeline.step(time_us):
            return self._admit(time_us, values, record.labels or {})
        change = self._update(time_us, values)
        plan.counts.samples += 1
        return () if change is None else (self._event(change, plan.selection.event_labels(record.labels or {})),)

    def apply_block(
        self,
        times_us: NDArray[np.int64],
        names: Sequence[str],
        values: NDArray[np.float64],
        labels: Mapping[str, str],
        trace: NDArray[np.float64] | None = None,
        expected: NDArray[np.float64] | None = None,
    ) -> list[Event]:
        """Whole samples, with the result of the same native records one by one. Refused ones are only counted.

        `trace`, of shape (samples, 2), receives the score and threshold of each that reached the detector in this
        call, and NaN for the rest. `expected`, of shape (samples, len(names), 2), receives their ranges likewise.
        """
        plan = self._plan
        ranges = expected
        if expected is not None:
            expected[:] = math.nan
        if plan.filters_metrics:
            columns = [column for column, name in enumerate(names) if plan.selection.takes_metric(name)]
            names, values = [names[column] for column in columns], values[:, columns]
            ranges = None if expected is None else expected.take(columns, axis=1)
        check_metric_count(names, plan.max_metrics)
        check_names("metric", names, plan.limits)
        labels = plan.selection.event_labels(labels)
        check_labels(labels, plan.limits)
        self._labels = labels
        if trace is not None:
            trace[:] = math.nan
        tracing = Tracing(names, trace, ranges)
        empty_rows = [*np.flatnonzero(~np.isfinite(values).any(axis=1)).tolist(), len(values)]
        events: list[Event] = []
        held_rows: dict[int, int] = {}
        row = 0
        while row < len(values):
            first, next_empty = row, empty_rows[bisect_left(empty_rows, row)]
            row = self._timeline.step_through(times_us, row, next_empty)
            if row > first:
                run = slice(first, row)
                changes = self._update_many(times_us[run], names, values[run], tracing.part(run))
                events += [self._event(change, labels) for change in changes]
                continue
            try:
                if row == next_empty:
                    raise RejectedError("no_metrics", "the row holds no value")
                time_us = int(times_us[row])
                held_rows.setdefault(time_us, row)
                released = self._release(time_us, dict(zip(names, values[row].tolist(), strict=True)), labels)
            except RejectedError as refusal:
                plan.counts.dropped[refusal.reason] += 1
                released = []
            for sample in released:
                events += self._detect([sample])
                if sample.time_us in held_rows:
                    tracing.note(held_rows[sample.time_us], self.detector)
            row += 1
        if expected is not None and plan.filters_metrics:
            expected[:, columns] = ranges
        return events

    def flush(self) -> Sequence[Event]:
        """At the end of the data, take what still waits."""
        events = self._detect(self._timeline.flush(self._plan.counts.dropped))
        if self._assembler:
            events += self._take_drafts(self._assembler, self._assembler.end())
        return events

    def to_bytes(self) -> bytes:
        assembler = self._assembler.saved() if self._assembler else None
        data = self._encode(assembler)
        if len(data) > MAX_STATE_BYTES and len(self._encode(None)) > MAX_STATE_BYTES:
            # The limits on each part keep a key below this, unless it fills them all at once or history is unbounded.
            self._timeline.drop_held(self._plan.counts.dropped)
            self._restart("state_too_large")
            data = self._encode(assembler)
        return data

    def _encode(self, assembler: SavedAssembler | None) -> bytes:
        return encode_state(
            KeyParts(self.detector, self._timeline, assembler, self._failures, self._trouble), self._plan
        )

    def _new_assembler(self, body: bytes) -> Assembler:
        is_of_host = not self.detector.samples_seen and feeds_a_host(body)
        self._assembler = Assembler(self._plan, self.key, SavedAssembler(is_of_host=is_of_host))
        if is_of_host:
            self.detector = self._new_detector()
        return self._assembler

    def _take_drafts(self, assembler: Assembler, drafts: Iterable[Draft]) -> list[Event]:
        events = []
        counts = self._plan.counts
        for draft in drafts:
            try:
                change = self._update(draft.centre_us, self._make_room(draft))
            except RejectedError as refusal:
                counts.dropped[refusal.reason] += 1
                continue
            counts.samples += 1
            if change is not None:
                if assembler.replicas.explains(change, draft.interval_us):
                    change = replace(change, severity="info")
                events.append(self._event(change, assembler.labels()))
        return events

    def _make_room(self, draft: Draft) -> Values:
        """The draft's values that the detector can take. New metrics wait until it has forgotten old ones."""
        values, known, most = draft.values, self.detector.names, self._plan.max_metrics
        if len(values) + len(known) > most and len(new := values.keys() - known) > most - len(known):
            surplus = [name for name in values if name in new][max(most - len(known), 0) :]
            if len(surplus) < len(values):
                self._plan.counts.reach_limit(self.key, "max_metrics", most)
                self._plan.counts.dropped["too_many_metrics"] += len(surplus)
                values = {name: value for name, value in values.items() if name not in surplus}
        for name in sorted(draft.born & values.keys()) if draft.born else ():
            self.detector.follow_from_zero(name)
        return values

    def _admit(self, time_us: int, values: Values, labels: Mapping[str, str]) -> list[Event]:
        return self._detect(self._release(time_us, values, self._plan.selection.event_labels(labels)))

    def _release(self, time_us: int, values: Values, labels: Mapping[str, str]) -> list[Sample]:
        """The way of a sample that does not simply come next."""
        present = {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
        try:
            released = self._timeline.admit(Sample(time_us, present, dict(labels)), self._plan.counts.dropped)
        except RejectedError as refusal:
            self._fail(refusal.reason)
            raise
        self._plan.counts.samples += 1
        if self._timeline.held and self._shed_held():
            self._fail("too_many_metrics")
        elif not released:
            self._fail("time_jump")
        return released

    def _shed_held(self) -> bool:
        """Drop held samples that the state has no room for. True if there were any."""
        held = self._timeline.held
        if sum(len(values) + 2 * len(labels) for _, values, labels in held) > _TEXTS_THAT_ALWAYS_FIT:
            while self._timeline.held and len(self._encode(None)) > MAX_STATE_BYTES:
                self._timeline.drop_held(self._plan.counts.dropped, 1)
        return self._timeline.held is not held

    def _detect(self, samples: Iterable[Sample]) -> list[Event]:
        events = []
        for time_us, values, labels in samples:
            try:
                if change := self._update(time_us, values):
                    events.append(self._event(change, labels))
            except RejectedError as refusal:
                self._plan.counts.dropped[refusal.reason] += 1
        return events

    def _update(self, time_us: int, values: Values) -> Change | None:
        plan = self._plan
        maintenance = plan.maintenance
        if maintenance.windows and maintenance.end_of(self.detector_name, self.key, self.labels, time_us, time_us):
            # The detector learns nothing of this time, and takes a change that outlasts it for a step.
            self._failures = 0
            return None
        try:
            if plan.max_metrics < MAX_METRICS:
                self._check_new_metrics(values)
            change = self.detector.update(values, time_us)
        except SampleError as error:
            self._fail("too_many_metrics")
            raise RejectedError("too_many_metrics", str(error)) from None
        self._failures = 0
        if self.last_values is not None:
            self.last_values = values
        if plan.observer is not None:
            plan.observer(stream_id(self.detector_name, self.key), time_us, values, self.detector)
        return change

    def _update_many(
        self,
        times_us: NDArray[np.int64],
        names: Sequence[str],
        values: NDArray[np.float64],
        tracing: Tracing,
    ) -> list[Change]:
        plan = self._plan
        changes = []
        is_plain = plan.observer is None and not plan.maintenance.windows
        if is_plain and len({*names, *self.detector.names}) <= plan.max_metrics:
            with suppress(SampleError):
                changes = self.detector.update_many(
                    values, names, times_us, trace=tracing.scores, expected=tracing.ranges
                )
                plan.counts.samples += len(values)
                self._failures = 0
                return changes
        for row, time_us in enumerate(times_us.tolist()):
            try:
                change = self._update(time_us, dict(zip(names, values[row].tolist(), strict=True)))
            except RejectedError as refusal:
                plan.counts.dropped[refusal.reason] += 1
                continue
            plan.counts.samples += 1
            changes += [change] if change else []
            tracing.note(row, self.detector)
        return changes

    def _check_new_metrics(self, values: Values) -> None:
        present = (name for name, value in values.items() if value is not None and math.isfinite(value))
        if (count := len({*present, *self.detector.names})) > self._plan.max_metrics:
            raise SampleError(
                f"the key would have {count} metrics, more than {self._plan.max_metrics} (limits.max_metrics)"
            )

    def _fail(self, reason: str) -> None:
        reason = "late" if reason == "repeated" else reason
        self._failures = self._failures + 1 if reason == self._trouble else 1
        self._trouble = reason
        if reason == "too_many_metrics" and self._failures >= _REPLACED_AFTER and self.detector.samples_seen:
            # The detector forgets old metrics only as it takes samples, so it would refuse the new ones for ever.
            self._restart("metrics_replaced")

    def _restart(self, reason: str) -> None:
        self.detector = self._new_detector()
        self._plan.counts.restarts[reason] += 1

    def _new_detector(self) -> Detector:
        is_of_host = self._assembler and self._assembler.is_of_host
        return create_detector(self._plan.host_config if is_of_host else self._plan.config)

    def _event(self, change: Change, labels: Mapping[str, str]) -> Event:
        if change.changed_at > change.detected_at:
            # It began under a clock that was ahead.
            change = replace(change, changed_at=change.detected_at)
        return build_event(self.detector_name, self.key, labels, change)
