import json

import pytest
from msgspec.structs import replace

from riocpd_core.envelope import Envelope
from riocpd_core.errors import NewerStateError
from tests.support.changelog import pipeline_state
from tests.support.services import service_samples
from worker.detection import KeyState, Pipeline
from worker.inputs import Splitter
from worker.model.tallies import Tallies
from worker.rekey.merger import Merger
from worker.rekey.packs import Packer, Source
from worker.settings import Settings
from worker.state import parts
from worker.state.calendars import calendar_key
from worker.state.formats import decode_key, encode_key, open_envelope
from worker.state.keys import KeyTable, Usage

STREAM = "default/service-0"
CALENDAR = calendar_key(STREAM.encode())


@pytest.fixture(scope="module")
def items():
    packer, splitter, merger = Packer(Source("metrics", 0), 1), Splitter(Settings()), Merger(0, 10_000)
    for offset, sample in enumerate(service_samples(keys=1)):
        packer.rows += splitter.split("metrics", None, json.dumps(sample).encode(), 0)
        packer.offsets.append(offset)
        packer.record_times_ms.append(0)
    ((_, pack),) = packer.drain(len(packer.rows))
    merger.receive(9, pack, 0)
    ((_, released),) = merger.release()
    return released


def open_table(stored, **settings):
    tallies = Tallies(10)
    table = KeyTable(Pipeline(Settings.model_validate(settings)), stored.get, Usage(10), tallies)
    for key, value in stored.items():
        table.index(key, value)
    return table, tallies


def saved_after(items):
    table, _ = open_table({})
    table.apply(STREAM, items, 0.0)
    return dict(table.save([STREAM])), table.events


def test_rows_that_come_again_are_skipped_in_silence(items):
    whole, events = saved_after(items)
    part, early_events = saved_after(items[:400])
    table, tallies = open_table(part)
    table.apply(STREAM, items, 0.0)
    assert early_events and early_events + table.events == events
    assert part | dict(table.save([STREAM])) == whole
    assert not tallies.rejects and not table.dead_letters


def test_marks_that_no_replay_can_reach_are_not_stored(items):
    table, _ = open_table({})
    table.apply(STREAM, items, 0.0)
    table.replay_from = items[-1][1] + 1
    assert decode_key(dict(table.save([STREAM]))[STREAM.encode()])[0].marks == []


def test_changed_settings_keep_state_where_they_can(items):
    stored, _ = saved_after(items[:200])
    for detector, seen, restarts in (
        ({"false_alarm_interval": 500}, 210, {}),
        ({"profile": "paper"}, 10, {"settings_changed": 1}),
    ):
        table, tallies = open_table(stored, detector=detector)
        table.apply(STREAM, items[:210], 0.0)
        assert (table.live[STREAM].state.detector.samples_seen, tallies.key_restarts) == (seen, restarts)


def test_a_fault_in_a_detector_restarts_that_key(items, monkeypatch):
    table, tallies = open_table({})
    table.apply(STREAM, items[:10], 0.0)
    with monkeypatch.context() as patch:
        patch.setattr(KeyState, "apply", lambda *_: 1 / 0)
        table.apply(STREAM, items[10:11], 0.0)
    table.apply(STREAM, items[11:30], 0.0)
    assert tallies.key_restarts == {"internal_error": 1}
    assert table.live[STREAM].state.detector.samples_seen == 19


def test_keys_of_a_removed_detector_are_refused_and_then_expire(items):
    stored, _ = saved_after(items[:10])
    table, tallies = open_table(stored, detectors=[{"name": "other"}])
    table.apply(STREAM, items[10:11], 0.0)
    assert tallies.rejects == {"unknown_detector": 1}
    assert table.expire(touched_before=1.0) == [(STREAM.encode(), None), (CALENDAR, None)]
    assert not table.entries


def test_state_from_a_later_release_is_refused_by_name():
    with pytest.raises(NewerStateError, match="later release"):
        open_table({STREAM.encode(): Envelope(b"SLOT", 2).seal(b"")})


def test_a_large_key_is_stored_in_parts_that_go_when_it_shrinks_or_expires(items, monkeypatch):
    whole, _ = saved_after(items)
    monkeypatch.setattr(parts, "PART_BYTES", 1000)
    stored, _ = saved_after(items[:400])
    assert len(stored) > 3
    assert max(map(len, stored.values())) == 1000
    assert dict(open_table(stored)[0].expire(1.0)) == dict.fromkeys(stored)

    monkeypatch.undo()
    table, _ = open_table(stored)
    assert list(table.entries) == [STREAM]
    table.apply(STREAM, items, 0.0)
    assert stored | dict(table.save([STREAM])) == dict.fromkeys(stored) | whole


def test_a_key_that_lacks_a_part_starts_afresh(items, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 1000)
    stored, _ = saved_after(items)
    del stored[max(stored.keys() - {CALENDAR})]
    assert open_table(stored)[1].key_restarts == {"corrupt": 1}


def test_a_calendar_is_written_only_when_it_has_changed_even_after_a_restart(items):
    stored, written = {}, []
    for start in range(0, len(items), 20):
        table, _ = open_table(stored)
        table.apply(STREAM, items[start : start + 20], 0.0)
        writes = dict(table.save([STREAM]))
        written += [writes[CALENDAR]] if CALENDAR in writes else []
        stored |= writes
    assert len(written) == len(set(written)) == 6  # 700 samples at 10 s begin six slots of 20 minutes.
    assert pipeline_state(STREAM.encode(), stored) == table.live[STREAM].state.to_bytes()


@pytest.mark.parametrize("damage", ["missing", "cut", "older"])
def test_a_key_without_its_own_calendar_starts_afresh_and_stores_another(items, damage):
    stored, _ = saved_after(items[:400])
    stored[CALENDAR] = {"missing": None, "cut": stored[CALENDAR][:-1], "older": saved_after(items[:200])[0][CALENDAR]}[
        damage
    ]
    table, tallies = open_table({key: value for key, value in stored.items() if value})
    table.apply(STREAM, items[400:], 0.0)
    assert tallies.key_restarts == {"corrupt": 1}
    assert pipeline_state(STREAM.encode(), dict(table.save([STREAM]))) == table.live[STREAM].state.to_bytes()


def test_a_key_that_was_stored_whole_keeps_its_calendar_and_then_stores_it_apart(items):
    stored, _ = saved_after(items[:400])
    header = replace(decode_key(stored[STREAM.encode()])[0], calendar=None)
    table, tallies = open_table({STREAM.encode(): encode_key(header, pipeline_state(STREAM.encode(), stored))})
    table.apply(STREAM, items, 0.0)
    assert dict(table.save([STREAM])) == saved_after(items)[0]
    assert not tallies.key_restarts


def test_a_release_that_knows_no_calendar_record_refuses_the_key(items):
    with pytest.raises(NewerStateError):
        open_envelope(Envelope(b"SLOT", 1), saved_after(items)[0][STREAM.encode()])


def test_a_review_names_a_key_that_is_new_or_has_a_new_status(items):
    table, _ = open_table({})
    named = []
    for part in (items[:10], items[10:50], items[50:150], items[150:200]):
        table.apply(STREAM, part, 0.0)
        named.append(table.review())
        table.save(named[-1])
    assert named == [[STREAM], [], [STREAM], []]
    assert table.dirty == {STREAM}
