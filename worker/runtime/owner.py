"""Stage two: runs the detectors of one state partition, and commits their events and state.

The order is the guarantee:

1. Fence the previous owner. Its last transaction is now either whole or gone.
2. Read the changelog to its end into RocksDB, and resume the re-key topic from the checkpoint in it.
3. Apply rows in memory. Each key knows the last row that it took, and skips rows that come again.
4. Commit an event, a signal or a reset in one transaction with the state of its key, at once.
5. When the schedule says, commit the other changed keys a slice at a time, and the checkpoint last.
6. Write to RocksDB only what Kafka has committed.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Mapping
from functools import partial
from math import inf

from aiokafka import TopicPartition

from riocpd_core.errors import CorruptStateError, NewerStateError
from worker.incidents.lookout import Lookout
from worker.kafka.connection import BrokerError
from worker.rekey.merger import Merger
from worker.rekey.packs import Source
from worker.rekey.resets import decode_reset, is_reset
from worker.runtime.context import Context
from worker.runtime.fetcher import Batch
from worker.runtime.holdback import Holdback
from worker.runtime.internals import StoreError
from worker.runtime.replica import LINEAGE_KEY, Replica
from worker.runtime.reporter import Reporter
from worker.runtime.saver import Saver
from worker.runtime.schedule import Schedule
from worker.runtime.transactions import Committer
from worker.runtime.trimmer import Trimmer
from worker.runtime.turns import Turns
from worker.state.formats import CHECKPOINT_KEY, Checkpoint, decode_checkpoint
from worker.state.keys import KeyTable

log = logging.getLogger(__name__)

_POOL_ROWS_PER_GROUP = 200_000
_MIN_POOL_ROWS = 2_000
_DEAD_LETTER_LINGER_SECONDS = 1
_MAX_WAITING_DEAD_LETTERS = 5_000
_KEYS_BETWEEN_PAUSES = 2_000
_MAX_LEFT_OVER_BYTES = 96 << 20
"""In the whole worker. Past it, a costly key holds up the others of its partition."""


class Owner:
    def __init__(self, context: Context, partition: int) -> None:
        settings = context.settings
        self._context = context
        self._partition = partition
        self._rekey = TopicPartition(settings.rekey_topic, partition)
        self._committer = Committer(settings, self._rekey)
        self._replica = Replica(context, partition)
        self._saver: Saver | None = None
        self.merger = self._new_merger()
        self._holdback = Holdback(partition, settings.timeouts.rollout)
        self._turns = Turns()
        self.reading, self.position = self._replica.reading, 0
        self._probed = self._has_news = False
        self._schedule = Schedule(settings.state, (partition + 1) / context.layout.state_partitions)
        self._dead_letters_at = -inf

    @property
    def keys(self) -> KeyTable | None:
        """None until recovery ends."""
        return self._saver.keys if self._saver else None

    @property
    def pending_rows(self) -> int:
        return self.merger.pending_rows + self._turns.rows

    @property
    def has_more(self) -> bool:
        """Whether it has work enough without another fetch."""
        return self.merger.has_more or self._is_overloaded()

    async def open(self) -> None:
        await self._committer.fence()
        await self._replica.open()
        await self._follow_replica()

    def probe(self, asked_at: float, answered_at: float, ends: Mapping[Source, int | None]) -> None:
        self.merger.probe(asked_at, answered_at, ends)
        self._has_news = self._has_news or not self._probed or self.merger.pending_rows > 0
        self._probed = True

    def is_due(self, now: float) -> bool:
        if (saver := self._saver) is None:
            return False
        if self._can_detect() or saver.is_sweeping or (saver.reporter and saver.reporter.is_due(now)):
            return True
        return self._has_output(saver, now) or now >= min(self._schedule.review_at, self._holdback.until)

    async def step(self, batch: Batch | None, now: float) -> None:
        if (saver := self._saver) is None:
            await self._replica.step(batch, now)
            await self._follow_replica()
            return
        if batch:
            self._receive(batch, saver.reporter, now)
        if self._probed and (batch or self._can_detect()):
            await self._detect(saver)
        self._has_news = False
        if saver.reporter and saver.reporter.is_due(now):
            saver.reporter.step(self.merger.complete_at(), now)
        if self._has_output(saver, now):
            self._dead_letters_at = now + _DEAD_LETTER_LINGER_SECONDS
            await saver.commit()
        if now >= self._schedule.review_at and not saver.is_sweeping:
            self._begin_sweep(saver, now)
        await saver.save_slice(self.merger)
        if saver.keys.cache_bytes > (budget := self._cache_budget(saver.keys)):
            await saver.shrink_cache(budget)
        if now >= self._holdback.until:
            await self._refuse_held_rows(saver)

    async def finish(self) -> None:
        if self._saver:
            await self._saver.checkpoint_now(self.merger, self.position)

    async def close(self) -> None:
        if self._saver:
            self._saver.close()
        self.merger.close()
        self._drop_turns()
        await self._committer.close()
        await self._replica.close()

    def _new_merger(self) -> Merger:
        context = self._context
        pool_rows = max(_POOL_ROWS_PER_GROUP // context.layout.state_partitions, _MIN_POOL_ROWS)
        return Merger(context.settings.timeouts.reorder, pool_rows, context.directory)

    async def _refuse_held_rows(self, saver: Saver) -> None:
        """No worker with their detector has come. Read them again, as a successor would."""
        await saver.checkpoint_now(self.merger, self.position)
        self._holdback.give_up(self.position)
        self.position, through = self.merger.resume_point(self.position)
        self.merger.close()
        self._drop_turns()
        self.merger, self._probed = self._new_merger(), False
        self.merger.restore(through)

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
        start, end = await context.offsets.bounds(self._rekey)
        incidents = context.settings.incidents
        lookout = Lookout(incidents, context.pipeline.maintenance) if context.keeps_incidents else None
        keys = KeyTable(
            context.pipeline, partial(context.store.read, partition), context.usage, context.tallies, lookout
        )
        try:
            checkpoint = await self._scan(keys)
        except BaseException:
            keys.close()
            raise
        if lookout and checkpoint and checkpoint.pulse:
            lookout.pulse = checkpoint.pulse.copy()
        reporter = Reporter(incidents, partition, keys, lookout) if lookout else None
        lineage, trimmer = self._replica.begin_lineage(), Trimmer(context.admin, self._rekey)
        self._saver = Saver(context, self._rekey, self._committer, keys, lineage, checkpoint, reporter, trimmer)
        self.reading, self.position = self._rekey, start
        if checkpoint:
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
            self._schedule.note_checkpoint(time.monotonic())
        log.info("partition %d runs with %d keys", partition, len(keys.entries))

    def _begin_sweep(self, saver: Saver, now: float) -> None:
        if self._schedule.needs_checkpoint(now, saver.keys.unsaved_bytes()):
            saver.begin_checkpoint(self.merger, self.position)
            self._schedule.note_checkpoint(now)
        else:
            saver.begin_review()
            self._schedule.note_review(now)

    async def _scan(self, keys: KeyTable) -> Checkpoint | None:
        """Read every value before writing any, so that a later release's state is never overwritten."""
        checkpoint = None
        for count, (key, value) in enumerate(self._context.store.scan(self._partition), 1):
            try:
                if key == CHECKPOINT_KEY:
                    checkpoint = decode_checkpoint(value)
                elif key != LINEAGE_KEY:
                    keys.index(key, value)
            except CorruptStateError as error:
                log.warning("partition %d has no checkpoint and reads all its packs: %s", self._partition, error)
            except NewerStateError as error:
                raise NewerStateError(f"{self._replica.reading.topic}, key {key!r}: {error}") from None
            if count % _KEYS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
        return checkpoint

    def _require_same_partitions(self, stored: int) -> None:
        if stored != (count := self._context.layout.state_partitions):
            raise BrokerError(
                f"keys were spread over {stored} partitions, and topic {self._rekey.topic} now has {count}, "
                "which would part them from their state. Delete it and the changelog, or set another group"
            )

    def _receive(self, batch: Batch, reporter: Reporter | None, now: float) -> None:
        spans = []
        for record in batch.records:
            value = record.value or b""
            try:
                if is_reset(value):
                    self.merger.receive_reset(record.offset, decode_reset(value))
                    continue
                header = self.merger.receive(record.offset, value, now)
            except CorruptStateError as error:
                self._context.tallies.rejects["foreign_pack"] += 1
                log.error("skipped offset %d of %s/%d: %s", record.offset, *self._rekey, error)
            else:
                self._require_same_partitions(header.state_partitions)
                spans += header.spans
        if reporter and spans:
            reporter.note_input(spans, now)
        self.position = batch.position

    def _can_detect(self) -> bool:
        return self._has_news or self.merger.has_more or self._turns.rows > 0

    def _is_overloaded(self) -> bool:
        return self._turns.rows > 0 and self._context.usage.left_over_bytes > _MAX_LEFT_OVER_BYTES

    def _drop_turns(self) -> None:
        self._context.usage.left_over_bytes -= self._turns.size
        self._turns = Turns()

    async def _detect(self, saver: Saver) -> None:
        keys, now, share = saver.keys, time.time(), self._context.cache_bytes_per_partition
        known, turns, size_before = self._context.pipeline.stream_prefixes, self._turns, self._turns.size
        seconds = -time.thread_time()
        for stream, items in turns.take([] if self._is_overloaded() else self.merger.release()):
            if not stream.startswith(known) and not (items := self._holdback.hold(stream, items, time.monotonic())):
                continue
            keys.apply(stream, items, now)
            if keys.cache_bytes > share and keys.cache_bytes > (budget := self._cache_budget(keys)):
                seconds -= await _busy_seconds(saver.shrink_cache(budget))
            elif len(keys.dead_letters) > _MAX_WAITING_DEAD_LETTERS:
                seconds -= await _busy_seconds(saver.commit())
        self._schedule.note_work(seconds + time.thread_time(), self._context.owned_partitions)
        self._context.usage.left_over_bytes += turns.size - size_before
        held = [offset for offset in (self._holdback.offset, turns.offset) if offset is not None]
        self.merger.held_from, self.merger.held_at = min(held, default=None), turns.complete_at

    def _cache_budget(self, keys: KeyTable) -> int:
        """Its share, or all that the other partitions leave: one fleet's key can be larger than a share."""
        context = self._context
        others = context.usage.cache_bytes - keys.cache_bytes
        return max(context.cache_bytes_per_partition, (context.settings.state.cache_mb << 20) - others)

    def _has_output(self, saver: Saver, now: float) -> bool:
        if saver.keys.events or saver.keys.has_resets or (saver.reporter and saver.reporter.has_report):
            return True
        # Dead letters linger, since each commit of one rewrites its key's state.
        return bool(saver.keys.dead_letters) and now >= self._dead_letters_at


async def _busy_seconds(wait: Awaitable[None]) -> float:
    """The CPU time that this thread spends meanwhile, on other partitions too."""
    began = time.thread_time()
    await wait
    return time.thread_time() - began
