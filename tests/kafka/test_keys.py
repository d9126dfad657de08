"""`riocpd keys`, on a real broker."""

import io
import json
from pathlib import Path
from unittest import mock

import msgspec
import pytest

from riocpd_core.envelope import Envelope
from tests.support.in_process import riocpd
from tests.support.kafka import TIMEOUT, Kafka, Record, send
from tests.support.outages import fleet_samples, outage
from tests.support.partition import Partition
from tests.support.services import in_order, offline_events, published_events
from worker.rekey.packs import state_partition
from worker.rekey.resets import decode_reset
from worker.state.calendars import calendar_key
from worker.state.formats import CHECKPOINT_KEY, decode_key, encode_key
from worker.state.parts import split_value

RELEASED_STATE = Path(__file__).parents[1] / "worker" / "detection" / "fixtures" / "shop-v1.state"
NAMES = ["api1", "api2", "api[1]", "huge", "shop"]


def command(settings, directory):
    config = directory / "keys.yaml"
    config.write_text(json.dumps(settings))
    return lambda *arguments, **options: riocpd("keys", *arguments, "--config", config, **options)


def changelog_records(stream, value):
    partition = state_partition(stream, 2)
    return [Record(part, key, partition) for key, part in split_value(stream.encode(), value, 0)[0]]


@pytest.fixture(scope="module")
def stopped(brokers, tmp_path_factory):
    """A group with no worker. Its changelog ends in the marker of an aborted transaction."""
    kafka = Kafka(brokers)
    settings = kafka.settings(topics=["unused"])
    changelog = kafka.topic(2, name=f"{settings['group']}-state-changelog", config={"cleanup.policy": "compact"})
    rekey = kafka.topic(2, name=f"{settings['group']}-rekey")
    stored = Partition().send(fleet_samples({"any": []}, 40)).run().checkpoint().stored
    value, calendar = stored[b"default/any"], stored[calendar_key(b"default/any")]
    header, state = decode_key(value)
    header.watch.labels = {"padding": "x" * 2_000_000}
    old_header = msgspec.msgpack.encode([[], 1e9, "active", "", 10_000_000])
    released = Envelope(b"SLOT", 1).seal(len(old_header).to_bytes(4, "little"), old_header, RELEASED_STATE.read_bytes())
    calendars = [
        Record(calendar, calendar_key(stream.encode()), state_partition(stream, 2))
        for stream in ("other/api1", *(f"default/{name}" for name in NAMES))
    ]
    kafka.produce(changelog, calendars)
    committed = [
        *((f"default/{name}", value) for name in [*NAMES, "gone"]),
        ("other/api1", value),
        ("default/huge", encode_key(header, bytes(state))),
        ("default/shop", released),
        ("default/gone", None),
        (CHECKPOINT_KEY.decode(), b""),
    ]
    aborted = [("default/api1", None), ("default/api[1]", None), ("default/aborted", value)]
    producer = kafka.producer({"transactional.id": kafka.name()})
    producer.init_transactions(TIMEOUT)
    for writes, end in ((committed, producer.commit_transaction), (aborted, producer.abort_transaction)):
        producer.begin_transaction()
        for record in (record for write in writes for record in changelog_records(*write)):
            send(producer, changelog, record)
        producer.flush(TIMEOUT)
        end(TIMEOUT)
    kafka.read(changelog, at_least=len(calendars) + len(committed) + 3)
    seen = []

    def reset_streams():
        """Since the last call."""
        if sum(kafka.end_offsets(rekey).values()) == len(seen):
            return []
        records = [record for record in kafka.read(rekey) if record not in seen]
        seen.extend(records)
        places = [(stream, each.partition) for each in records for stream in decode_reset(each.value).streams]
        assert all(state_partition(stream, 2) == partition for stream, partition in places)
        return sorted(stream for stream, _ in places)

    yield command(settings, tmp_path_factory.mktemp("keys")), reset_streams
    kafka.delete_own_topics()


def test_list_gives_the_last_committed_state_of_each_key(stopped):
    keys, _ = stopped
    listed = keys("list", "--detector", "default", "--json").events()
    assert [key["key"] for key in listed] == NAMES
    assert [key["key"] for key in listed if key["state_bytes"] > 2_000_000] == ["huge"]
    table = keys("list", "api?")
    assert [line.split()[:2] for line in table.out.splitlines()[1:]] == [
        ["api1", "default"],
        ["api1", "other"],
        ["api2", "default"],
    ]
    assert "3 keys" in table.err and "The newest was saved" in table.err
    none = keys("list", "--status", "stuck")
    assert (none.status, none.out) == (0, "")


def test_show_reads_a_key_in_parts_and_one_of_the_first_release(stopped):
    keys, _ = stopped
    assert keys("show", "huge", "--json").events()[0]["samples"] == 40
    (shop,) = keys("show", "shop", "--json").events()
    assert (shop["is_warm"], shop["open"], shop["reason"]) == (True, None, "no_input")
    assert shop["metrics"]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["show", "gone"], 1, "no key is named 'gone' under detector default"),
        (["show", "\udcff"], 2, "not UTF-8"),
        (["reset", "db-*", "--yes"], 1, "no key matches 'db-*'"),
        (["reset", "api*"], 2, "matches 4 keys, and there is no terminal to ask on; pass --yes"),
    ],
)
def test_a_mistake_is_named_and_resets_nothing(stopped, arguments, status, words):
    keys, reset_streams = stopped
    result = keys(*arguments)
    assert (result.status, result.out, reset_streams()) == (status, "", [])
    assert words in result.err


def test_a_group_that_never_ran_is_named_and_gets_no_topic(kafka, tmp_path):
    settings = kafka.settings(topics=["unused"])
    result = command(settings, tmp_path)("list")
    assert (result.status, "-state-changelog does not exist" in result.err) == (1, True)
    assert not kafka.partitions(f"{settings['group']}-state-changelog")


def test_a_pattern_is_confirmed_and_a_name_is_no_pattern(stopped):
    keys, reset_streams = stopped
    assert (keys("reset", "api[1]").status, reset_streams()) == (0, ["default/api[1]"])
    assert keys("reset", "*", "-y", "--detector", "other", "--json").events() == [{"key": "api1", "detector": "other"}]
    assert reset_streams() == ["other/api1"]

    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    with mock.patch("io.BytesIO", Terminal):
        assert (keys("reset", "api?", stdin=b"\n").status, keys("reset", "api?", stdin=b"y\n").status) == (1, 0)
    assert reset_streams() == ["default/api1", "default/api2", "other/api1"]


def test_resets_are_applied_once_through_a_crash_and_end_their_incidents(kafka, start_worker, tmp_path):
    # With no checkpoint, the second worker reads every row and reset again.
    settings = kafka.settings(1, state={"checkpoint_interval": "1h"}, timeouts={"session": 3}, incidents={"wait": 0.1})
    keys = command(settings, tmp_path)
    samples = fleet_samples({"shop": [outage(150), outage(400, metric="cpu")], "mail": [outage(150)]}, 450)

    def produce(part):
        kafka.produce(settings["topics"][0], [Record(sample, sample["key"]) for sample in part])

    def shown(key):
        (details,) = keys("show", key, "--json").events()
        return details

    def resolutions():
        records = [record.json() for record in kafka.read(settings["incidents"]["topic"])]
        return list({record["id"]: record["resolution"] for record in records}.values())

    produce(samples[:400])
    worker = start_worker(settings)
    worker.wait_metric("riocpd_samples_total", 400)
    worker.wait_for(lambda: [key["open"] for key in keys("list", "--json").events()] == [["page"]] * 2, "both pages")
    assert keys("reset", "shop").status == 0
    worker.wait_for(lambda: shown("shop")["samples"] == 0, "the stored reset")
    assert worker.metric("riocpd_key_restarts_total", reason="reset") == 1
    produce(samples[400:840])
    worker.wait_for(lambda: shown("shop")["pages"], "the new detector's page")

    worker.kill()
    unsaved = (250 - shown("shop")["samples"]) + (450 - shown("mail")["samples"])
    assert keys("reset", "mail").status == 0
    kafka.produce(f"{settings['group']}-rekey", [Record(Envelope(b"RSET", 2).seal(), partition=0)])
    produce(samples[840:])
    worker = start_worker(worker.settings)
    worker.wait_for(lambda: resolutions() == ["new_normal", None], "the end of the first incident alone")
    worker.wait_metric("riocpd_samples_total", unsaved)
    worker.wait_metric("riocpd_rejects_total", 1, reason="foreign_pack")
    assert worker.metric("riocpd_key_restarts_total") == worker.metric("riocpd_rejects_total") == 1
    assert worker.stop() == 0

    shop, mail = samples[::2], samples[1::2]
    expected = [event for part in (shop[:200], shop[200:], mail[:420]) for event in offline_events(part)]
    assert published_events(kafka, settings) == in_order(expected)
    assert [shown(key)["samples"] for key in ("shop", "mail")] == [250, 30]
