"""The unit that passes from the inputs, through the re-key topic, to the per-key pipeline."""

from riocpd_core.errors import RiocpdError

Row = tuple[str, int, bytes]
"""(stream, event time in epoch microseconds, body): what one record says about one key at one time.

A plain tuple, because there is one for each record. The body is stored on the re-key topic, so its first byte
names its format and version.
"""

NATIVE_ROW = 1
POINTS_ROW = 3
"""First bytes of a body. A new layout takes the next number, so a higher one comes from a later release."""
POINTS_ROWS = (2, POINTS_ROW)
"""The series of layout 2 have no traits."""

REJECT_REASONS = (
    "empty",
    "too_large",
    "too_deep",
    "invalid_text",
    "malformed",
    "unknown_format",
    "no_key",
    "bad_timestamp",
    "no_metrics",
    "name_too_long",
    "too_many_labels",
    "too_many_metrics",
    "too_many_series",
    "too_many_keys",
    "repeated",
    "late",
    "time_jump",
    "unknown_detector",
    "foreign_pack",
    "internal_error",
)
"""Every `RejectedError.reason`, and every reason for which a point is dropped. docs/formats.md explains them."""

_SEPARATOR = "/"


def stream_id(detector: str, key: str) -> str:
    """The name of one detector's state for one key. Detector names hold no slash; keys may."""
    return f"{detector}{_SEPARATOR}{key}"


def split_stream_id(stream: str) -> tuple[str, str]:
    """The detector and the key."""
    detector, _, key = stream.partition(_SEPARATOR)
    return detector, key


class RejectedError(RiocpdError):
    """A record or row that cannot be used. `reason` is one of `REJECT_REASONS`: it is a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
