"""A worker never sits alive and idle, and never takes rest or recovery for a stall."""

import sys
import time

from tests.support.kafka import Kafka, Record
from tests.support.waiting import wait_until
from worker.localkafka import local_broker

STALL_SECONDS = 12
SHUTDOWN_SECONDS = 3
# A changelog that takes long to read without being large: one record a fetch, and a disk that needs 0.5 s for each.
SLOW_RECOVERY = """
import time
from worker.cli import main
from worker.runtime import fetcher, internals
write = internals.StateStore.write
internals.StateStore.write = lambda *arguments: time.sleep(0.5) or write(*arguments)
fetcher._MAX_RECORDS = fetcher._MIN_SHARE = 1
main()
"""
# The broker is gone in the instant in which Faust's consumer thread starts.
NO_BROKER_FOR_FAUST = """
from worker.cli import main
from worker.localkafka.processes import claim_port
from worker.runtime import internals
consumer, nowhere = internals.AIOKafkaConsumer, {"bootstrap_servers": f"127.0.0.1:{claim_port()}"}
internals.AIOKafkaConsumer = lambda **options: consumer(**options | nowhere)
main()
"""
# The first transaction never ends.
HUNG_TRANSACTION = """
import asyncio
from worker.cli import main
from worker.runtime import transactions
producer = transactions.AIOKafkaProducer
commit = producer.commit_transaction
async def hang(self):
    producer.commit_transaction = commit
    await asyncio.Future()
producer.commit_transaction = hang
transactions._MIN_PATIENCE_SECONDS = 1
main()
"""
# Closing a fetcher's connection never ends, as happens now and then over TLS.
HUNG_CLOSE = """
import asyncio
from worker.cli import main
from worker.runtime import fetcher
committed_reader = fetcher.committed_reader
def hanging(*arguments, **options):
    reader = committed_reader(*arguments, **options)
    stop = reader.stop
    async def hang():
        await stop()
        await asyncio.Future()
    reader.stop = hang
    return reader
fetcher.committed_reader = hanging
main()
"""


def small(kafka, **timeouts):
    return kafka.settings(partitions=1, state={"partitions": 1}, timeouts=timeouts)


def test_rest_is_no_stall_but_a_lost_broker_is(start):
    with local_broker() as node:
        kafka = Kafka(node.address)
        stalling = start("run", settings=small(kafka, stall=STALL_SECONDS))
        stopping = start("run", settings=small(kafka, shutdown=SHUTDOWN_SECONDS))
        stalling.wait_ready()
        rested_at = time.monotonic() + STALL_SECONDS + 1
        stopping.wait_ready()
        kafka.produce(stopping.settings["topics"][0], [{"key": "unsaved", "metrics": {"cpu": 1}}])
        stopping.wait_metric("riocpd_keys", 1)
        stalling.wait_for(lambda: stalling.get("/healthz")[0] == 200 and time.monotonic() > rested_at, "a long rest")

    # The patience is far more than the deadline, and far less than the stall time-out that would end it otherwise.
    assert stopping.stop(patience_seconds=10 * SHUTDOWN_SECONDS) == 1
    assert "timeouts.shutdown" in stopping.output()

    stalling.wait_for(lambda: stalling.get("/healthz")[0] == 503, "/healthz to fail")
    assert stalling.wait_exit() == 1
    assert "without progress" in stalling.output()
    assert "Traceback" not in stalling.output() + stopping.output()


def test_a_fatal_group_error_ends_the_worker(kafka, start):
    settings = small(kafka)
    stranger = kafka.consumer({"group.id": settings["group"]})
    stranger.subscribe(settings["topics"])
    wait_until(lambda: stranger.poll(0.1) or stranger.assignment(), "another application to hold the group")
    worker = start("run", settings=settings)
    status = worker.wait_exit()
    stranger.close()
    assert status == 1
    last_line = worker.output().splitlines()[-1]
    assert settings["group"] in last_line
    assert "InconsistentGroupProtocol" in last_line


def test_is_healthy_but_not_ready_during_a_long_recovery(kafka, start):
    settings = small(kafka, stall=STALL_SECONDS)
    kafka.topic(name=f"{settings['group']}-rekey", config={"max.message.bytes": 2 << 20, "retention.ms": -1})
    changelog = kafka.topic(name=f"{settings['group']}-state-changelog", config={"cleanup.policy": "compact"})
    kafka.produce(changelog, [Record(None, b"default/gone")] * (2 * STALL_SECONDS + 2))
    worker = start("run", settings=settings, program=(sys.executable, "-c", SLOW_RECOVERY))
    worker.wait_metric("riocpd_consumer_lag_records", 1, topic=changelog)
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    worker.wait_ready()
    assert "runs with 0 keys" in worker.output()


def test_a_transaction_that_never_ends_is_given_up_before_the_stall(kafka, start):
    settings = small(kafka, stall=45)
    kafka.produce(settings["topics"][0], [{"key": "patient", "metrics": {"cpu": 1}}])
    worker = start("run", settings=settings, program=[sys.executable, "-c", HUNG_TRANSACTION])
    worker.wait_metric("riocpd_keys", 1)
    assert "a transaction took over 15 s" in worker.output()


def test_a_connection_that_will_not_close_does_not_spoil_a_clean_stop(kafka, start):
    worker = start("run", settings=small(kafka), program=[sys.executable, "-c", HUNG_CLOSE]).wait_ready()
    assert worker.stop() == 0
    assert worker.output().endswith("stopped\n")


def test_a_broker_lost_while_faust_starts_gets_one_line(kafka, start):
    worker = start("run", settings=small(kafka), program=[sys.executable, "-c", NO_BROKER_FOR_FAUST])
    assert worker.wait_exit() == 1
    last_line = worker.output().splitlines()[-1]
    assert last_line.startswith("riocpd: ")
    assert "Unable to bootstrap" in last_line
    assert "Traceback" not in worker.output()
