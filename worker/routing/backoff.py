"""How long to leave a failing server alone."""

import random
import time
from datetime import UTC
from email.utils import parsedate_to_datetime

_FIRST_SECONDS = 0.5
MAX_RETRY_AFTER_SECONDS = 600


class Backoff:
    """Pauses that double up to a limit, with jitter so that several routers do not return together."""

    def __init__(self, max_seconds: float) -> None:
        self._max_seconds = max_seconds
        self._seconds = 0.0
        self._ends_at = 0.0

    @property
    def remaining_seconds(self) -> float:
        return max(self._ends_at - time.monotonic(), 0)

    def extend(self, at_least_seconds: float) -> None:
        self._seconds = min(max(2 * self._seconds, _FIRST_SECONDS), self._max_seconds)
        pause = max(self._seconds * random.uniform(0.75, 1), at_least_seconds, self.remaining_seconds)
        self._ends_at = time.monotonic() + pause

    def reset(self) -> None:
        self._seconds = 0.0


def retry_after_seconds(header: str) -> float:
    """The pause that a Retry-After header asks for, as seconds or as a date. 0 if it says neither."""
    try:
        if header.strip().isdecimal():
            seconds = float(header)
        else:
            moment = parsedate_to_datetime(header)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0
    return min(max(seconds, 0), MAX_RETRY_AFTER_SECONDS)
