"""One incident, in each format and unkeyed over several partitions, gives one and the same event."""

import json
import random
from dataclasses import replace

from riocpd_core.simulation import Fault, simulate_service
from tests.support.encoders import FORMATS, POINT_FORMATS, native, reports
from tests.support.fleet import fleet, only_the_incident
from tests.support.kafka import Record
from tests.support.offline import Offline
from tests.support.services import published_events
from worker.outputs.events import encode_event

PARTITIONS = 3
INCIDENT = simulate_service(260, [Fault(200, "level", "latency_p95")], seed=1)


def scattered(values):
    choice = random.Random(0)
    return [Record(value, partition=choice.randrange(PARTITIONS)) for value in values]


def as_published(events):
    return [json.loads(encode_event(event)) for event in events]


def test_every_format_gives_the_event_of_the_native_records(kafka, start_worker):
    def records(encode, service):
        return [record for report in reports(service, INCIDENT) for record in encode(report)]

    topics = {name: kafka.topic(PARTITIONS) for name in FORMATS}
    for name, encode in FORMATS.items():
        kafka.produce(topics[name], scattered(records(encode, name)))
    settings = kafka.settings(topics=list(topics.values()))
    worker = start_worker(settings)

    expected = Offline().feed(record for name in sorted(FORMATS) for record in records(native, name)).events
    assert len(expected) == len(FORMATS)
    assert len({(event.detected_at, event.score, event.metrics) for event in expected}) == 1
    worker.wait_metric("riocpd_points_total", INCIDENT.values.size * len(POINT_FORMATS))
    assert published_events(kafka, settings, len(expected)) == as_published(expected)
    assert not kafka.read(settings["dead_letter_topic"])


def test_a_backlog_written_partition_by_partition_gives_the_events_of_running_live(kafka, start_worker):
    formats = ("line_protocol", "otlp_proto", "prometheus")
    steps = [
        [record for name in formats for report in step for record in FORMATS[name](replace(report, service=name))]
        for step in fleet(steps=340)
    ]
    offline = Offline().feed(record for step in steps for record in step)
    assert all(only_the_incident([event for event in offline.events if event.key == name]) for name in formats)
    expected = as_published(sorted(offline.events, key=lambda event: event.key))
    records = scattered(record for step in steps for record in step)

    live, backlog = kafka.settings(PARTITIONS), kafka.settings(PARTITIONS)
    for partition in range(PARTITIONS):
        kafka.produce(backlog["topics"][0], [record for record in records if record.partition == partition])
    workers = [start_worker(live), start_worker(backlog)]
    # Live, a partition is never more than the grace ahead of the others.
    producer = kafka.producer({"linger.ms": 0})
    for first in range(0, len(records), 2 * len(steps[0])):
        for record in records[first : first + 2 * len(steps[0])]:
            producer.produce(live["topics"][0], record.value, partition=record.partition)
        assert producer.flush(60) == 0

    for worker, settings in zip(workers, (live, backlog), strict=True):
        worker.wait_metric("riocpd_samples_total", offline.pipeline.counts.samples)
        assert published_events(kafka, settings, len(expected)) == expected
        assert worker.metric("riocpd_rejects_total", reason="late") == 0
