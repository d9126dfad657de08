"""The interface that every detector profile implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riocpd_core.change import Change, Range

MAX_METRICS = 512


class Detector(ABC):
    """Watches one stream of samples. Make one with `create_detector` or `load_detector`.

    A metric that is absent, None, NaN or infinite is missing from that sample. Times are integers in any unit
    and only label the results, unless the config's `time_unit` gives the detector a calendar.
    """

    __slots__ = ()

    @abstractmethod
    def update(self, values: Mapping[str, float | None], time: int | None = None) -> Change | None:
        """Take one sample, and return the change that it completes, if any."""

    @abstractmethod
    def update_many(
        self,
        values: ArrayLike,
        names: Sequence[str],
        times: ArrayLike | None = None,
        *,
        trace: NDArray[np.float64] | None = None,
        expected: NDArray[np.float64] | None = None,
    ) -> list[Change]:
        """Take `values` of shape (samples, len(names)), with the same result as `update` on each row.

        `trace`, of shape (samples, 2), receives each sample's score and threshold. `expected`, of shape (samples,
        len(names), 2), receives the low and high end of what was expected of each value, or NaN.
        """

    def follow_from_zero(self, name: str) -> None:  # noqa: B027
        """Start following a new metric as if it had been 0 in every sample so far. Nothing if it is followed."""

    @property
    def expected(self) -> dict[str, Range]:
        """What was expected of each watched metric in the last sample."""
        return {}

    @abstractmethod
    def to_bytes(self) -> bytes:
        """The whole state, with a version and a checksum, for `load_detector`."""

    @property
    def steady_span(self) -> range:
        """The places in `to_bytes()` of a large part that seldom changes, which a store need not write each time."""
        return range(0)

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The metrics now followed, sorted."""

    @property
    @abstractmethod
    def samples_seen(self) -> int:
        """Samples taken since the detector was created."""

    @property
    @abstractmethod
    def is_warm(self) -> bool:
        """Whether it has learned enough to report a change."""

    @property
    @abstractmethod
    def score(self) -> float:
        """The CUSUM value after the last sample."""

    @property
    @abstractmethod
    def threshold(self) -> float:
        """What `score` must cross."""

    @property
    @abstractmethod
    def memory_bytes(self) -> int:
        """A cheap estimate of the memory that it holds."""
