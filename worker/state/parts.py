"""A key's value that is too large for one changelog record is stored in parts, all in one transaction.

STREAM                      envelope "PRTS" of: the number of parts, uint32
STREAM | 0xFF | number      a slice of the value, whose own checksum covers them all
"""

from collections.abc import Callable

from riocpd_core.envelope import ENVELOPE_BYTES, Envelope
from worker.state.formats import open_envelope

Write = tuple[bytes, bytes | None]
"""A changelog key and its value; None is a tombstone."""

PART_BYTES = 950_000
PART_MARK = b"\xff"  # never part of UTF-8

_ENVELOPE = Envelope(b"PRTS", version=1)
_HEAD_BYTES = ENVELOPE_BYTES + 4  # less than any whole value


def is_part(key: bytes) -> bool:
    return PART_MARK in key


def split_value(key: bytes, value: bytes | None, parts_before: int) -> tuple[list[Write], int]:
    """The writes that replace a value of `parts_before` parts, and how many it has now: 0 if it is whole."""
    slices = []
    if value is not None and len(value) > PART_BYTES:
        slices = [value[start : start + PART_BYTES] for start in range(0, len(value), PART_BYTES)]
        value = _ENVELOPE.seal(len(slices).to_bytes(4, "little"))
    stale: list[Write] = [(_part_key(key, number), None) for number in range(len(slices), parts_before)]
    return [(key, value), *((_part_key(key, n), each) for n, each in enumerate(slices)), *stale], len(slices)


def join_value(key: bytes, stored: bytes, read: Callable[[bytes], bytes | None]) -> tuple[bytes, int]:
    """The whole value, and the number of its parts."""
    if len(stored) != _HEAD_BYTES:
        return stored, 0
    count = int.from_bytes(open_envelope(_ENVELOPE, stored), "little")
    return b"".join(read(_part_key(key, number)) or b"" for number in range(count)), count


def _part_key(key: bytes, number: int) -> bytes:
    return b"%s%s%d" % (key, PART_MARK, number)
