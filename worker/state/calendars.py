"""A key's calendar is two thirds of its state, and changes once in 20 minutes. So it has a record of its own:

STREAM | 0xFF | "calendar"      envelope "CLDR" of: the bytes that the key's pipeline state lacks

It is written only when it has changed, before the key's own record and in the same transaction.
"""

import hashlib

from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError
from worker.state.formats import CalendarMark, open_envelope
from worker.state.parts import PART_MARK, Write

_SUFFIX = PART_MARK + b"calendar"
_ENVELOPE = Envelope(b"CLDR", version=1)
_DIGEST_BYTES = 8


def calendar_key(key: bytes) -> bytes:
    return key + _SUFFIX


def owner_of_calendar(key: bytes) -> bytes | None:
    """None unless it is a calendar's key."""
    return key.removesuffix(_SUFFIX) if key.endswith(_SUFFIX) else None


def take_out_calendar(
    key: bytes, state: bytes, span: range, stored: CalendarMark | None
) -> tuple[bytes, CalendarMark | None, list[Write]]:
    """The rest of a pipeline state, the mark for its header, and the calendar's record unless that is `stored`."""
    if not span:
        return state, None, []
    calendar = memoryview(state)[span.start : span.stop]
    mark = CalendarMark(span.start, len(span), _digest(calendar))
    is_stored = stored is not None and stored.digest == mark.digest
    writes: list[Write] = [] if is_stored else [(calendar_key(key), _ENVELOPE.seal(calendar))]
    return state[: span.start] + state[span.stop :], mark, writes


def put_back_calendar(rest: memoryview, mark: CalendarMark | None, record: bytes | None) -> bytes:
    """The whole pipeline state."""
    if mark is None:
        return bytes(rest)
    if record is None:
        raise CorruptStateError("the record of its calendar is missing")
    # The detector's own checksum shows whether the two belong together.
    return b"".join((rest[: mark.position], open_envelope(_ENVELOPE, record), rest[mark.position :]))


def _digest(calendar: memoryview) -> bytes:
    return hashlib.sha256(calendar).digest()[:_DIGEST_BYTES]
