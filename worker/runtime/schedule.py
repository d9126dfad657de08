"""When a state partition writes its keys.

A checkpoint buys nothing but a shorter replay, and a key's state is far larger than its rows. So it is put off until
`state.max_replay` or `state.checkpoint_interval` is reached, unless it is small.
"""

from math import inf

from worker.runtime.saver import SLICE_BYTES
from worker.settings.kafka import StateSettings

_SMALL_BYTES = SLICE_BYTES


class Schedule:
    """Moments are monotonic seconds. The first waits are a `share` of the usual ones, so that partitions take turns."""

    def __init__(self, settings: StateSettings, share: float) -> None:
        self.review_at = self._checkpoint_at = -inf
        self._settings, self._share = settings, share
        self._debt = 0.0
        """The part that it has used of its own share of `max_replay`."""

    def note_work(self, seconds: float, partitions: int) -> None:
        """`partitions` is how many the worker owns: one successor may have to replay them all."""
        self._debt += seconds * partitions / self._settings.max_replay
        if self._debt >= 1:
            self.review_at = self._checkpoint_at = -inf

    def needs_checkpoint(self, now: float, unsaved_bytes: int) -> bool:
        """At `review_at`. If not, only the keys that have a new status are written."""
        return now >= self._checkpoint_at or unsaved_bytes <= _SMALL_BYTES

    def note_review(self, now: float) -> None:
        self.review_at = min(now + self._settings.review_interval, self._checkpoint_at)

    def note_checkpoint(self, now: float) -> None:
        """Call it as one begins, or is recovered."""
        settings, share, self._share = self._settings, self._share, 1.0
        self._debt = 1 - share
        self._checkpoint_at = now + share * min(settings.checkpoint_interval, settings.key_ttl)
        self.review_at = now + share * settings.review_interval
