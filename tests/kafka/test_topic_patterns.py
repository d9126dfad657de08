"""Topics that patterns match, on a real broker."""

import asyncio
import json
import logging
import re
from contextlib import AsyncExitStack

from tests.support.in_process import riocpd
from tests.support.kafka import Record
from tests.support.services import offline_events, published_events, service_samples
from worker.kafka import topic_search
from worker.kafka.topic_watch import TopicWatch
from worker.settings import Settings


def keyed(samples):
    return [Record(sample, sample["key"]) for sample in samples]


def test_two_workers_read_topics_that_appear_from_their_beginning(kafka, start):
    stem = kafka.name("in")
    settings = kafka.settings(topics=[{"pattern": rf"{stem}\..*"}, {"pattern": "never"}], start_from="latest")
    settings |= {"output_topic": f"{stem}.events"}
    samples = service_samples(keys=3, samples=350)
    first, second, third = ([each for each in samples if each["key"] == f"service-{n}"] for n in range(3))
    old = kafka.topic(name=f"{stem}.old")
    kafka.produce(old, [b"history"])
    workers = [start("run", settings=settings) for _ in range(2)]

    def total(name, **labels):
        return sum(worker.metric(name, **labels) for worker in workers)

    def labelled(name):
        return {each.labels["topic"] for worker in workers for each in worker.samples() if each.name == name}

    def openings():
        """Less those after a fence: of two workers that start together, the slower may fence the rightful owner."""
        outputs = [worker.output() for worker in workers]
        return [each.count("runs with") - len(re.findall(r"rekey/\d was fenced", each)) for each in outputs]

    workers[0].wait_for(lambda: all(each.metric("riocpd_partitions") == 1 for each in workers), "both workers")
    at_first = openings()
    kafka.produce(old, keyed(first))
    kafka.produce(small := kafka.topic(name=f"{stem}.small"), keyed(second))
    # As many partitions as the state has, which Faust would assign together with it. The key is on both.
    wide = kafka.topic(2, name=f"{stem}.wide")
    kafka.produce(wide, [Record(each, partition=row % 2) for row, each in enumerate(third)])
    workers[0].wait_for(lambda: total("riocpd_samples_total") >= len(samples), "all samples")
    expected = offline_events(samples)
    assert published_events(kafka, settings, len(expected)) == expected
    assert total("riocpd_rejects_total") == 0
    assert labelled("riocpd_records_total") == {old, small, wide}
    assert openings() == at_first

    kafka.admin.delete_topics([small])[small].result()
    workers[0].wait_for(lambda: labelled("riocpd_records_total") == {old, wide}, "the topic's series to end")
    assert labelled("riocpd_input_unavailable") == {old, wide}
    kafka.produce(old, keyed([first[-1] | {"timestamp": first[-1]["timestamp"] + 10}]))
    workers[0].wait_for(lambda: total("riocpd_samples_total") > len(samples), "a further sample")
    assert [worker.output().count("pattern never matches no topic yet") for worker in workers] == [1, 1]


def test_a_topic_that_may_not_be_read_is_left_out(kafka, monkeypatch, caplog):
    stem = kafka.name("in")
    allowed, denied = (kafka.topic(name=f"{stem}.{end}") for end in ("allowed", "denied"))
    settings = Settings.model_validate(kafka.settings(topics=[{"pattern": f"{stem}.*"}]))

    async def missing_right(_settings, topics, _transactional_id):
        return f"Read on topic {denied}" if denied in topics else None

    async def inputs():
        async with AsyncExitStack() as stack:
            await (watch := TopicWatch(settings, keeps_incidents=False)).start(stack)
            return watch.inputs

    monkeypatch.setattr(topic_search, "missing_right", missing_right)
    with caplog.at_level(logging.WARNING):
        assert asyncio.run(inputs()) == {(allowed, 0)}
    assert caplog.text.count(f"topic {denied} matches a pattern, but is not read while Kafka denies Read") == 1


def test_check_and_detect_read_a_matched_topic_in_its_patterns_format(kafka, tmp_path):
    stem = kafka.name("in")
    fields = {"timestamp": "at", "metrics": "load"}
    settings = kafka.settings(topics=[{"pattern": f"{stem}.*", "fields": fields}, {"pattern": "never"}])
    (config := tmp_path / "riocpd.yaml").write_text(json.dumps(settings))
    assert f"pattern {stem}.*: matches no topic yet" in riocpd("check", "--config", config).out

    topic = kafka.topic(name=f"{stem}.a")
    kafka.produce(topic, [Record({"at": 1767225600 + 10 * row, "load": row % 3}, "shop") for row in range(20)])
    check = riocpd("check", "--config", config)
    assert check.status == 0, check.err
    assert f"pattern {stem}.*: matches {topic}\npattern never: matches no topic yet" in check.out
    assert "format: json (20)" in check.out
    assert "samples of 1 key" in riocpd("detect", "--config", config, "--topic", topic).out
