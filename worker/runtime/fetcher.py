"""Reads the partitions of one stage, from the offsets that their tasks ask for."""

from collections.abc import Collection, Mapping
from contextlib import AsyncExitStack
from typing import NamedTuple

from aiokafka import TopicPartition

from worker.runtime.offsets import start_consumer
from worker.runtime.records import BARE_RECORDS, BareRecord, committed_reader
from worker.settings import Settings

_MAX_RECORDS = 60_000
_MIN_SHARE = 500
_PARTITION_FETCH_BYTES = 512 << 10
_FETCH_BYTES = 8 << 20
_TOP_UPS = 3
_TOP_UP_MS = 20


class Batch(NamedTuple):
    records: list[BareRecord]
    position: int
    """The next offset. It passes transaction markers and aborted records, which `records` never shows."""


class Fetcher:
    """Outside the consumer group, so no rebalance moves it: fencing, not fetching, decides who may commit.

    Each stage has its own, because a fetch that waits for records holds up every request behind it.
    """

    def __init__(self, settings: Settings) -> None:
        self._reader = committed_reader(
            settings, **BARE_RECORDS, max_partition_fetch_bytes=_PARTITION_FETCH_BYTES, fetch_max_bytes=_FETCH_BYTES
        )
        self._positions: dict[TopicPartition, int] = {}

    async def start(self, stack: AsyncExitStack) -> None:
        await start_consumer(self._reader, stack)

    async def fetch(
        self,
        positions: Mapping[TopicPartition, int],
        resting: Collection[TopicPartition],
        ends: Mapping[TopicPartition, int],
    ) -> dict[TopicPartition, Batch]:
        """The batches of those partitions that have moved on from `positions`.

        What was fetched ahead is a round old, so this waits a moment for the records known to lie before `ends`.
        """
        self._seek(positions)
        wanted = [partition for partition in positions if partition not in resting]
        # Equal shares keep the partitions abreast, so that few rows wait and none is starved.
        share = max(_MAX_RECORDS // max(len(wanted), 1), _MIN_SHARE)
        records: dict[TopicPartition, list[BareRecord]] = {partition: [] for partition in wanted}
        await self._take(wanted, records, share)
        for _ in range(_TOP_UPS):
            short = [tp for tp in wanted if self._positions[tp] < ends.get(tp, 0) and len(records[tp]) < share]
            if not short:
                break
            first = await self._reader.getmany(*short, timeout_ms=_TOP_UP_MS, max_records=1)
            for partition, taken in first.items():
                records[partition] += taken
            await self._take(short, records, share)
            if not first:
                break
        return {tp: Batch(records[tp], self._positions[tp]) for tp in wanted if self._positions[tp] != positions[tp]}

    def _seek(self, positions: Mapping[TopicPartition, int]) -> None:
        if positions != self._positions:
            if positions.keys() != self._positions.keys():
                self._reader.assign(list(positions))
            for partition, position in positions.items():
                self._reader.seek(partition, position)
            self._positions = dict(positions)

    async def _take(
        self, partitions: list[TopicPartition], records: dict[TopicPartition, list[BareRecord]], share: int
    ) -> None:
        for partition in partitions:
            if (room := share - len(records[partition])) > 0:
                records[partition] += (await self._reader.getmany(partition, max_records=room)).get(partition, ())
            self._positions[partition] = await self._reader.position(partition)
