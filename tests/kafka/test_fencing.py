"""A partition that another worker takes costs this one that partition alone."""

import signal
from collections import Counter
from re import findall

import pytest

from tests.support.kafka import TIMEOUT, Record
from tests.support.services import offline_events, published_events, service_samples

SAMPLES = service_samples(keys=4, samples=350)
EARLY, LATE = SAMPLES[:400], SAMPLES[400:]


def feed(kafka, settings, samples):
    records = [Record(sample, partition=row % 2) for row, sample in enumerate(samples)]
    kafka.produce(settings["topics"][0], records)


def fence(kafka, settings, topic, partition):
    """As the partition's next owner does."""
    group = settings["group"]
    kafka.producer({"transactional.id": f"{group}:{group}-{topic}:{partition}"}).init_transactions(TIMEOUT)


def openings(worker):
    return Counter(map(int, findall(r"partition (\d+) runs with", worker.output())))


@pytest.mark.parametrize(("topic", "expected_openings"), [("metrics", {0: 1, 1: 1}), ("rekey", {0: 1, 1: 2})])
def test_only_the_fenced_partition_is_reopened(topic, expected_openings, kafka, start_worker):
    worker = start_worker(settings := kafka.settings(timeouts={"reorder": 2}))
    feed(kafka, settings, EARLY)
    worker.wait_metric("riocpd_samples_total", len(EARLY))
    fence(kafka, settings, topic, 1)
    feed(kafka, settings, LATE)

    expected = offline_events(SAMPLES)
    assert published_events(kafka, settings, len(expected)) == expected
    assert openings(worker) == expected_openings
    assert f"{settings['group']}-{topic}/1 was fenced" in worker.output()


def test_a_stop_checkpoints_the_partitions_that_are_not_fenced(kafka, start_worker):
    worker = start_worker(settings := kafka.settings())
    feed(kafka, settings, EARLY)
    worker.wait_metric("riocpd_samples_total", len(EARLY))
    fence(kafka, settings, "rekey", 0)
    worker.process.send_signal(signal.SIGTERM)

    assert worker.wait_exit() == 0
    stored = kafka.read(f"{settings['group']}-state-changelog")
    assert any(record.partition == 1 and b"service" in record.key for record in stored)


def test_a_worker_that_the_group_went_on_without_reopens_what_it_gets_back(kafka, start_worker):
    """It has nothing to commit, so no fence tells it that its state is out of date."""
    settings = kafka.settings(timeouts={"session": 3}, incidents={"enabled": False})
    first = start_worker(settings)
    feed(kafka, settings, [b"not a sample"] * 2)
    first.wait_metric("riocpd_records_total", 2)
    first.process.send_signal(signal.SIGSTOP)
    second = start_worker(settings)
    second.wait_metric("riocpd_partitions", 2)
    feed(kafka, settings, EARLY)
    second.wait_metric("riocpd_samples_total", len(EARLY))
    second.process.send_signal(signal.SIGTERM)
    assert second.wait_exit() == 0
    first.process.send_signal(signal.SIGCONT)

    first.wait_for(lambda: openings(first) == {0: 2, 1: 2}, "both partitions to open again", timeout=20)
    first.wait_metric("riocpd_keys", 4)
