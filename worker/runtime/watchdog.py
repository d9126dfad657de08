"""Ends a worker that makes no progress or overruns its shutdown. A thread, since the event loop may be the cause."""

import logging
import os
import threading
import time
from math import inf

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_UNHEALTHY_SHARE = 0.9


class Watchdog:
    def __init__(self, stall_seconds: float, shutdown_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self._shutdown_seconds = shutdown_seconds
        self._progress_at = time.monotonic()
        self._exit_by = inf
        self._trouble = "no answer from Kafka"
        self._failing_since = self._failed_at = -inf

    def start(self) -> None:
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def progressed(self, moment: float, trouble: str) -> None:
        """`trouble` is what the log will blame if this stays the last progress."""
        self._progress_at, self._trouble = moment, trouble

    def failed(self, trouble: str) -> None:
        """A fault that keeps coming back is a stall too, whatever succeeds in between."""
        now = time.monotonic()
        if now - self._failed_at > self._stall_seconds / 2:
            self._failing_since = now
        self._failed_at = now
        self.progressed(min(self._progress_at, self._failing_since), trouble)

    def is_healthy(self) -> bool:
        """Fails shortly before the exit, so that a probe can see why it came."""
        return time.monotonic() - self._progress_at < _UNHEALTHY_SHARE * self._stall_seconds

    def begin_shutdown(self) -> None:
        self._exit_by = min(self._exit_by, time.monotonic() + self._shutdown_seconds)

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            now = time.monotonic()
            if now > self._exit_by:
                log.error("exiting without a last checkpoint after %g s (timeouts.shutdown)", self._shutdown_seconds)
            elif now - self._progress_at > self._stall_seconds:
                log.error(
                    "exiting after %g s without progress (timeouts.stall): %s", self._stall_seconds, self._trouble
                )
            else:
                continue
            # Safe at any point: it is no worse than kill -9, and the next owner resumes from Kafka.
            os._exit(1)
