"""The values of the changelog and of RocksDB. Each stream has one under its id, and each partition a checkpoint."""

import struct
from typing import NamedTuple, TypeVar

import msgspec

from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError
from worker.incidents.pulse import Pulse
from worker.incidents.watch import Watch
from worker.rekey.packs import Source

CHECKPOINT_KEY = b"\x00checkpoint"

_KEY_ENVELOPE = Envelope(b"SLOT", version=1)
_KEY_WITHOUT_CALENDAR = Envelope(b"SLTC", version=1)
"""A format of its own, so that a release which knows of no calendar record refuses it."""
_CHECKPOINT_ENVELOPE = Envelope(b"CKPT", version=1)
_LENGTH = struct.Struct("<I")
_encode = msgspec.msgpack.Encoder().encode

T = TypeVar("T")


class CalendarMark(NamedTuple):
    """Of the bytes that were taken out of a pipeline state."""

    position: int
    size: int
    digest: bytes


class KeyHeader(msgspec.Struct, array_like=True, gc=False):
    """What the worker needs of a key without loading its detector."""

    marks: list[tuple[Source, int]]
    """The sequence number of the last row applied from each source. A replay skips rows up to it."""
    touched_at: float
    status: str
    reason: str
    interval_us: int
    watch: Watch | None = None
    calendar: CalendarMark | None = None


class Checkpoint(msgspec.Struct, array_like=True, frozen=True):
    resume_offset: int
    """Every row before this offset of the re-key partition is in stored state."""
    through: list[tuple[Source, int]]
    state_partitions: int
    pulse: Pulse | None = None


def encode_key(header: KeyHeader, pipeline_state: bytes) -> bytes:
    encoded = _encode(header)
    envelope = _KEY_WITHOUT_CALENDAR if header.calendar else _KEY_ENVELOPE
    return envelope.seal(_LENGTH.pack(len(encoded)), encoded, pipeline_state)


def decode_key(value: bytes) -> tuple[KeyHeader, memoryview]:
    payload = open_envelope(_KEY_WITHOUT_CALENDAR if _KEY_WITHOUT_CALENDAR.has_sealed(value) else _KEY_ENVELOPE, value)
    end = _LENGTH.size + int.from_bytes(payload[: _LENGTH.size], "little")
    return decode_stored(payload[_LENGTH.size : end], KeyHeader), payload[end:]


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    return _CHECKPOINT_ENVELOPE.seal(_encode(checkpoint))


def decode_checkpoint(value: bytes) -> Checkpoint:
    return decode_stored(open_envelope(_CHECKPOINT_ENVELOPE, value), Checkpoint)


def open_envelope(envelope: Envelope, value: bytes) -> memoryview:
    try:
        return envelope.open(value)[1]
    except IncompatibleStateError:
        raise NewerStateError("the state has a format that only a later release of riocpd can have written") from None


def decode_stored(data: memoryview, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise CorruptStateError(f"the state is unreadable: {error}") from None
