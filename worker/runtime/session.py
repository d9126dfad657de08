"""Runs a task for each assigned partition, in rounds: stage one fetches and works, and then the later stages.

So the packs that a round commits are applied in the same round.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from math import inf
from typing import TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import ProducerFenced

from worker.kafka.connection import BrokerError
from worker.kafka.topics import read_letter_rules
from worker.outputs.prometheus import Snapshot
from worker.rekey.packs import Source
from worker.runtime.app import Assignment, Work
from worker.runtime.availability import Availability
from worker.runtime.context import Context, Task
from worker.runtime.fetcher import Batch, Fetcher
from worker.runtime.forwarder import Forwarder
from worker.runtime.keeper import Keeper
from worker.runtime.open_transactions import OpenTransactions
from worker.runtime.owner import Owner
from worker.runtime.replica import Replica

log = logging.getLogger(__name__)

_PROBE_WHILE_WAITING_SECONDS = 0.05
_PROBE_SECONDS = 1

Role = tuple[type[Forwarder] | type[Owner] | type[Replica] | type[Keeper], TopicPartition]
Ends = dict[TopicPartition, int]
T = TypeVar("T", bound=Task)


class Session:
    def __init__(
        self, context: Context, stage_one: Fetcher, stage_two: Fetcher, deliver: Callable[[Work], Awaitable[None]]
    ) -> None:
        self.assignment: Assignment | None = None
        self._context = context
        self._stage_one, self._stage_two = stage_one, stage_two
        self._deliver = deliver
        self._tasks: dict[Role, Task] = {}
        self._owners: list[Owner] = []
        self._fenced: set[Role] = set()
        self._availability = Availability(context.watch, context.settings.timeouts.unavailable)
        self._transactions = OpenTransactions(context.settings.timeouts.transaction)
        self._ends: Ends = {}
        self._probed_at = self._measured_at = -inf
        self._behind_since: dict[TopicPartition, float] = {}

    @property
    def is_recovered(self) -> bool:
        return self.assignment is not None and all(owner.keys is not None for owner in self._owners)

    @property
    def has_its_topics(self) -> bool:
        return not self._context.watch.missing_outputs

    def trouble(self) -> tuple[float, str]:
        """The last moment at which all was well, and what has been wrong since."""
        stuck = ((since, f"{tp.topic}/{tp.partition}") for tp, since in self._behind_since.items())
        since, name = min(stuck, default=(inf, ""))
        return min(self._context.watch.trouble(), (since, f"{name} has records that cannot be fetched"))

    def snapshot(self, ready: bool) -> Snapshot:
        positions = self._positions()
        groupers = (task.grouper for task in self._tasks.values() if isinstance(task, Keeper))
        return Snapshot(
            ready=ready,
            tables=[owner.keys for owner in self._owners if owner.keys is not None],
            lag={tp: max(self._ends[tp] - position, 0) for tp, position in positions.items() if tp in self._ends},
            pending_rows=sum(owner.pending_rows for owner in self._owners),
            rocksdb_bytes=self._context.store.size_bytes(),
            unavailable=self._availability.unavailable(),
            transaction_seconds=self._transactions.seconds,
            keeps_incidents=self._context.keeps_incidents,
            cases=[case for grouper in groupers if grouper for case in grouper.ledger.cases.values()],
        )

    def is_disputed(self, assignment: Assignment) -> bool:
        """Whether `assignment` has a partition that was fenced since the last call."""
        fenced, self._fenced = self._fenced, set()
        return bool(fenced and fenced & self._roles(assignment))

    async def assign(self, assignment: Assignment | None) -> None:
        """Close what is no longer assigned, writing nothing, and open what is new. The rest carries on."""
        last, self.assignment = self.assignment, None
        roles = self._roles(assignment) if assignment else set()
        # The group went on without this worker, so others may have moved any partition on, even one that it gets back.
        was_expelled = last and assignment and last.member != assignment.member
        await self._close(self._tasks.keys() - (() if was_expelled else roles))
        if roles and not self._tasks:
            # The error that closed them all may have come from a change to the dead-letter topic.
            self._context.letter_rules = await read_letter_rules(self._context.admin, self._context.settings)
        arriving = {role: self._create(role) for role in roles - self._tasks.keys()}
        self._tasks |= arriving
        self._owners = [task for task in self._tasks.values() if isinstance(task, Owner)]
        self._context.owned_partitions = len(self._owners)
        await _all(task.open() for task in arriving.values())
        self._probed_at = self._measured_at = -inf
        self.assignment = assignment

    async def run_round(self) -> None:
        await self._run_stage_two(await self._run_stage_one())

    def has_work(self, now: float) -> bool:
        return any(task.is_due(now) for task in self._tasks.values())

    async def finish(self) -> None:
        await self._work(self._tasks.values(), lambda task: task.finish())

    async def _work(self, tasks: Iterable[T], step: Callable[[T], Awaitable[None]]) -> None:
        """Have each take a `step` that may commit. Any handover can fence a task, which ends that one alone."""
        fenced: list[Task] = []

        async def unless_fenced(task: T) -> None:
            try:
                await step(task)
            except ProducerFenced:
                fenced.append(task)

        await _all(map(unless_fenced, tasks))
        if roles := [role for role, task in self._tasks.items() if task in fenced]:
            for _, partition in roles:
                log.warning("%s/%d was fenced: it has a new owner, or its transaction timed out", *partition)
            self._fenced.update(roles)
            await self._close(roles)

    async def _close(self, roles: Iterable[Role]) -> None:
        leaving = [self._tasks.pop(role) for role in roles]
        self._owners = [owner for owner in self._owners if owner not in leaving]
        self._behind_since.clear()
        await _all(task.close() for task in leaving)

    async def _run_stage_one(self) -> Ends:
        """Returns where the partitions end, with the packs that it has just committed."""
        asked_at = time.monotonic()
        input_ends = await self._probe(asked_at)
        forwarders = self._forwarders()
        readable = [task for task in forwarders if task.is_placed and task.reading not in self._availability.silent]
        batches = await self._fetch(self._stage_one, readable, (), input_ends or self._ends)
        if input_ends is not None:
            # The fetch saw further than the probe, and a record's wait counts from when it was first seen.
            seen = {tp: batch.position for tp, batch in batches.items() if not batch.is_out_of_range}
            input_ends |= {tp: max(position, input_ends[tp]) for tp, position in seen.items()}
            ends = {Source(*tp): input_ends.get(tp) for tp in (*input_ends, *self._availability.awaited())}
            for owner in self._owners:
                owner.probe(asked_at, time.monotonic(), ends)
        if await self._step(forwarders, batches) and self._owners:
            return self._ends | await self._context.offsets.written_ends([owner.reading for owner in self._owners])
        return self._ends

    async def _run_stage_two(self, ends: Ends) -> None:
        others = [task for task in self._tasks.values() if not isinstance(task, Forwarder)]
        resting = [owner.reading for owner in self._owners if owner.has_more]
        await self._step(others, await self._fetch(self._stage_two, others, resting, ends))

    def _roles(self, assignment: Assignment) -> set[Role]:
        settings, count = self._context.settings, self._context.layout.state_partitions
        internal = (settings.rekey_topic, settings.changelog_topic)
        if grown := next(
            (tp.topic for tp in assignment.active if tp.topic in internal and tp.partition >= count), None
        ):
            raise BrokerError(f"partitions were added to topic {grown}, which would part keys from their state")
        roles: set[Role] = {(Forwarder, tp) for tp in assignment.active if tp.topic not in internal}
        roles |= {(Owner, tp) for tp in assignment.active if tp.topic == settings.rekey_topic}
        if self._context.keeps_incidents and TopicPartition(settings.rekey_topic, 0) in assignment.active:
            roles.add((Keeper, TopicPartition(settings.signal_topic, 0)))
        return roles | {(Replica, tp) for tp in assignment.standby if tp.topic == settings.changelog_topic}

    def _create(self, role: Role) -> Task:
        kind, partition = role
        if kind is Forwarder or kind is Keeper:
            return (Forwarder if kind is Forwarder else Keeper)(self._context, partition)
        return (Owner if kind is Owner else Replica)(self._context, partition.partition)

    async def _fetch(
        self, fetcher: Fetcher, tasks: Sequence[Task], resting: Collection[TopicPartition], ends: Ends
    ) -> dict[TopicPartition, Batch]:
        batches = await fetcher.fetch({task.reading: task.position for task in tasks}, resting, ends)
        for partition in (*batches, *resting):
            self._behind_since.pop(partition, None)
        return batches

    async def _step(self, tasks: Sequence[Task], batches: Mapping[TopicPartition, Batch]) -> bool:
        """Whether any of `tasks` had work."""
        now = time.monotonic()
        steps = [task for task in tasks if task.reading in batches or task.is_due(now)]
        if steps:
            await self._deliver(partial(self._work, steps, lambda task: task.step(batches.get(task.reading), now)))
        if batches:
            self._context.tallies.batch_seconds.observe(time.monotonic() - now)
        return bool(steps)

    async def _probe(self, now: float) -> Ends | None:
        """Where the inputs end, if it is time to ask. Mergers wait on it, and it shows that Kafka is still there."""
        waiting = any(owner.merger.pending_rows for owner in self._owners)
        if now < self._probed_at + (_PROBE_WHILE_WAITING_SECONDS if waiting else _PROBE_SECONDS):
            return None
        self._probed_at = now
        inputs = list(self._context.watch.inputs)
        # A record behind another producer's open transaction is on its way, so later rows wait for it a while.
        ends = await self._context.input_offsets.written_ends(inputs)
        self._availability.note(set(inputs) - ends.keys(), time.monotonic())
        unplaced = [task for task in self._forwarders() if not task.is_placed and task.reading in ends]
        await self._work(unplaced, Forwarder.place)
        is_time_to_measure = now >= self._measured_at + _PROBE_SECONDS
        if not (is_time_to_measure or self._transactions.has_overdue):
            return ends
        readable = await self._context.input_offsets.ends(ends.keys())
        if is_time_to_measure:
            await self._measure_lag(now, readable)
        return ends | self._transactions.note(ends, readable, now)

    async def _measure_lag(self, now: float, input_ends: Ends) -> None:
        positions = self._positions()
        inputs = {task.reading for task in self._forwarders()}
        self._ends = input_ends | await self._context.offsets.ends(positions.keys() - inputs)
        self._measured_at = now
        self._behind_since = {
            tp: self._behind_since.get(tp, now)
            for tp, position in positions.items()
            if position < self._ends.get(tp, 0)
        }

    def _forwarders(self) -> list[Forwarder]:
        return [task for task in self._tasks.values() if isinstance(task, Forwarder)]

    def _positions(self) -> dict[TopicPartition, int]:
        placed = (task for task in self._tasks.values() if not isinstance(task, Forwarder) or task.is_placed)
        return {task.reading: task.position for task in placed}


async def _all(steps: Iterable[Awaitable[None]]) -> None:
    """Run `steps` together. On the first error, end the rest before raising it, so that none outlives its task."""
    tasks = [asyncio.ensure_future(step) for step in steps]
    try:
        await asyncio.gather(*tasks)
    except BaseException:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        raise
