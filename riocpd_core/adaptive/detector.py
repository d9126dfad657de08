"""The detector of profile `adaptive`."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riocpd_core.adaptive.evidence import THRESHOLD
from riocpd_core.adaptive.expected import expected_range
from riocpd_core.adaptive.kernel import CRAMPED, CROSSED, ENDED, PATIENCE, VANISHED, direct_take, take_rows
from riocpd_core.adaptive.layout import WARM_UP, Buffer
from riocpd_core.adaptive.recoveries import next_recovery, take_note
from riocpd_core.adaptive.report import conclude
from riocpd_core.adaptive.roster import encode_names, find_roster
from riocpd_core.adaptive.state import NEW_KEY, key_of, make_room, metrics_of, rearrange, start_from_zero
from riocpd_core.adaptive.stored import calendar_span, decode, encode
from riocpd_core.adaptive.tuning import Tuning
from riocpd_core.change import Change, Range
from riocpd_core.config import DetectorConfig
from riocpd_core.detector import MAX_METRICS, Detector
from riocpd_core.errors import SampleError, TooManyMetricsError
from riocpd_core.geometry import Floats
from riocpd_core.samples import check_samples

_PATIENCE_WHEN_FULL = 64
_TUNING = Tuning()
_NO_TRACE, _NO_RANGES = np.empty((0, 2)), np.empty((0, 0, 2))
_OBJECT_BYTES = 250


class AdaptiveDetector(Detector):
    """A CUSUM of how far a key's metrics lie from what their past, the calendar and their peers make it expect.

    >>> from riocpd_core import create_detector
    >>> from riocpd_core.simulation import Fault, simulate_service
    >>> run = simulate_service(600, [Fault(at=400, kind="correlation", metric="latency_p95")], seed=1)
    >>> [change] = create_detector().update_many(run.values, run.names)
    >>> change.kind, change.metrics[0].name, 400 < change.detected_at < 430
    ('correlation', 'latency_p95', True)
    """

    __slots__ = ("_roster", "_samples", "_state")

    def __init__(self, config: DetectorConfig, tuning: Tuning = _TUNING) -> None:
        self._roster = find_roster(config, tuning, b"")
        self._state: Buffer = NEW_KEY.copy()
        self._samples = 0

    @classmethod
    def from_bytes(cls, data: bytes, config: DetectorConfig) -> Self:
        detector = cls.__new__(cls)
        detector._state, detector._roster = decode(data, config, _TUNING)
        detector._samples = int(key_of(detector._state)["samples"])
        return detector

    def to_bytes(self) -> bytes:
        return encode(self._state, self._roster)

    @property
    def steady_span(self) -> range:
        return calendar_span(self._state, self._roster)

    def update(self, values: Mapping[str, float | None], time: int | None = None) -> Change | None:
        roster = self._roster
        if time is None:
            time = self._samples
        try:
            sample = roster.pack(time, *roster.pick(values)) if len(values) == len(roster.names) else None
        except (KeyError, struct.error):
            sample = None
        if sample is None:
            sample = self._pack_irregular(values, time)
        signals = direct_take()(self._state, self._roster.plan, sample)
        self._samples += 1
        return self._answer(signals) if signals else None

    def update_many(
        self,
        values: ArrayLike,
        names: Sequence[str],
        times: ArrayLike | None = None,
        *,
        trace: NDArray[np.float64] | None = None,
        expected: NDArray[np.float64] | None = None,
    ) -> list[Change]:
        rows, stamps = check_samples(values, names, times, trace, expected, self._samples)
        ranges = _NO_RANGES if expected is None else np.full(expected.shape, np.nan)
        scores = _NO_TRACE if trace is None else np.empty((len(rows), 2))
        may_overflow = len(self._roster.slots.keys() | set(names)) > MAX_METRICS
        before = self._roster, self._samples, self._state.copy() if may_overflow else self._state
        try:
            changes = self._take_block(rows, {name: place for place, name in enumerate(names)}, stamps, scores, ranges)
        except TooManyMetricsError:
            self._roster, self._samples, self._state = before
            raise
        if trace is not None:
            trace[:] = scores
        if expected is not None:
            expected[:] = ranges
        return changes

    def _take_block(
        self, rows: Floats, column_of: dict[str, int], times: NDArray[np.int64], trace: Floats, ranges: Floats
    ) -> list[Change]:
        changes = []
        row = 0
        while row < len(rows):
            roster = self._roster
            strangers = {name: column for name, column in column_of.items() if name not in roster.slots}
            stop = row + _rows_without(rows[row:], list(strangers.values()))
            if stop == row:
                present = [name for name, column in column_of.items() if math.isfinite(rows[row, column])]
                self._admit(present)
                continue
            columns = np.array([column_of.get(name, -1) for name in roster.names], np.int64)
            while row < stop and roster is self._roster:
                part = slice(row, stop)
                taken, signals = take_rows(
                    self._state, roster.plan, rows[part], columns, times[part], trace[part], ranges[part]
                )
                row += taken
                self._samples += taken
                if signals and (change := self._answer(signals)):
                    changes.append(change)
                if signals and len(ranges):  # As `expected` now gives them.
                    for name, band in self.expected.items():
                        ranges[row - 1, column_of[name]] = band.low, band.high
        return changes

    def follow_from_zero(self, name: str) -> None:
        if name not in self._roster.slots:
            self._admit([name])
            start_from_zero(metrics_of(self._state)[self._roster.slots[name]], self._samples)

    def _pack_irregular(self, values: Mapping[str, float | None], time: int) -> bytes:
        """For a sample that has new metrics, lacks some, or is wrong."""
        try:
            struct.pack("=q", time)
            present = {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
        except (TypeError, OverflowError, struct.error) as error:
            raise SampleError(f"a sample needs numbers for values and a 64-bit time: {error}") from error
        if not present.keys() <= self._roster.slots.keys():
            self._admit(present)
        slots = self._roster.slots
        cells = [math.nan] * len(slots)
        for name, value in present.items():
            cells[slots[name]] = value
        return self._roster.pack(time, *cells)

    def _answer(self, signals: int) -> Change | None:
        key, metrics = key_of(self._state), metrics_of(self._state)
        if signals & ENDED:
            take_note(key, metrics)
        change = conclude(key, metrics, self._roster) if signals & CROSSED else None
        if signals & ENDED and change is None:
            change = next_recovery(key, metrics, self.names)
        if signals & CRAMPED:
            self._state = make_room(self._state)
        if signals & VANISHED:
            self._follow(self._heard_within(PATIENCE))
        return change

    def _admit(self, present: Iterable[str]) -> None:
        names = set(present)
        if not all(isinstance(name, str) for name in names):
            raise SampleError("metric names must be strings")
        everyone = names.union(self.names)
        if len(everyone) > MAX_METRICS:
            everyone = names.union(self._heard_within(_PATIENCE_WHEN_FULL))
        if len(everyone) > MAX_METRICS:
            raise TooManyMetricsError(f"a key can have {MAX_METRICS} metrics at most, not {len(everyone)}")
        self._follow(sorted(everyone))

    def _heard_within(self, samples: int) -> list[str]:
        return [self.names[slot] for slot in np.flatnonzero(metrics_of(self._state)["missed"] < samples)]

    def _follow(self, names: list[str]) -> None:
        old = self._roster
        self._state = rearrange(self._state, [old.slots.get(name) for name in names], bool(old.config.time_unit))
        self._roster = find_roster(old.config, old.tuning, encode_names(names))

    @property
    def names(self) -> tuple[str, ...]:
        return self._roster.names

    @property
    def expected(self) -> dict[str, Range]:
        ranges = zip(self.names, map(expected_range, metrics_of(self._state)), strict=True)
        return {name: Range(low, high) for name, (low, high) in ranges if low <= high}

    @property
    def samples_seen(self) -> int:
        return self._samples

    @property
    def is_warm(self) -> bool:
        return self._samples >= WARM_UP and any(seen >= WARM_UP for seen in metrics_of(self._state)["seen"].tolist())

    @property
    def score(self) -> float:
        return float(key_of(self._state)["score"])

    @property
    def threshold(self) -> float:
        return THRESHOLD

    @property
    def memory_bytes(self) -> int:
        return _OBJECT_BYTES + self._state.nbytes


def _rows_without(rows: Floats, columns: list[int]) -> int:
    """How many leading rows have no value in these columns. Looks at few rows beyond them."""
    start, stop = 0, 1
    while columns and start < len(rows):
        present = np.isfinite(rows[start:stop, columns]).any(axis=1)
        if present.any():
            return start + int(present.argmax())
        start, stop = stop, 4 * stop
    return len(rows)
