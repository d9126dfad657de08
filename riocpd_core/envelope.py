"""The frame around every stored format.

    "RIOC" | tag, 4 bytes | version, uint16 | 2 zero bytes | payload | CRC-32 of all before it, uint32

Numbers are little-endian. The frame itself never changes, and the checksum covers the version: so a flipped bit
reads as corruption, and only a sound frame can claim to come from a later release.
"""

import struct
import zlib
from dataclasses import dataclass

from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError

_MAGIC = b"RIOC"
_HEADER = struct.Struct("<4s4sH2x")
_CHECKSUM = struct.Struct("<I")

PAYLOAD_START = _HEADER.size
ENVELOPE_BYTES = _HEADER.size + _CHECKSUM.size


@dataclass(frozen=True, slots=True)
class Envelope:
    """Seals and opens one stored format.

    >>> notes = Envelope(b"NOTE", version=1)
    >>> version, payload = notes.open(notes.seal(b"hello ", b"world"))
    >>> version, bytes(payload)
    (1, b'hello world')
    """

    tag: bytes
    """Four ASCII bytes that name the format. Each detector profile has its own."""
    version: int
    """The version that this release writes, from 1."""

    def __post_init__(self) -> None:
        if len(self.tag) != 4:
            raise ValueError(f"a tag has 4 bytes, not {self.tag!r}")

    def seal(self, *parts: bytes | bytearray | memoryview) -> bytes:
        """Frame the concatenation of `parts`."""
        body = b"".join((_HEADER.pack(_MAGIC, self.tag, self.version), *parts))
        return body + _CHECKSUM.pack(zlib.crc32(body))

    def has_sealed(self, data: bytes) -> bool:
        """Whether `data` claims this format. Only `open` checks it."""
        return data.startswith(_MAGIC + self.tag)

    def open(self, data: bytes | memoryview) -> tuple[int, memoryview]:
        """The version that wrote `data`, which is this one or an earlier one, and a view of the payload."""
        if len(data) < ENVELOPE_BYTES or data[: len(_MAGIC)] != _MAGIC:
            raise CorruptStateError("the data is not riocpd state")
        body = memoryview(data)[: -_CHECKSUM.size]
        if (zlib.crc32(body),) != _CHECKSUM.unpack_from(data, len(body)):
            raise CorruptStateError("the state fails its checksum")
        _, tag, version = _HEADER.unpack_from(data)
        if tag != self.tag:
            raise IncompatibleStateError(
                f"the state has format {_spell(tag)}, but the settings need {_spell(self.tag)}"
            )
        if version > self.version:
            raise NewerStateError(
                f"the state was written by a later release of riocpd: it has version {version} of format "
                f"{_spell(tag)}, and this release reads up to version {self.version}"
            )
        return version, body[_HEADER.size :]


def _spell(tag: bytes) -> str:
    return ascii(tag.decode("latin-1"))
