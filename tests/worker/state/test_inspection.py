import json

import pytest

from riocpd_core.envelope import Envelope
from tests.support.outages import fleet_samples, outage
from tests.support.partition import NOW, Partition
from worker.detection import STUCK_REASONS
from worker.outputs.key_reports import detail_lines, json_line, table_lines
from worker.settings import Settings
from worker.state import parts
from worker.state.changelog import ChangelogDecoder
from worker.state.formats import decode_key, encode_key
from worker.state.inspection import describe_key

SHOP = fleet_samples({"shop": [outage(200)]}, 230, labels=lambda _: {"team": "web"})
KEY = b"default/shop"


def decoded(writes):
    found = []
    decoder = ChangelogDecoder(0, lambda stream: "mail" not in stream, found.append, keeps_calendars=True)
    for key, value in writes:
        decoder.take(key, value, round(NOW * 1000))
    decoder.flush()
    return found


def stored_after(samples, **settings):
    return Partition(**settings).send(samples).run().checkpoint().stored


def describe(stored, now=NOW, **settings):
    (key,) = decoded(stored.items())
    details = describe_key(key, Settings.model_validate(settings), now)
    return details, "\n".join(detail_lines(details, now))


def test_a_warm_key_shows_what_its_detector_expects_and_what_is_open():
    partition = Partition().send(SHOP).run().checkpoint()
    details, text = describe(partition.stored, NOW + 20)
    assert (details.status, details.is_warm, details.samples, details.open) == ("active", True, 230, ("page",))
    assert {metric.name: metric.expected for metric in details.metrics} == partition.detector("shop").expected
    assert [page.id for page in details.pages] == [event.id for event in partition.events if event.is_page]
    for words in (details.pages[0].id, "latency_p95", "team=web", "one every 10 s", "20 s ago"):
        assert words in text


@pytest.mark.parametrize(
    ("samples", "now", "status", "words"),
    [
        (SHOP[:3], NOW, ("warming", ""), "confirm their time: 3"),
        (SHOP[:40], NOW, ("warming", ""), "no, after 40 samples"),
        (SHOP[:150], NOW, ("active", ""), "It is watched"),
        (SHOP[:150], NOW + 1190, ("active", ""), "19 min ago"),
        (SHOP[:150], NOW + 1210, ("silent", "no_input"), "no worker is keeping up"),
        (SHOP[50:150] + SHOP[:30], NOW, ("stuck", "late"), "clock that was set back"),
        (SHOP[:150] + fleet_samples({"mail": []}, 200), NOW, ("silent", "no_samples"), "though other keys have"),
    ],
)
def test_it_says_why_a_key_is_stuck_or_quiet(samples, now, status, words):
    details, text = describe(stored_after(samples), now)
    assert (details.status, details.reason) == status
    assert words in text


def test_every_reason_for_being_stuck_is_explained():
    stored = stored_after(SHOP[:150])
    header, state = decode_key(stored[KEY])
    notes = set()
    for header.status, header.reason in (("stuck", reason) for reason in STUCK_REASONS):
        notes.update(describe(stored | {KEY: encode_key(header, bytes(state))})[0].notes)
    assert len(notes) == len(STUCK_REASONS)


def test_a_maintenance_window_is_named():
    settings = {"maintenance": [{"match": {"labels": {"team": "web"}}, "at": "00:20", "duration": "1h"}]}
    assert "ends at 2026-01-01 01:20:00 UTC" in describe(stored_after(SHOP, **settings), **settings)[1]


def test_the_paper_profile_has_metrics_without_ranges():
    settings = {"detector": {"profile": "paper"}}
    details, text = describe(stored_after(SHOP, **settings), **settings)
    assert {metric.expected for metric in details.metrics} == {None}
    assert json.loads(json_line(details))["samples"] == 230
    assert "latency_p95" in text


@pytest.mark.parametrize("settings", [{"detector": {"profile": "paper"}}, {"detectors": [{"name": "other"}]}])
def test_with_other_settings_than_the_workers_the_header_still_shows(settings):
    details, text = describe(stored_after(SHOP), **settings)
    assert (details.status, details.open, details.metrics) == ("active", ("page",), None)
    assert "Pass the workers' --config" in text


@pytest.mark.parametrize(("value", "reason"), [(b"junk", "corrupt"), (Envelope(b"SLOT", 2).seal(), "later_release")])
def test_unreadable_state_is_a_status(value, reason):
    assert f"unreadable ({reason})" in describe({KEY: value})[1]


def test_parts_are_joined_and_those_of_other_keys_are_not(monkeypatch):
    whole = stored_after(SHOP)[KEY]
    monkeypatch.setattr(parts, "PART_BYTES", 1000)
    shop, mail = (parts.split_value(key, whole, 0)[0] for key in (KEY, b"default/mail"))
    lacking, joined, deleted = decoded([*shop[:-1], *mail, *shop, *mail[1:], *parts.split_value(KEY, None, 3)[0]])
    assert isinstance(lacking.content, Exception)
    assert (joined.content, deleted.content) == (decode_key(whole), None)
    assert joined.size == len(whole) + joined.content[0].calendar.size


def test_users_text_stays_text():
    name = "[red]a\x1b[2J\n\x9b\u202eé\U000e0001"
    samples = [each | {"key": name, "metrics": {name: 1}, "labels": {name: name}} for each in SHOP[:10]]
    details, _ = describe(stored_after(samples))
    lines = [*detail_lines(details, NOW), *table_lines([details], NOW)]
    assert all(line.isprintable() for line in [*lines, json_line(details)])
    assert "".join(lines).count(r"[red]a\x1b[2J\n\x9b\u202eé") == 5
    assert json.loads(json_line(details))["key"] == name
