"""Reads the partitions that the worker owns, `read_committed`, from the offsets that their owners ask for."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import NamedTuple, TypeAlias

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from worker.runtime.connection import client_options
from worker.runtime.header_names import tolerate_header_names
from worker.settings import Settings

_MAX_RECORDS = 60_000
_MIN_SHARE = 500
_PARTITION_FETCH_BYTES = 512 << 10
_FETCH_BYTES = 8 << 20

Record: TypeAlias = ConsumerRecord[bytes, bytes]


class Batch(NamedTuple):
    records: Sequence[Record]
    position: int
    """The next offset. It passes transaction markers and aborted records, which `records` never shows."""


class Feed:
    """Outside the consumer group, so no rebalance moves it: fencing, not fetching, decides who may commit."""

    def __init__(self, settings: Settings) -> None:
        tolerate_header_names()
        options = client_options(settings) | {"isolation_level": "read_committed", "enable_auto_commit": False}
        self._reader = AIOKafkaConsumer(
            **options,
            auto_offset_reset="earliest",
            max_partition_fetch_bytes=_PARTITION_FETCH_BYTES,
            fetch_max_bytes=_FETCH_BYTES,
        )
        # A second connection, because a waiting fetch holds up every request behind it. It never joins the group.
        self._offsets = AIOKafkaConsumer(**options, group_id=settings.group)
        self._uncommitted_offsets = AIOKafkaConsumer(**options | {"isolation_level": "read_uncommitted"})
        self._positions: dict[TopicPartition, int] = {}

    async def start(self, stack: AsyncExitStack) -> None:
        for consumer in (self._reader, self._offsets, self._uncommitted_offsets):
            stack.push_async_callback(_stop, consumer)
            await consumer.start()

    async def fetch(
        self, positions: Mapping[TopicPartition, int], resting: Collection[TopicPartition], timeout_seconds: float
    ) -> dict[TopicPartition, Batch]:
        """The batches of those partitions that have moved on from `positions`."""
        if positions != self._positions:
            if positions.keys() != self._positions.keys():
                self._reader.assign(list(positions))
            for partition, position in positions.items():
                self._reader.seek(partition, position)
            self._positions = dict(positions)
        wanted = [partition for partition in positions if partition not in resting]
        if not wanted:
            return {}
        first = await self._reader.getmany(*wanted, timeout_ms=timeout_seconds * 1000, max_records=1)
        batches = {}
        for partition in wanted:
            # Equal shares keep the partitions abreast, so that few rows wait and none is starved.
            share = max(_MAX_RECORDS // len(wanted), _MIN_SHARE)
            rest = await self._reader.getmany(partition, max_records=share)
            position = await self._reader.position(partition)
            if position != positions[partition]:
                batches[partition] = Batch([*first.get(partition, ()), *rest.get(partition, ())], position)
                self._positions[partition] = position
        return batches

    async def ends(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._offsets.end_offsets(list(partitions)))

    async def written_ends(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        """Unlike `ends`, these count the records that an open transaction still hides."""
        return dict(await self._uncommitted_offsets.end_offsets(list(partitions)))

    async def bounds(self, partition: TopicPartition) -> tuple[int, int]:
        start = (await self._offsets.beginning_offsets([partition]))[partition]
        return start, (await self.ends([partition]))[partition]

    async def committed(self, partition: TopicPartition) -> int | None:
        offset: int | None = await self._offsets.committed(partition)
        return offset


async def _stop(consumer: AIOKafkaConsumer) -> None:
    # With Kafka away, stopping can raise even CancelledError, which would hide the error that led here.
    await asyncio.gather(consumer.stop(), return_exceptions=True)
