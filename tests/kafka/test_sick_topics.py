"""One worker lives through what operators and brokers do to its topics. Each test has an input topic of its own."""

import asyncio
import json
import signal
import sys
from itertools import count

import aiokafka
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic
from faust.assignor.client_assignment import CopartitionedAssignment

from tests.support.commands import Command
from tests.support.kafka import TIMEOUT, Kafka, Record, send
from tests.support.services import START, offline_events, outage_samples, published_events
from tests.support.waiting import wait_until
from worker.inputs import Splitter
from worker.localkafka import KafkaNode, local_broker
from worker.rekey.packs import Packer, Source
from worker.runtime import internals
from worker.runtime.transactions import Committer, Outgoing
from worker.settings import Settings

INPUTS = {"steady": 1, "rejects": 1, "grown": 1, "shrunk": 3, "trimmed": 1, "deleted": 1, "split": 1, "hidden": 1}
# The group would take 5 s to notice each change of partitions.
ALERT_GROUP = "from worker.cli import main; from worker.runtime import app; app._METADATA_MAX_AGE_MS = 300; main()"
_seconds = count(START)


@pytest.fixture(scope="module")
def node():
    """It creates any topic that a client asks about, as Kafka does by default."""
    with local_broker() as node:
        yield node


@pytest.fixture(scope="module")
def kafka(node):
    return Kafka(node.address)


@pytest.fixture(scope="module")
def second_node(node, tmp_path_factory):
    second = KafkaNode(tmp_path_factory.mktemp("kafka"))
    second.properties |= {
        "process.roles": "broker",
        "node.id": 2,
        "listeners": f"PLAINTEXT://{second.address}",
        "controller.quorum.voters": node.properties["controller.quorum.voters"],
    }
    yield second
    second.kill()


@pytest.fixture(scope="module")
def worker(kafka, second_node, tmp_path_factory):
    for name, partitions in INPUTS.items():
        kafka.topic(partitions, name=name)
    kafka.produce("grown", samples("history", 3))
    settings = kafka.settings(topics=list(INPUTS), start_from="latest", timeouts={"unavailable": 1, "transaction": 1})
    worker = Command(
        tmp_path_factory.mktemp("worker"), "run", settings=settings, program=(sys.executable, "-c", ALERT_GROUP)
    )
    try:
        worker.wait_ready()
        second_node.launch()  # Only now, so that it holds none of the worker's own topics.
        yield worker
    finally:
        worker.kill()
        print(worker.output()[-8000:])


def samples(key, number, partition=0):
    return [
        Record({"key": key, "timestamp": next(_seconds), "metrics": {"cpu": 1}}, partition=partition)
        for _ in range(number)
    ]


def assert_detects(kafka, worker, topic, partition=0):
    """Five more samples reach their detector, and no others."""
    before = worker.metric("riocpd_samples_total")
    kafka.produce(topic, samples(topic, 5, partition))
    worker.wait_metric("riocpd_samples_total", before + 5)
    assert worker.metric("riocpd_samples_total") == before + 5


def create(kafka, topic, partitions=1):
    """On the first broker, since another may come and go."""
    kafka.admin.create_topics([NewTopic(topic, partitions, replica_assignment=[[1]] * partitions)])[topic].result()
    wait_until(lambda: len(kafka.end_offsets(topic)) == partitions, f"topic {topic}")


def delete(kafka, topic):
    kafka.admin.delete_topics([topic])[topic].result(TIMEOUT)


def add_partition(kafka, topic, broker):
    kafka.admin.create_partitions([NewPartitions(topic, 2, [[broker]])])[topic].result(TIMEOUT)
    wait_until(lambda: len(kafka.end_offsets(topic)) == 2, "the new partition")


def test_a_reject_without_a_key_gets_one_where_the_dead_letters_are_compacted(kafka, worker):
    letters = worker.settings["dead_letter_topic"]
    kafka.produce("rejects", [b"{first"])
    kafka.read(letters, at_least=1)
    compact = ConfigEntry("cleanup.policy", "compact", incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", letters, incremental_configs=[compact])
    kafka.admin.incremental_alter_configs([resource])[resource].result(TIMEOUT)
    kafka.produce("rejects", [b"{second", Record(b"{third", b"own")])
    found = [(letter.key, letter.value) for letter in kafka.read(letters, at_least=3)]
    assert found == [(None, b"{first"), (b"rejects/0/1", b"{second"), (b"own", b"{third")]
    assert_detects(kafka, worker, "rejects")


def test_a_deleted_output_topic_is_named_and_the_worker_is_not_ready_without_it(kafka, worker):
    output = worker.settings["output_topic"]
    delete(kafka, output)
    worker.wait_output(f"topic {output} does not exist")
    outage, before = outage_samples(), worker.metric("riocpd_samples_total")
    kafka.produce("steady", outage)
    worker.wait_metric("riocpd_samples_total", before + 320)  # By then it has an event to write.
    assert worker.get("/readyz")[0] == 503
    assert not kafka.partitions(output)
    create(kafka, output)
    worker.wait_ready()
    assert published_events(kafka, worker.settings, at_least=2) == offline_events(outage)
    worker.wait_metric("riocpd_samples_total", before + len(outage))


def test_an_input_topic_that_comes_back_with_fewer_partitions_is_read_from_its_beginning(kafka, worker):
    for partition in (0, 0, 2):
        assert_detects(kafka, worker, "shrunk", partition)
    delete(kafka, "shrunk")
    create(kafka, "shrunk", 2)
    assert_detects(kafka, worker, "shrunk")
    worker.wait_output("input topic shrunk has 2 partitions and had 3")
    assert_detects(kafka, worker, "shrunk", partition=1)


def test_a_member_keeps_no_partition_that_its_topic_has_lost():
    held = {"member": CopartitionedAssignment(actives={1, 2})}
    assignor = internals._assignor_of_existing(held, num_partitions=2, topics={"shrunk"}, replicas=0)
    assert assignor.get_assignment()["member"].actives == {0, 1}


def test_start_from_latest_skips_the_history_but_nothing_of_an_added_partition(kafka, worker):
    assert_detects(kafka, worker, "grown")
    add_partition(kafka, "grown", broker=1)
    assert_detects(kafka, worker, "grown", partition=1)
    assert worker.metric("riocpd_records_total", topic="grown") == 10


def test_input_that_is_deleted_unread_is_counted_and_logged(kafka, worker):
    assert_detects(kafka, worker, "trimmed")
    worker.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(2):  # A fetch that is under way may still get the first.
            kafka.produce("trimmed", samples("trimmed", 10))
        (deletion,) = kafka.admin.delete_records([TopicPartition("trimmed", 0, 22)]).values()
        deletion.result(TIMEOUT)
    finally:
        worker.process.send_signal(signal.SIGCONT)
    worker.wait_output("to 21 unread")
    lost = worker.metric("riocpd_lost_records_total", topic="trimmed")
    assert 7 <= lost <= 17
    assert f"trimmed/0: Kafka deleted offsets {22 - lost:.0f} to 21 unread" in worker.output()
    worker.wait_metric("riocpd_records_total", 25 - lost, topic="trimmed")
    worker.wait_for(lambda: not worker.metric("riocpd_consumer_lag_records") + worker.metric("riocpd_pending_rows"))
    assert worker.metric("riocpd_records_total", topic="trimmed") == 25 - lost


def test_the_rest_go_on_while_a_transaction_stays_open_and_its_records_count_when_it_ends(kafka, worker):
    producer = kafka.producer({"transactional.id": kafka.name("slow"), "transaction.timeout.ms": 600_000})
    producer.init_transactions(TIMEOUT)
    producer.begin_transaction()
    for record in samples("hidden", 3):
        send(producer, "hidden", record)
    producer.flush(TIMEOUT)
    assert_detects(kafka, worker, "steady")
    assert "going on without hidden/0 from offset 0, where a transaction stays open" in worker.output()
    assert worker.metric("riocpd_input_transaction_seconds", topic="hidden") >= 1
    assert worker.metric("riocpd_input_transaction_seconds", topic="steady") == 0
    before = worker.metric("riocpd_samples_total")
    producer.commit_transaction(TIMEOUT)
    worker.wait_metric("riocpd_samples_total", before + 3)
    worker.wait_for(lambda: worker.metric("riocpd_input_transaction_seconds") == 0)


def test_the_rest_go_on_without_a_deleted_input_topic(kafka, worker):
    assert_detects(kafka, worker, "deleted")
    delete(kafka, "deleted")
    worker.wait_output("going on without deleted/0, which does not exist")
    assert_detects(kafka, worker, "steady")
    assert worker.metric("riocpd_input_unavailable", topic="deleted") == 1
    assert not kafka.partitions("deleted")
    create(kafka, "deleted")
    assert_detects(kafka, worker, "deleted")


def test_what_was_read_from_a_topic_is_committed_though_the_topic_is_gone(kafka):
    settings = Settings(brokers=[kafka.address], group=kafka.name("group"))
    create(kafka, kept := "kept")

    async def commit():
        committer = Committer(settings, aiokafka.TopicPartition("gone", 0), is_deleted=lambda: True)
        await committer.fence()
        await committer.commit([Outgoing(kept, 0, None, b"pack")], offset=7)
        await committer.close()

    asyncio.run(commit())
    assert [record.value for record in kafka.read(kept, at_least=1)] == [b"pack"]


def test_a_committer_that_is_fenced_between_two_sends_says_so(kafka):
    settings = Settings(brokers=[kafka.address], group=kafka.name("group"))
    create(kafka, first := "first")
    create(kafka, second := "second")

    async def commit_after_a_takeover():
        old, new = (Committer(settings, aiokafka.TopicPartition(first, 0)) for _ in range(2))
        await old.fence()
        await new.fence()
        send = old._producer.send

        async def send_and_pause(*arguments, **options):
            sent = await send(*arguments, **options)
            await asyncio.wait([sent])
            return sent

        old._producer.send = send_and_pause
        try:
            await old.commit([Outgoing(first, 0, None, b"pack"), Outgoing(second, 0, None, b"pack")])
        finally:
            await asyncio.gather(old.close(), new.close())

    with pytest.raises(aiokafka.errors.ProducerFenced):
        asyncio.run(commit_after_a_takeover())


def test_the_rest_go_on_while_a_partition_has_no_leader(kafka, worker, second_node):
    second_node.wait_until_ready()
    add_partition(kafka, "split", broker=2)
    assert_detects(kafka, worker, "split", partition=1)
    second_node.stop()
    worker.wait_output("going on without split/1, which has no leader that answers")
    assert_detects(kafka, worker, "split", partition=0)
    away = [s for s in worker.samples() if s.name == "riocpd_input_unavailable" and s.labels["topic"] == "split"]
    assert {s.labels["partition"]: s.value for s in away} == {"0": 0, "1": 1}
    assert worker.get("/readyz")[0] == 200


def test_rows_of_an_unknown_detector_wait_for_the_next_worker_and_then_no_longer(kafka, worker, start):
    settings = worker.settings
    splitter = Splitter(Settings(detectors=[{"name": "added"}, {"name": "removed"}]))
    packer = Packer(Source("elsewhere", 0), 2)
    for offset, sample in enumerate(samples("shop", 4)):
        packer.rows += splitter.split("metrics", None, json.dumps(sample.value).encode(), 0)
        packer.offsets += [offset] * 2
        packer.record_times_ms.append(0)
    kafka.produce(f"{settings['group']}-rekey", [Record(pack, partition=to) for to, pack in packer.drain(4)])
    worker.wait_output("keeps rows for a worker that has detector")
    assert_detects(kafka, worker, "steady")
    assert worker.metric("riocpd_rejects_total", reason="unknown_detector") == 0
    assert worker.stop() == 0

    changes = {"detectors": [{"name": "default"}, {"name": "added"}], "timeouts": {"unavailable": 1, "rollout": 1}}
    successor = start("run", settings=settings | changes)
    successor.wait_metric("riocpd_rejects_total", 4, reason="unknown_detector")
    assert successor.metric("riocpd_samples_total") == successor.metric("riocpd_rejects_total") == 4
    assert successor.stop() == 0
    letters = kafka.read(settings["dead_letter_topic"])
    assert [letter.headers["riocpd_reason"] for letter in letters].count(b"unknown_detector") == 4
