from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError, NewerStateError
from worker.detection import Pipeline
from worker.rekey.packs import Source
from worker.settings import Settings
from worker.state.calendars import put_back_calendar
from worker.state.formats import Checkpoint, KeyHeader, decode_checkpoint, decode_key, encode_checkpoint, encode_key

HERE = Path(__file__).parent
HEADER = KeyHeader([(Source("metrics", 3), 5 << 20)], 1767225600.5, "active", "", 10_000_000)
CHECKPOINT = Checkpoint(77, [(Source("metrics", 3), 42)], 8)


def test_stored_values_of_format_1_open_whole():
    header, state = decode_key((HERE / "key-v1.bin").read_bytes())
    assert (header, bytes(state)) == (HEADER, b"pipeline state")
    assert decode_checkpoint((HERE / "checkpoint-v1.bin").read_bytes()) == CHECKPOINT


def test_values_round_trip():
    assert decode_key(encode_key(HEADER, b"x")) == (HEADER, b"x")
    assert decode_checkpoint(encode_checkpoint(CHECKPOINT)) == CHECKPOINT


def test_every_flipped_byte_is_corruption_and_never_a_later_release():
    value = encode_key(HEADER, b"pipeline state")
    for index in range(len(value)):
        with pytest.raises(CorruptStateError):
            decode_key(value[:index] + bytes([value[index] ^ 4]) + value[index + 1 :])


@pytest.mark.parametrize("envelope", [Envelope(b"SLOT", 2), Envelope(b"NEXT", 1)])
def test_a_later_version_or_format_is_refused_as_newer(envelope):
    with pytest.raises(NewerStateError):
        decode_key(envelope.seal(b"anything"))


@settings(derandomize=True, max_examples=200)
@given(st.binary(max_size=12))
def test_a_sound_frame_around_nonsense_is_corruption(payload):
    with pytest.raises(CorruptStateError):
        decode_key(Envelope(b"SLOT", 1).seal(payload))


def test_a_key_and_its_calendar_of_format_1_open_whole():
    header, rest = decode_key((HERE / "key-without-calendar-v1.bin").read_bytes())
    whole = put_back_calendar(rest, header.calendar, (HERE / "calendar-v1.bin").read_bytes())
    assert Pipeline(Settings()).load("default/shop", whole).detector.samples_seen == 250
