"""Stage three: makes incidents of all partitions' signals. It runs wherever state partition 0 does.

One transaction holds the incidents' records and the whole state behind them, which goes on the signal topic too.
A new keeper fences the last, finds the last state there, and reads the reports that came after it.
"""

import logging
import time
from math import inf

from aiokafka import TopicPartition

from riocpd_core.errors import CorruptStateError
from worker.incidents.grouper import Grouper, Ledger
from worker.incidents.inbox import Inbox
from worker.model.incident import Incident
from worker.outputs.incidents import encode_incident, incident_headers
from worker.runtime.context import Context
from worker.runtime.fetcher import Batch
from worker.runtime.transactions import Committer, Outgoing
from worker.runtime.trimmer import Trimmer
from worker.state.incidents import FIRST_PART_KEY, SavedIncidents, decode_incidents, decode_report, encode_incidents

log = logging.getLogger(__name__)

_STEP_SECONDS = 1
_REST_PER_SAVE = 20
"""After encoding the state, this many times as long passes before the next time. In a storm it is large."""


class Keeper:
    def __init__(self, context: Context, partition: TopicPartition) -> None:
        self.reading, self.position = partition, 0
        self.grouper: Grouper | None = None
        """None until recovery ends."""
        self._context = context
        self._committer = Committer(context.settings, partition)
        self._trimmer = Trimmer(context.admin, partition)
        self._inbox = Inbox(context.layout.state_partitions)
        self._start = self._end = 0
        self._parts: list[bytes] = []
        self._open_ids: set[str] = set()
        self._is_saved = True
        self._clock_moved_at = time.monotonic()
        self._step_at = self._save_at = self._checkpoint_at = -inf

    async def open(self) -> None:
        offsets = self._context.offsets
        await self._committer.fence()
        self._start, _ = await offsets.bounds(self.reading)
        # Another partition's open transaction may still hide the last state.
        self._end = (await offsets.written_ends([self.reading]))[self.reading]
        committed = await offsets.committed(self.reading) or 0
        self.position = committed if self._start <= committed <= self._end else self._start
        self._recover()

    def is_due(self, now: float) -> bool:
        return self.grouper is not None and now >= self._step_at

    async def step(self, batch: Batch | None, now: float) -> None:
        if batch:
            self._receive(batch, now)
        if (grouper := self.grouper) is None:
            self._recover()
            return
        self._step_at = now + _STEP_SECONDS
        grouper.fleet_keys, clock_us = self._inbox.keys, self._inbox.clocks.sane_us
        for signal in self._inbox.release(now):
            grouper.take(signal, clock_us)
            self._is_saved = False
        grouper.advance(clock_us, round((now - self._clock_moved_at) * 1e6))
        if now >= self._save_at and (grouper.has_records or now >= self._checkpoint_at):
            await self.finish()

    async def finish(self) -> None:
        grouper, settings = self.grouper, self._context.settings
        if grouper is None or (self._is_saved and not grouper.has_records):
            return
        began = time.monotonic()
        incidents = grouper.take_records()
        state = encode_incidents(SavedIncidents(self.position, self._inbox, grouper.ledger))
        records = [
            *(_incident_record(settings.incidents.topic, incident) for incident in incidents),
            *(Outgoing(settings.signal_topic, 0, key, value) for key, value in state),
        ]
        self._save_at = began + _REST_PER_SAVE * (time.monotonic() - began)
        await self._committer.commit(records, self.position)
        self._is_saved = True
        self._count(incidents)
        if began >= self._checkpoint_at:
            self._checkpoint_at = began + settings.state.review_interval
            self._trimmer.trim(self.position)

    async def close(self) -> None:
        self._trimmer.close()
        await self._committer.close()

    def _receive(self, batch: Batch, now: float) -> None:
        before = self._inbox.clocks
        for record in batch.records:
            if self.grouper is None:
                if record.key is not None:
                    self._parts = [*([] if record.key == FIRST_PART_KEY else self._parts), record.value or b""]
            elif record.key is None:
                try:
                    self._inbox.add(decode_report(record.value or b""), now)
                    self._is_saved = False
                except CorruptStateError as error:
                    log.error("skipped offset %d of %s/%d: %s", record.offset, *self.reading, error)
        if self._inbox.clocks != before:
            self._clock_moved_at = now
        self.position = batch.position

    def _recover(self) -> None:
        if self.position < self._end:
            return
        saved = SavedIncidents(self._start, self._inbox, Ledger())
        try:
            saved = decode_incidents(self._parts) if self._parts else saved
        except CorruptStateError as error:
            log.error("the incidents start afresh, and those that were open stay so: %s", error)
        self._clock_moved_at = now = time.monotonic()
        self._inbox, self._parts = saved.inbox, []
        self._inbox.waiting = [(now, signal) for _, signal in saved.inbox.waiting]
        self.grouper = Grouper(self._context.settings, saved.ledger)
        self._open_ids = set(saved.ledger.cases)
        self.position = max(saved.resume_offset, self._start)

    def _count(self, incidents: list[Incident]) -> None:
        tallies = self._context.tallies
        for incident in incidents:
            if incident.resolution:
                self._open_ids.discard(incident.id)
                tallies.incidents_resolved[incident.resolution] += 1
                log.info("incident %s resolved (%s): %s", incident.id, incident.resolution, incident.summary)
            elif incident.id not in self._open_ids:
                self._open_ids.add(incident.id)
                tallies.incidents_opened += 1
                log.info("incident %s opened (%s): %s", incident.id, incident.severity, incident.summary)


def _incident_record(topic: str, incident: Incident) -> Outgoing:
    return Outgoing(topic, None, incident.id.encode(), encode_incident(incident), incident_headers(incident))
