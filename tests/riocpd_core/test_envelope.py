import pytest

from riocpd_core import CorruptStateError, IncompatibleStateError, NewerStateError
from riocpd_core.envelope import Envelope

NOTES = Envelope(b"NOTE", version=2)
SEALED = NOTES.seal(b"some ", b"payload")


def test_an_earlier_version_opens_and_is_named():
    assert NOTES.open(Envelope(b"NOTE", version=1).seal(b"old")) == (1, b"old")


def test_every_flipped_bit_is_corruption_and_never_a_newer_version():
    for bit in range(8 * len(SEALED)):
        damaged = bytearray(SEALED)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(CorruptStateError):
            NOTES.open(bytes(damaged))


def test_every_truncation_is_corruption():
    for length in range(len(SEALED)):
        with pytest.raises(CorruptStateError):
            NOTES.open(SEALED[:length])


def test_a_later_version_is_refused_as_such():
    with pytest.raises(NewerStateError, match=r"version 3 .* up to version 2"):
        NOTES.open(Envelope(b"NOTE", version=3).seal(b""))


def test_another_format_is_incompatible():
    with pytest.raises(IncompatibleStateError, match="'MEMO'"):
        NOTES.open(Envelope(b"MEMO", version=1).seal(b""))
