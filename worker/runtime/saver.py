"""Commits one state partition's output, keys and checkpoints, and then copies the last two to RocksDB."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from aiokafka import TopicPartition

from worker.model.events import Event
from worker.outputs.events import cloudevents_headers, encode_event
from worker.rekey.merger import Merger, first_sequence
from worker.runtime.context import Context
from worker.runtime.replica import LINEAGE_HEADER, LINEAGE_KEY
from worker.runtime.reporter import Reporter
from worker.runtime.transactions import Committer, Outgoing
from worker.runtime.trimmer import Trimmer
from worker.state.formats import CHECKPOINT_KEY, Checkpoint, encode_checkpoint
from worker.state.keys import KeyTable
from worker.state.parts import Write

SLICE_BYTES = 2 << 20
_COLD_SECONDS = 900


@dataclass
class _Sweep:
    """Keys that are being saved a slice at a time, and the checkpoint to follow them, if any."""

    checkpoint: Checkpoint | None
    unsaved: list[str]
    started_at: float


@dataclass
class Saver:
    context: Context
    rekey: TopicPartition
    committer: Committer
    keys: KeyTable
    lineage: bytes
    checkpoint: Checkpoint | None
    """The last that was committed."""
    reporter: Reporter | None
    trimmer: Trimmer
    _sweep: _Sweep | None = None

    def close(self) -> None:
        self.keys.close()
        self.trimmer.close()

    async def commit(self, streams: Iterable[str] = (), extra: Iterable[Write] = (), offset: int | None = None) -> None:
        """One transaction: all waiting output, the state of the keys that made it, and that of `streams`."""
        context, settings, partition = self.context, self.context.settings, self.rekey.partition
        events, dead_letters, sources = self.keys.take_output()
        writes = [*self.keys.save([*sources, *streams]), *extra]
        fit, headers = context.letter_rules.fit, [(LINEAGE_HEADER, self.lineage)]
        reports = self.reporter.take_report() if self.reporter else []
        records = [
            *(_event_record(settings.output_topic, event) for event in events),
            *(Outgoing(settings.signal_topic, 0, None, report) for report in reports),
            *(Outgoing(settings.dead_letter_topic, None, *fit(dead)) for dead in dead_letters),
            *(Outgoing(settings.changelog_topic, partition, key, value, headers) for key, value in writes),
        ]
        if not records:
            return
        offsets = await self.committer.commit(records, offset)
        context.tallies.published(events)
        if writes:
            context.tallies.changelog_bytes += sum(len(value or b"") for _, value in writes)
            context.store.write(partition, [*writes, (LINEAGE_KEY, self.lineage)], offsets[-1])

    async def shrink_cache(self, budget_bytes: int) -> None:
        keys, target_bytes = self.keys, budget_bytes - min(budget_bytes // 8, SLICE_BYTES)
        while keys.cache_bytes > target_bytes:
            victims = keys.newest(min(keys.cache_bytes - target_bytes, 2 * SLICE_BYTES))
            await self.commit(victims)
            keys.evict(victims)

    @property
    def is_sweeping(self) -> bool:
        return self._sweep is not None

    def begin_review(self) -> None:
        self._sweep = _Sweep(None, self.keys.review(), time.monotonic())

    def begin_checkpoint(self, merger: Merger, position: int) -> None:
        resume, through = merger.resume_point(position)
        pulse = self.reporter.copy_pulse() if self.reporter else None
        checkpoint = Checkpoint(resume, sorted(through.items()), self.context.layout.state_partitions, pulse)
        self._sweep = _Sweep(checkpoint, list(self.keys.dirty), time.monotonic())

    async def save_slice(self, merger: Merger) -> None:
        """Commit the next part of the review or the checkpoint that is under way."""
        if (sweep := self._sweep) is None:
            return
        streams, size = [], 0
        while sweep.unsaved and size < SLICE_BYTES:
            if (stream := sweep.unsaved.pop()) in self.keys.dirty:
                streams.append(stream)
                size += self.keys.live[stream].size
        if sweep.checkpoint and not sweep.unsaved:
            # Idleness is judged as of the input that has been read, so a backlog expires nothing.
            as_of = time.time() - (time.monotonic() - merger.complete_at())
            await self._complete(sweep.checkpoint, sweep.started_at, streams, as_of)
        elif streams:
            await self.commit(streams)
        if not sweep.unsaved:
            self._sweep = None

    async def checkpoint_now(self, merger: Merger, position: int) -> None:
        self.begin_checkpoint(merger, position)
        while self.is_sweeping:
            await self.save_slice(merger)

    async def _complete(self, checkpoint: Checkpoint, started_at: float, streams: list[str], as_of: float) -> None:
        resume = checkpoint.resume_offset
        tombstones = self.keys.expire(as_of - self.context.settings.state.key_ttl)
        if tombstones or streams or checkpoint != self.checkpoint:
            await self.commit(streams, [*tombstones, (CHECKPOINT_KEY, encode_checkpoint(checkpoint))], resume)
            self.checkpoint, self.keys.replay_from = checkpoint, first_sequence(resume)
            self.context.tallies.checkpoint_seconds.observe(time.monotonic() - started_at)
            self.trimmer.trim(resume)
        self.keys.evict([stream for stream in self.keys.idle(as_of - _COLD_SECONDS) if stream in self.keys.live])


def _event_record(topic: str, event: Event) -> Outgoing:
    return Outgoing(topic, None, event.key.encode(), encode_event(event), cloudevents_headers(event))
