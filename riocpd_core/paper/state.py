"""What profile `paper` remembers, and its byte format.

Version 1, little-endian, inside an `Envelope`: the header below; for each metric its name's length (uint32); the names
in UTF-8; each metric's latest value (float64) and count of absences (uint32); the samples (float64), their times
(int64) and the past distances (float64). Points are far larger than the samples that give them, so they are not stored.
"""

import math
import struct
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from riocpd_core.config import DetectorConfig
from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError, IncompatibleStateError
from riocpd_core.geometry import point_size
from riocpd_core.paper import kernel
from riocpd_core.paper.kernel import CUSUM, DISTANCES, ROWS, WAIT, WINDOWS
from riocpd_core.paper.limits import stride

_ENVELOPE = Envelope(b"PAPR", version=1)
# Whether Log-Euclidean, window, lag, history; metrics, samples seen; counts; levels
_HEADER = struct.Struct("<?IIQ IQ 5q 3d")
_FIRST_CAPACITY = 8


class State:
    """The windows since the last restart, oldest first. The arrays have spare room; `counts` says how much is used."""

    __slots__ = ("absences", "config", "counts", "distances", "latest", "levels", "names", "points", "samples", "times")

    def __init__(self, config: DetectorConfig, names: Sequence[str] = ()) -> None:
        self.config = config
        self.names = tuple(names)
        self.counts = np.zeros(5, np.int64)
        self.counts[WAIT] = config.window
        self.levels = np.zeros(3)
        self.latest = np.zeros(len(names))
        self.absences = np.zeros(len(names), np.int64)
        self.samples = np.empty((0, len(names)))
        self.times = np.empty(0, np.int64)
        self.points = np.empty((0, point_size(len(names))))
        self.distances = np.empty(0)

    def arrays(self) -> tuple[NDArray[Any], ...]:
        """In the order in which `kernel.advance` takes them."""
        return (
            self.counts,
            self.levels,
            self.latest,
            self.absences,
            self.samples,
            self.times,
            self.points,
            self.distances,
        )

    def grow(self) -> None:
        """Make room for at least one more window."""
        windows = max(2 * int(self.counts[WINDOWS]), _FIRST_CAPACITY)
        if self.config.history is not None:
            windows = min(windows, self.config.history + 1)
        rows = self.config.window + windows * stride(self.config)
        self.samples, self.times = _extend(self.samples, rows), _extend(self.times, rows)
        self.points, self.distances = _extend(self.points, windows), _extend(self.distances, windows)

    def window(self, index: int) -> slice:
        """The rows of `samples` and `times` that make a window."""
        first = index * stride(self.config)
        return slice(first, first + self.config.window)

    def restart(self) -> None:
        """Forget every window, and keep the samples that the next one shares with the newest."""
        end = int(self.counts[ROWS])
        shared = self.config.window - stride(self.config)
        self.samples[:shared] = self.samples[end - shared : end]
        self.times[:shared] = self.times[end - shared : end]
        self.counts[ROWS] = shared
        self.counts[WINDOWS] = self.counts[DISTANCES] = self.levels[CUSUM] = 0

    def to_bytes(self, samples_seen: int) -> bytes:
        names = [name.encode(errors="surrogatepass") for name in self.names]
        rows = self.counts[ROWS]
        return _ENVELOPE.seal(
            _HEADER.pack(*_meaning(self.config), len(names), samples_seen, *self.counts, *self.levels),
            struct.pack(f"<{len(names)}I", *map(len, names)),
            *names,
            self.latest.astype("<f8").tobytes(),
            self.absences.astype("<u4").tobytes(),
            self.samples[:rows].astype("<f8").tobytes(),
            self.times[:rows].astype("<i8").tobytes(),
            self.distances[: self.counts[DISTANCES]].astype("<f8").tobytes(),
        )

    @classmethod
    def from_bytes(cls, data: bytes, config: DetectorConfig) -> tuple[Self, int]:
        """The state and the number of samples seen."""
        _, payload = _ENVELOPE.open(data)
        try:
            state, samples_seen = cls._parse(payload, config)
        except (struct.error, ValueError, OverflowError) as error:
            raise CorruptStateError(f"the state is malformed: {error}") from error
        state.grow()
        for index in range(state.counts[WINDOWS]):
            kernel.map_window(state.samples[state.window(index)], config.metric == "log_euclidean", state.points[index])
        return state, samples_seen

    @classmethod
    def _parse(cls, payload: memoryview, config: DetectorConfig) -> tuple[Self, int]:
        header = _HEADER.unpack_from(payload)
        for setting, saved, wanted in zip(
            ("metric", "window", "lag", "history"), header, _meaning(config), strict=False
        ):
            if saved != wanted:
                raise IncompatibleStateError(f"the state was built with another {setting}")
        metrics, samples_seen = header[4:6]
        position = _HEADER.size

        def take(dtype: str, *shape: int) -> NDArray[Any]:
            nonlocal position
            cells = np.frombuffer(payload, dtype, math.prod(shape), position)
            position += cells.nbytes
            return cells.reshape(shape).astype(cells.dtype.newbyteorder("="))

        ends = [0, *accumulate(take("<u4", metrics).tolist())]
        text = take("u1", ends[-1]).tobytes()
        state = cls(config, [text[start:end].decode(errors="surrogatepass") for start, end in pairwise(ends)])
        state.counts[:], state.levels[:] = header[6:11], header[11:]
        rows = int(state.counts[ROWS])
        state.latest[:], state.absences[:] = take("<f8", metrics), take("<u4", metrics)
        state.samples, state.times = take("<f8", rows, metrics), take("<i8", rows)
        state.distances = take("<f8", int(state.counts[DISTANCES]))
        if position != len(payload) or not state._is_consistent():
            raise ValueError("its parts disagree")
        return state, samples_seen

    def _is_consistent(self) -> bool:
        """The kernel checks no bounds, so everything that it indexes by is checked here."""
        config = self.config
        rows, windows, distances, wait, _ = self.counts.tolist()
        return (
            0 <= distances <= windows <= (config.history or windows)
            and 1 <= wait <= max(config.window, config.lag)
            and rows == config.window + windows * stride(config) - min(wait, config.window)
            and (windows == 0 or wait <= config.lag)
            and all(np.isfinite(cells).all() for cells in (self.levels, self.latest, self.samples, self.distances))
        )


def _meaning(config: DetectorConfig) -> tuple[bool, int, int, int]:
    """The settings that the state depends on. The threshold is not one of them."""
    return config.metric == "log_euclidean", config.window, config.lag, config.history or kernel.UNBOUNDED


def _extend(cells: NDArray[Any], length: int) -> NDArray[Any]:
    longer = np.empty((max(length, len(cells)), *cells.shape[1:]), cells.dtype)
    longer[: len(cells)] = cells
    return longer
