import shutil
import sys

import pytest
from confluent_kafka.admin import NewPartitions

from riocpd_core.envelope import Envelope
from tests.support.changelog import pipeline_state
from tests.support.encoders import to_json
from tests.support.kafka import Record
from tests.support.nodes import node_job
from tests.support.offline import Offline
from tests.support.services import offline_events, published_events, service_samples
from worker.state.formats import CHECKPOINT_KEY, decode_key
from worker.state.parts import join_value

KEY = b"default/service-0"
AS_IF_LARGE = (
    "from worker.cli import main; from worker.runtime import schedule; from worker.settings import kafka; "
    "schedule._SMALL_BYTES = 0; kafka._REVIEW_SECONDS = 0.2; main()"
)


def changelog(settings):
    return f"{settings['group']}-state-changelog"


def stored(kafka, settings):
    return {record.key: record for record in kafka.read(changelog(settings))}


def run_on(kafka, start_worker, settings, samples):
    """Starts a worker, has it take `samples`, and returns it still running."""
    worker = start_worker(settings)
    kafka.produce(settings["topics"][0], [Record(sample, sample["key"]) for sample in samples])
    worker.wait_metric("riocpd_samples_total", len(samples))
    return worker


def test_an_unreadable_value_restarts_its_key_alone_and_newer_state_stops_the_worker(kafka, start, start_worker):
    samples = service_samples(keys=3)
    worker = run_on(kafka, start_worker, kafka.settings(), samples[:840])
    settings = worker.settings
    assert worker.stop() == 0
    record = stored(kafka, settings)[KEY]
    kafka.produce(changelog(settings), [record._replace(value=record.value[:-9] + bytes(9))])

    worker = run_on(kafka, start_worker, settings, samples[840:])
    assert worker.metric("riocpd_key_restarts_total", reason="corrupt") == 1
    assert "key 'default/service-0' starts afresh (corrupt)" in worker.output()
    assert worker.stop() == 0
    survivors = samples[840:] + [sample for sample in samples[:840] if sample["key"] != "service-0"]
    survivors.sort(key=lambda sample: sample["timestamp"])
    assert published_events(kafka, settings) == offline_events(survivors)

    newer = Envelope(b"SLOT", 2).seal(b"from the future")
    kafka.produce(changelog(settings), [record._replace(value=newer)])
    kafka.produce(settings["topics"][0], [samples[-3] | {"timestamp": samples[-1]["timestamp"] + 10}])
    worker = start("run", settings=settings)
    assert worker.wait_exit() == 1
    assert "later release" in worker.output().splitlines()[-1]
    assert stored(kafka, settings)[KEY].value == newer


def test_a_cache_smaller_than_the_keys_changes_no_event(kafka, start_worker):
    samples = service_samples(keys=300, samples=320)
    worker = run_on(kafka, start_worker, kafka.settings(state={"cache_mb": 1}), samples)
    worker.wait_for(lambda: 0 < worker.metric("riocpd_state_bytes", store="cache") <= 1 << 20, "a cache within budget")
    assert worker.metric("riocpd_keys") == 300
    assert len([sample for sample in worker.samples() if sample.name == "riocpd_key_score"]) <= 200
    assert worker.stop() == 0
    assert published_events(kafka, worker.settings) == offline_events(samples)


def test_an_idle_key_shows_as_silent_and_then_expires_with_a_tombstone(kafka, start_worker):
    settings = kafka.settings(silent_after="100ms", state={"key_ttl": "5s", "checkpoint_interval": "500ms"})
    samples = [sample | {"timestamp": 1e9 + row / 100} for row, sample in enumerate(service_samples(1, 20))]
    worker = run_on(kafka, start_worker, settings, samples)
    worker.wait_metric("riocpd_key_unwatched", 1, key="service-0", state="silent", reason="no_input")
    worker.wait_metric("riocpd_keys_expired_total", 1)
    worker.wait_for(lambda: stored(kafka, settings)[KEY].value is None, "the tombstone")
    assert worker.metric("riocpd_keys") == 0
    assert not [sample for sample in worker.samples() if "key" in sample.labels]


def test_a_data_directory_of_another_changelog_is_not_trusted(kafka, start_worker):
    samples = service_samples(keys=2)
    stranger = run_on(kafka, start_worker, kafka.settings(), [sample | {"key": "stranger"} for sample in samples[:9:2]])
    worker = run_on(kafka, start_worker, kafka.settings(), samples[:1080])
    assert (stranger.stop(), worker.stop()) == (0, 0)
    own, other = (each.settings["data_dir"] / each.settings["group"] for each in (worker, stranger))
    shutil.rmtree(own)
    shutil.copytree(other, own)

    worker = run_on(kafka, start_worker, worker.settings, samples[1080:])
    assert worker.metric("riocpd_keys") == 2
    assert worker.stop() == 0
    assert published_events(kafka, worker.settings) == offline_events(samples)


def test_growing_the_internal_topics_stops_the_worker_and_a_second_worker_needs_its_own_directory(
    kafka, start, start_worker
):
    worker = start_worker(kafka.settings())
    settings = worker.settings | {"state": {}}
    second = start("run", settings=settings)
    assert second.wait_exit() == 1
    assert "another worker is using" in second.output()

    worker.wait_for(lambda: CHECKPOINT_KEY in stored(kafka, settings), "the first checkpoint")
    for topic in (changelog(settings), f"{settings['group']}-rekey"):
        kafka.admin.create_partitions([NewPartitions(topic, 3)])[topic].result(60)
    assert worker.wait_exit() == 1
    assert "partitions were added" in worker.output()
    again = start("run", settings=settings)
    assert again.wait_exit() == 1
    assert "keys were spread over 2 partitions" in again.output()


@pytest.mark.parametrize(
    ("partitions", "config", "words"),
    [
        (2, {"cleanup.policy": "delete"}, "has cleanup.policy=delete; it needs compact"),
        (2, {"cleanup.policy": "compact", "max.message.bytes": "1000"}, "has max.message.bytes=1000"),
        (3, {"cleanup.policy": "compact"}, "state.partitions is 2 but topic"),
    ],
)
def test_an_unfit_changelog_is_refused(kafka, start, partitions, config, words):
    settings = kafka.settings()
    kafka.topic(partitions, name=changelog(settings), config=config)
    worker = start("run", settings=settings)
    assert worker.wait_exit() == 1
    assert words in worker.output().splitlines()[-1]


def test_a_key_larger_than_a_record_is_recovered_whole(kafka, start_worker):
    records = list(node_job(100, 10, others=80))
    offline = Offline().feed(records)
    settings = kafka.settings(1)
    for part in (records[:70_000], records[70_000:]):
        kafka.produce(settings["topics"][0], part)
        worker = start_worker(settings)  # With an empty disk.
        worker.wait_metric("riocpd_points_total", Offline().feed(part).pipeline.counts.points)
        assert worker.metric("riocpd_rejects_total") == worker.metric("riocpd_key_restarts_total") == 0
        assert worker.stop() == 0
    values = {key: record.value for key, record in stored(kafka, settings).items()}
    assert join_value(b"default/node", values[b"default/node"], values.get)[1] > 1
    assert pipeline_state(b"default/node", values) == offline.keys["default/node"].to_bytes()


def test_between_checkpoints_only_a_new_status_is_stored_and_a_crash_loses_nothing(kafka, start_worker):
    samples = service_samples(keys=1)
    settings = kafka.settings(1, state={"partitions": 1}, timeouts={"session": 2})
    worker = start_worker(settings, program=(sys.executable, "-c", AS_IF_LARGE))

    def statuses():
        return [decode_key(each.value)[0].status for each in kafka.read(changelog(settings)) if each.key == KEY]

    for start, stop, written in ((0, 20, 1), (20, 60, 1), (60, 150, 2), (150, 250, 2)):
        kafka.produce(settings["topics"][0], samples[start:stop])
        worker.wait_metric("riocpd_samples_total", stop)
        worker.wait_for(lambda written=written: len(statuses()) >= written, "the new status")
    worker.kill()
    assert statuses() == ["warming", "active"]

    kafka.produce(settings["topics"][0], samples[250:])
    worker = start_worker(settings)
    worker.wait_metric("riocpd_samples_total", len(samples) - 150)
    assert worker.stop() == 0
    assert published_events(kafka, settings) == offline_events(samples) != []
    values = {key: record.value for key, record in stored(kafka, settings).items()}
    assert pipeline_state(KEY, values) == Offline().feed(map(to_json, samples)).key.to_bytes()
