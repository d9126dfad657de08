import asyncio
from contextlib import AsyncExitStack

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException

from tests.support.kafka import Record
from worker.runtime.fetcher import Fetcher
from worker.settings import Settings


def with_fetcher(kafka, check):
    """`check` gets a fetcher and two partitions of three records each."""
    topic = kafka.topic(2)
    kafka.produce(topic, [Record(b"x", partition=number % 2) for number in range(6)])

    async def run():
        async with AsyncExitStack() as stack, asyncio.timeout(60):
            fetcher = Fetcher(Settings(brokers=[kafka.address]))
            await fetcher.start(stack)
            await check(fetcher, TopicPartition(topic, 0), TopicPartition(topic, 1))

    asyncio.run(run())


async def first_offsets(fetcher, positions):
    while not (batches := await fetcher.fetch(positions, (), dict.fromkeys(positions, 3))):
        await asyncio.sleep(0.02)
    return {tp.partition: [record.offset for record in batch.records] for tp, batch in batches.items()}


def test_records_taken_by_a_fetch_that_fails_come_again(kafka, monkeypatch):
    async def check(fetcher, first, second):
        getmany = fetcher._reader.getmany

        async def lose_what_was_taken(*partitions, **options):
            if await getmany(*partitions, **options):
                raise CorruptRecordException
            return {}

        with monkeypatch.context() as patch:
            patch.setattr(fetcher._reader, "getmany", lose_what_was_taken)
            with pytest.raises(CorruptRecordException):
                await first_offsets(fetcher, {first: 0})
        assert await first_offsets(fetcher, {first: 0}) == {0: [0, 1, 2]}

    with_fetcher(kafka, check)


def test_a_stage_can_lose_all_its_partitions_and_get_others(kafka):
    async def check(fetcher, first, second):
        assert await first_offsets(fetcher, {first: 0}) == {0: [0, 1, 2]}
        assert await fetcher.fetch({}, (), {}) == {}
        assert await first_offsets(fetcher, {second: 1}) == {1: [1, 2]}

    with_fetcher(kafka, check)
