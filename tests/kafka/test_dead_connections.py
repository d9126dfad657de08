"""Plain clients behind a relay whose links fail without a word. `test_faults.py` does the same to workers."""

import asyncio
import time
from contextlib import closing, suppress

import pytest
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.metadata import MetadataRequest

from tests.chaos.relay import Relay
from worker.kafka.connection import client_options, connected_admin
from worker.localkafka.processes import LOOPBACK
from worker.settings import Settings

_NEVER_MS = 10**7


@pytest.fixture
def relay():
    client_options(Settings(timeouts={"answer": 2}))
    with closing(Relay()) as relay:
        yield relay
    client_options(Settings())


@pytest.fixture
def connect(relay, kafka):
    port = relay.listen_for(int(kafka.address.split(",")[0].rpartition(":")[2]))
    return lambda: create_conn(LOOPBACK, port, request_timeout_ms=_NEVER_MS)


def test_one_unanswered_request_ends_every_connection_that_was_as_silent(relay, connect, caplog):
    async def lose_two():
        asking, idle = await connect(), await connect()
        await asyncio.sleep(0.6)
        relay.lose_open_links()
        unanswered = asyncio.ensure_future(asking.send(MetadataRequest([])))
        await asyncio.sleep(1)
        newer = await connect()
        with pytest.raises(KafkaConnectionError):
            await unanswered
        while idle.connected():
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.6)
        assert (await newer.send(MetadataRequest([]))).brokers
        await newer.close()

    asyncio.run(lose_two())
    assert caplog.text.count("has not answered for 2 s (timeouts.answer)") == 1


def test_a_broker_that_accepts_and_never_greets_is_given_up_and_used_again_once_it_does(relay, connect):
    async def greet():
        relay.cut(lambda link: True)
        for _ in range(2):
            with pytest.raises(TimeoutError):
                await connect()
        relay.heal()
        while True:
            with suppress(TimeoutError), closing(await connect()) as connection:
                return await connection.send(MetadataRequest([]))

    assert asyncio.run(greet()).brokers


def test_a_start_gets_past_a_listed_broker_that_hangs(relay, kafka, monkeypatch):
    working = kafka.address.split(",")[0]
    hung = f"{LOOPBACK}:{relay.listen_for(int(working.rpartition(':')[2]))}"
    relay.cut(lambda link: True)
    monkeypatch.setattr("random.shuffle", lambda hosts: None)

    async def start():
        async with connected_admin(Settings(brokers=[hung, working], timeouts={"connect": 3, "answer": 3})) as admin:
            return await admin.describe_cluster()

    assert asyncio.run(start())["brokers"]


def test_a_pause_of_the_process_is_not_held_against_the_broker(connect):
    async def pause():
        connection = await connect()
        answer = connection.send(MetadataRequest([]))
        time.sleep(2.6)
        assert (await answer).brokers
        await asyncio.sleep(0.6)
        assert connection.connected()
        await connection.close()

    asyncio.run(pause())
