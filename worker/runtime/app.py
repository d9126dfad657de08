"""The Faust application: group membership, the sticky assignment with standbys, the agent and the state table.

Faust's own delivery costs hundreds of microseconds a record and commits past failures. So the agent gets one
event for each fetch, and `Session` does the reading, the writing and the committing.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import faust
from aiokafka import TopicPartition
from faust.types import ChannelT, StreamT

from worker.kafka.connection import client_options
from worker.runtime import internals
from worker.runtime.assignor import Assignor
from worker.settings import Settings

_METADATA_MAX_AGE_MS = 5_000
_HEARTBEATS_PER_SESSION = 10

Work = Callable[[], Awaitable[None]]
Delivery = tuple[Work, asyncio.Future[None]]


@dataclass(frozen=True, eq=False)
class Assignment:
    active: frozenset[TopicPartition]
    standby: frozenset[TopicPartition]
    member: str
    """The worker's id in the group. It gets a new one after the group has dropped it."""


class _App(faust.App):
    class BootStrategy(faust.app.BootStrategy):
        enable_kafka_producer = False
        enable_sensors = False
        enable_web = False  # It binds every interface and serves table contents.


class FaustApp:
    def __init__(self, settings: Settings, state_partitions: int, directory: Path, matched: frozenset[str]) -> None:
        """`matched` are the topics that patterns have found so far."""
        self.assignment: Assignment | None = None
        """The latest, or None after `rejoin`. Work goes on in a rebalance: fencing stops what is out of date."""
        self.outside_group_since: float | None = time.monotonic()
        self._loop = asyncio.get_running_loop()
        app = self._app = _App(
            settings.group,
            loop=self._loop,
            datadir=directory,
            tabledir=directory / "tables",
            store="rocksdb://",
            TableManager=internals.TablesWithoutRecovery,
            table_standby_replicas=settings.state.standby_replicas,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            web_enabled=False,
        )
        app.assignor = Assignor(app, settings)
        table = app.Table("state", key_type=bytes, value_type=bytes, partitions=state_partitions)
        self.store = internals.StateStore(table, settings.state.rocksdb_mb << 20)
        named = [*(topic.name for topic in settings.topics), settings.rekey_topic]
        self._fixed_topics, self._matched = [*named, settings.changelog_topic], matched
        topics = app.topic(*named, *matched, acks=False)
        self._channel: asyncio.Future[ChannelT[Delivery]] = self._loop.create_future()

        @app.agent(topics, name="detect")
        async def detect(fetches: StreamT[Delivery]) -> None:
            self._channel.set_result(cast(ChannelT[Delivery], fetches.channel))
            async for work, done in fetches:
                # Left to Faust, an error would skip the batch and carry on.
                try:
                    await work()
                    done.set_result(None)
                except Exception as error:
                    done.set_exception(error)

        session_ms = int(settings.timeouts.session * 1000)
        options = client_options(settings) | {
            "group_id": settings.group,
            "session_timeout_ms": session_ms,
            "rebalance_timeout_ms": session_ms,
            "heartbeat_interval_ms": session_ms // _HEARTBEATS_PER_SESSION,
            "request_timeout_ms": max(40_000, 2 * session_ms),
            "metadata_max_age_ms": _METADATA_MAX_AGE_MS,
        }
        self._membership = internals.Membership(app, options, self._on_change)

    async def start(self) -> None:
        await self._app.start()
        self._app.flow_control.resume()

    async def stop(self) -> None:
        await self._app.stop()

    async def deliver(self, work: Work) -> None:
        """Have the agent do `work`, and raise what it raises."""
        done = self._loop.create_future()
        await (await self._channel).put((work, done))  # type: ignore[arg-type]
        await done

    async def check(self) -> None:
        if self._app.crash_reason:
            raise self._app.crash_reason
        await self._membership.check()

    async def subscribe(self, matched: frozenset[str]) -> None:
        """Have the group assign these topics too. Faust's own way to add one waits for 45 s."""
        # Until the first assignment, Faust's subscription may still be to come, and would replace this one.
        if matched != self._matched and self.outside_group_since is None:
            await self._app.consumer.subscribe([*self._fixed_topics, *matched])
            self._matched = matched

    async def rejoin(self) -> None:
        """Ask for a new assignment. Opening a partition by an earlier one could fence its rightful owner."""
        self._set_assignment(None)
        self.assignment = None
        await self._membership.rejoin()

    def _on_change(self, member: str | None) -> None:
        assignment = None
        if member is not None:
            sets = self._app.assignor.assigned_actives(), self._app.assignor.assigned_standbys()
            active, standby = (frozenset(TopicPartition(*tp) for tp in partitions) for partitions in sets)
            assignment = Assignment(active, standby, member)
        self._loop.call_soon_threadsafe(self._set_assignment, assignment)

    def _set_assignment(self, assignment: Assignment | None) -> None:
        if assignment:
            self.assignment, self.outside_group_since = assignment, None
        elif self.outside_group_since is None:
            self.outside_group_since = time.monotonic()
