"""Stage two: runs the detectors of one state partition, and commits their events and state.

The order is the guarantee:

1. Fence the previous owner. Its last transaction is now either whole or gone.
2. Read the changelog to its end into RocksDB, and resume the re-key topic from the checkpoint in it.
3. Apply rows in memory. Each key knows the last row that it took, and skips rows that come again.
4. Commit an event in one transaction with the state of its key, at once.
5. Every `state.checkpoint_interval`, commit the other changed keys a slice at a time, and the checkpoint last.
6. Write to RocksDB only what Kafka has committed.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import KafkaError

from riocpd_core.errors import CorruptStateError, NewerStateError
from worker.outputs.events import cloudevents_headers, encode_event
from worker.rekey.merger import Merger, first_sequence
from worker.rekey.packs import Source
from worker.runtime.connection import BrokerError
from worker.runtime.context import Context
from worker.runtime.feed import Batch
from worker.runtime.internals import StoreError
from worker.runtime.replica import LINEAGE_HEADER, LINEAGE_KEY, Replica
from worker.runtime.transactions import Committer, Outgoing
from worker.state.formats import CHECKPOINT_KEY, Checkpoint, decode_checkpoint, encode_checkpoint
from worker.state.keys import KeyTable, Write

log = logging.getLogger(__name__)

_POOL_ROWS_PER_GROUP = 200_000
_MIN_POOL_ROWS = 2_000
_SLICE_BYTES = 2 << 20
_COLD_SECONDS = 900
_DEAD_LETTER_LINGER_SECONDS = 1
_MAX_WAITING_DEAD_LETTERS = 5_000
_KEYS_BETWEEN_PAUSES = 2_000


@dataclass
class _Sweep:
    """A checkpoint under way."""

    checkpoint: Checkpoint
    unsaved: list[str]
    started_at: float


class Owner:
    def __init__(self, context: Context, partition: int) -> None:
        settings, count = context.settings, context.layout.state_partitions
        self._context = context
        self._partition = partition
        self._rekey = TopicPartition(settings.rekey_topic, partition)
        self._committer = Committer(settings, self._rekey)
        self._replica = Replica(context, partition)
        pool_rows = max(_POOL_ROWS_PER_GROUP // count, _MIN_POOL_ROWS)
        self.merger = Merger(settings.timeouts.reorder, pool_rows, context.directory)
        self.keys: KeyTable | None = None
        """None until recovery ends."""
        self.reading, self.position = self._replica.reading, 0
        self._probed = self._has_news = False
        self._checkpoint: Checkpoint | None = None
        self._sweep: _Sweep | None = None
        self._sweep_interval = min(settings.state.checkpoint_interval, settings.state.key_ttl)
        self._sweep_at = self._dead_letters_at = -inf
        self._purge: asyncio.Task[None] | None = None
        self._may_purge = True

    async def open(self) -> None:
        await self._committer.fence()
        await self._replica.open()
        await self._follow_replica()

    def probe(self, moment: float, ends: Mapping[Source, int]) -> None:
        self.merger.probe(moment, ends)
        self._has_news = self._has_news or not self._probed or self.merger.pending_rows > 0
        self._probed = True

    def is_due(self, now: float) -> bool:
        if self.keys is None:
            return False
        has_dead_letters = bool(self.keys.dead_letters) and now >= self._dead_letters_at
        return self._has_news or self.merger.has_more or has_dead_letters or now >= self._sweep_at

    async def step(self, batch: Batch | None, now: float) -> None:
        if self.keys is None:
            await self._replica.step(batch, now)
            await self._follow_replica()
            return
        if batch:
            self._receive(batch, now)
        if self._probed and (batch or self._has_news or self.merger.has_more):
            await self._detect(self.keys)
        self._has_news = False
        if self.keys.events or (self.keys.dead_letters and now >= self._dead_letters_at):
            self._dead_letters_at = now + _DEAD_LETTER_LINGER_SECONDS
            await self._commit(self.keys)
        if now >= self._sweep_at:
            await self._checkpoint_slice(self.keys, now)

    async def finish(self) -> None:
        if self.keys is not None:
            self._sweep = None
            while not await self._checkpoint_slice(self.keys, time.monotonic()):
                pass

    async def close(self) -> None:
        if self._purge:
            self._purge.cancel()
        if self.keys is not None:
            self.keys.close()
        self.merger.close()
        await self._committer.close()
        await self._replica.close()

    # Recovery

    async def _follow_replica(self) -> None:
        if self._replica.is_recovered:
            try:
                await self._resume()
                return
            except StoreError as error:
                self._replica.rebuild(error)
        self.position = self._replica.position

    async def _resume(self) -> None:
        context, partition = self._context, self._partition
        keys = KeyTable(
            context.pipeline, lambda key: context.store.read(partition, key), context.usage, context.tallies
        )
        try:
            await self._scan(keys)
            start, end = await context.feed.bounds(self._rekey)
        except BaseException:
            keys.close()
            raise
        self.keys, self.reading, self.position = keys, self._rekey, start
        if checkpoint := self._checkpoint:
            self._require_same_partitions(checkpoint.state_partitions)
            if checkpoint.resume_offset > end:
                raise BrokerError(
                    f"{self._rekey.topic}/{partition} ends at offset {end}, before its checkpoint at "
                    f"{checkpoint.resume_offset}. Delete it and the changelog, or set another group, to start afresh"
                )
            if checkpoint.resume_offset < start:
                log.error("%s/%d lost offsets %d to %d unread", *self._rekey, checkpoint.resume_offset, start - 1)
            self.position = max(start, checkpoint.resume_offset)
            self.merger.restore(dict(checkpoint.through))
            # Partitions take turns, so that no moment holds every checkpoint.
            self._sweep_at = time.monotonic() + self._sweep_interval * (partition + 1) / checkpoint.state_partitions
        log.info("partition %d runs with %d keys", partition, len(keys.entries))

    async def _scan(self, keys: KeyTable) -> None:
        """Read every value before writing any, so that a later release's state is never overwritten."""
        for count, (key, value) in enumerate(self._context.store.scan(self._partition), 1):
            try:
                if key == CHECKPOINT_KEY:
                    self._checkpoint = decode_checkpoint(value)
                elif key != LINEAGE_KEY:
                    keys.index(key, value)
            except CorruptStateError as error:
                log.warning(
                    "partition %d resumes from its first row, for want of a checkpoint: %s", self._partition, error
                )
            except NewerStateError as error:
                raise NewerStateError(f"{self._replica.reading.topic}, key {key!r}: {error}") from None
            if count % _KEYS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)

    def _require_same_partitions(self, stored: int) -> None:
        if stored != (count := self._context.layout.state_partitions):
            raise BrokerError(
                f"keys were spread over {stored} partitions, and topic {self._rekey.topic} now has {count}, "
                "which would part them from their state. Delete it and the changelog, or set another group"
            )

    # Detection

    def _receive(self, batch: Batch, now: float) -> None:
        for record in batch.records:
            try:
                header = self.merger.receive(record.offset, record.value or b"", now)
            except CorruptStateError as error:
                self._context.tallies.rejects["foreign_pack"] += 1
                log.error("skipped offset %d of %s/%d: %s", record.offset, *self._rekey, error)
            else:
                self._require_same_partitions(header.state_partitions)
        self.position = batch.position

    async def _detect(self, keys: KeyTable) -> None:
        now, budget = time.time(), self._context.cache_bytes_per_partition
        for stream, items in self.merger.release():
            keys.apply(stream, items, now)
            if keys.cache_bytes > budget:
                await self._shrink_cache(keys, budget - min(budget // 8, _SLICE_BYTES))
            elif len(keys.dead_letters) > _MAX_WAITING_DEAD_LETTERS:
                await self._commit(keys)

    async def _shrink_cache(self, keys: KeyTable, target_bytes: int) -> None:
        # The newest go first. Keys report in turn, so dropping the least recently used would miss every time.
        while keys.cache_bytes > target_bytes:
            victims, excess = [], min(keys.cache_bytes - target_bytes, 2 * _SLICE_BYTES)
            for stream in reversed(keys.live):
                victims.append(stream)
                excess -= keys.live[stream].size
                if excess <= 0:
                    break
            await self._commit(keys, victims)
            for stream in victims:
                keys.evict(stream)

    # Commits

    async def _checkpoint_slice(self, keys: KeyTable, now: float) -> bool:
        """Commit the next part of a checkpoint. True when it is whole."""
        if self._sweep is None:
            resume, through = self.merger.resume_point(self.position)
            checkpoint = Checkpoint(resume, sorted(through.items()), self._context.layout.state_partitions)
            self._sweep = _Sweep(checkpoint, list(keys.dirty), now)
        sweep, streams, size = self._sweep, [], 0
        while sweep.unsaved and size < _SLICE_BYTES:
            streams.append(stream := sweep.unsaved.pop())
            size += keys.live[stream].size if stream in keys.dirty else 0
        if sweep.unsaved:
            await self._commit(keys, streams)
            return False

        # Idleness is judged as of the input that has been read, so a backlog expires nothing.
        complete_at = time.time() - (time.monotonic() - self.merger.complete_at())
        writes = keys.expire(complete_at - self._context.settings.state.key_ttl)
        if writes or streams or sweep.checkpoint != self._checkpoint:
            writes.append((CHECKPOINT_KEY, encode_checkpoint(sweep.checkpoint)))
            await self._commit(keys, streams, writes, sweep.checkpoint.resume_offset)
            self._checkpoint = sweep.checkpoint
            keys.replay_from = first_sequence(sweep.checkpoint.resume_offset)
            self._context.tallies.checkpoint_seconds.observe(time.monotonic() - sweep.started_at)
            if self._may_purge and sweep.checkpoint.resume_offset and (self._purge is None or self._purge.done()):
                self._purge = asyncio.create_task(self._delete_packs(sweep.checkpoint.resume_offset))
        for stream in [name for name, live in keys.live.items() if live.entry.touched_at < complete_at - _COLD_SECONDS]:
            if stream not in keys.dirty:
                keys.evict(stream)
        self._sweep, self._sweep_at = None, now + self._sweep_interval
        return True

    async def _commit(
        self, keys: KeyTable, streams: Iterable[str] = (), extra: Iterable[Write] = (), offset: int | None = None
    ) -> None:
        """One transaction: all waiting output, the state of the keys that made it, and that of `streams`."""
        context, settings = self._context, self._context.settings
        writes = [*keys.save([*keys.with_output, *streams]), *extra]
        events, dead_letters = keys.events, keys.dead_letters
        keys.events, keys.dead_letters, keys.with_output = [], [], set()
        lineage = self._replica.begin_lineage()
        max_bytes, headers = context.layout.max_dead_letter_bytes, [(LINEAGE_HEADER, lineage)]
        records = [
            *(
                Outgoing(settings.output_topic, None, e.key.encode(), encode_event(e), cloudevents_headers(e))
                for e in events
            ),
            *(Outgoing(settings.dead_letter_topic, None, *dead.cut_to(max_bytes)) for dead in dead_letters),
            *(Outgoing(settings.changelog_topic, self._partition, key, value, headers) for key, value in writes),
        ]
        if not records:
            return
        offsets = await self._committer.commit(records, offset)
        context.tallies.published(events)
        if writes:
            context.tallies.changelog_bytes += sum(len(value or b"") for _, value in writes)
            context.store.write(self._partition, [*writes, (LINEAGE_KEY, lineage)], offsets[-1])

    async def _delete_packs(self, before: int) -> None:
        try:
            await self._context.admin.delete_records({self._rekey: RecordsToDelete(before)})
        except KafkaError as error:
            if not error.retriable:
                self._may_purge = False
                log.warning("cannot trim %s/%d, so it will grow: %r", *self._rekey, error)
