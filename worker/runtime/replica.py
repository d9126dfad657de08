"""Keeps one partition of the RocksDB table equal to its changelog: for recovery, and as a standby."""

import logging
import secrets

from aiokafka import TopicPartition

from worker.runtime.context import Context
from worker.runtime.fetcher import Batch
from worker.runtime.internals import StoreError

log = logging.getLogger(__name__)

LINEAGE_HEADER = "lineage"
LINEAGE_KEY = b"\x00lineage"


class Replica:
    """A changelog's records carry one random lineage. It tells a local copy of some other changelog from its own."""

    def __init__(self, context: Context, partition: int) -> None:
        self.reading = TopicPartition(context.settings.changelog_topic, partition)
        self.position = 0
        self.lineage: bytes | None = None
        self._context = context
        self._partition = partition
        self._start = self._end = 0
        self._unconfirmed = False
        self._rebuilt = False

    @property
    def is_recovered(self) -> bool:
        """By position, since a changelog ends in a transaction marker and not in a record."""
        return self.position >= self._end

    async def open(self) -> None:
        self._start, self._end = await self._context.offsets.bounds(self.reading)
        try:
            last = self._context.store.last_offset(self._partition)
            self.lineage = self._context.store.read(self._partition, LINEAGE_KEY)
        except StoreError as error:
            self.rebuild(error)
            return
        if last is None or last >= self._end or self.lineage is None:
            self._start_over()
        else:
            # The last record is read again, to compare lineages.
            self.position, self._unconfirmed = max(last, self._start), True

    def is_due(self, now: float) -> bool:
        return False

    async def step(self, batch: Batch | None, now: float) -> None:
        if batch is None:
            return
        writes = [(record.key, record.value) for record in batch.records if record.key is not None]
        lineages = (value for record in batch.records for name, value in record.headers if name == LINEAGE_HEADER)
        lineage = next(lineages, None)
        if self._unconfirmed and lineage != self.lineage and (lineage or batch.position >= self._end):
            log.warning("the local copy of partition %d is of another changelog; reading it afresh", self._partition)
            self._start_over()
            return
        if lineage:
            self.lineage, self._unconfirmed = lineage, False
            writes.append((LINEAGE_KEY, lineage))
        self.position = batch.position
        if writes:
            try:
                self._context.store.write(self._partition, writes, batch.records[-1].offset)
            except StoreError as error:
                self.rebuild(error)

    def begin_lineage(self) -> bytes:
        """The lineage to write with, which is new if the changelog is empty."""
        self.lineage = self.lineage or secrets.token_bytes(8)
        return self.lineage

    def rebuild(self, error: StoreError) -> None:
        """Once: a fresh copy that fails too means that the disk is at fault."""
        if self._rebuilt:
            raise error
        self._rebuilt = True
        log.warning("rebuilding partition %d from the changelog: %s", self._partition, error)
        self._start_over()

    async def finish(self) -> None:
        """A replica commits nothing."""

    async def close(self) -> None:
        self._context.store.close_partition(self._partition)

    def _start_over(self) -> None:
        self._context.store.wipe(self._partition)
        self.position, self.lineage, self._unconfirmed = self._start, None, False
