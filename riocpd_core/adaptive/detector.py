"""The detector of profile `adaptive`."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riocpd_core.adaptive import kernel
from riocpd_core.adaptive.explain import explain
from riocpd_core.adaptive.layout import *
from riocpd_core.adaptive.marginal import restart
from riocpd_core.adaptive.roster import decode_names, find_roster
from riocpd_core.adaptive.tuning import Tuning
from riocpd_core.change import Change
from riocpd_core.config import DetectorConfig
from riocpd_core.detector import MAX_METRICS, Detector
from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError, SampleError, TooManyMetricsError

_ENVELOPE = Envelope(b"ADPT", version=1)
_COUNT = struct.Struct("<I")
_TUNING = Tuning()
_NO_TRACE = np.empty((0, 2))


class AdaptiveDetector(Detector):
    __slots__ = ("_roster", "_samples", "_state")

    def __init__(self, config: DetectorConfig, tuning: Tuning = _TUNING) -> None:
        self._roster = find_roster(config, tuning, ())
        self._state = np.zeros(KEY_BYTES, np.uint8)
        self._samples = 0

    @classmethod
    def from_bytes(cls, data: bytes, config: DetectorConfig) -> Self:
        _, payload = _ENVELOPE.open(data)
        end = _COUNT.size + KEY_BYTES + _COUNT.unpack_from(payload)[0] * METRIC.itemsize
        if end > len(payload):
            raise CorruptStateError("the state is too short")
        detector = cls(config)
        detector._roster = find_roster(config, _TUNING, decode_names(bytes(payload[end:])))
        detector._state = np.frombuffer(payload[_COUNT.size : end], np.uint8).copy()
        detector._samples = int(detector._key["samples"])
        return detector

    def to_bytes(self) -> bytes:
        return _ENVELOPE.seal(_COUNT.pack(len(self.names)), self._state.data, self._roster.encoded)

    def update(self, values: Mapping[str, float | None], time: int | None = None) -> Change | None:
        changes = self.update_many([list(values.values())], list(values), None if time is None else [time])
        return changes[0] if changes else None

    def update_many(self, values, names, times=None, *, trace=None) -> list[Change]:
        try:
            rows = np.require(values, np.float64, ("C", "W", "E"))
            stamps = np.arange(self._samples, self._samples + len(rows)) if times is None else np.require(times, np.int64, ("C", "W", "E"))
        except (TypeError, ValueError, OverflowError) as error:
            raise SampleError(f"samples need numbers for values and 64-bit times: {error}") from error
        if rows.ndim != 2 or rows.shape[1] != len(names) or stamps.shape != (len(rows),):
            raise SampleError(f"values must have shape (samples, {len(names)}), not {rows.shape}")
        column_of = {name: column for column, name in enumerate(names)}
        changes = []
        row = 0
        while row < len(rows):
            stop = len(rows)
            unknown = [column for name, column in column_of.items() if name not in self._roster.slots]
            if unknown:
                present = np.isfinite(rows[row:, unknown])
                if present[0].any():
                    self._follow([*self.names, *(names[c] for c, here in zip(unknown, present[0]) if here)])
                    continue
                if present.any():
                    stop = row + int(present.any(axis=1).argmax())
            columns = np.array([column_of.get(name, -1) for name in self.names], np.int64)
            reached, signals = kernel.run(self._state, self._roster.plan, rows, columns, stamps, _NO_TRACE if trace is None else trace, row, stop)
            self._samples += reached - row
            row = reached
            if signals & kernel.CHANGE:
                changes.append(self._change())
            if signals & kernel.VANISHED:
                self._follow(n for n, missed in zip(self.names, self._metrics["missed"]) if missed < kernel.PATIENCE)
        return changes

    def _change(self):
        key, metrics, tuning = self._key, self._metrics, self._roster.tuning
        change = explain(key, metrics, self.names)
        evidence = metrics["ratios"].max(axis=1)
        for i in np.flatnonzero(evidence >= min(0.8, evidence.max() / 2)):
            metric = metrics[i]
            metric["habit"] += 1
            restart(metric, min(max((metric["habit"] - tuning.habit_free) / tuning.habit_span, 0.0), 1.0))
            metric["surprises"][:] = NO_SURPRISE
        if change.kind == "correlation":
            metrics["surprises"][:] = NO_SURPRISE
        metrics["peer_count"] = 0
        metrics["ratios"] = 0
        key["radii"]["largest"] = 0
        key["quiet"] = tuning.quiet
        return change

    def _follow(self, names: Iterable[str]) -> None:
        old, ordered = self._roster, tuple(sorted(names))
        if len(ordered) > MAX_METRICS:
            raise TooManyMetricsError(f"a key can have at most {MAX_METRICS} metrics, not {len(ordered)}")
        blank = np.zeros(1, METRIC)
        blank["surprises"], blank["recent"] = NO_SURPRISE, math.nan
        records = self._state[KEY_BYTES:].reshape(-1, METRIC.itemsize)
        parts = [records[old.slots[name]] if name in old.slots else blank.view(np.uint8) for name in ordered]
        self._state = np.concatenate([self._state[:KEY_BYTES], *parts])
        self._metrics["peer_count"] = 0
        self._roster = find_roster(old.config, old.tuning, ordered)

    @property
    def _key(self):
        return self._state[:KEY_BYTES].view(KEY)[0]

    @property
    def _metrics(self):
        return self._state[KEY_BYTES:].view(METRIC)

    @property
    def names(self) -> tuple[str, ...]:
        return self._roster.names

    @property
    def samples_seen(self) -> int:
        return self._samples

    @property
    def is_warm(self) -> bool:
        return bool((self._metrics["seen"] >= WARM_UP).any())

    @property
    def score(self) -> float:
        return float(self._key["score"])

    @property
    def threshold(self) -> float:
        return kernel.THRESHOLD

    @property
    def memory_bytes(self) -> int:
        return self._state.nbytes + 200
