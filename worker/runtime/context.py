"""What the partitions of one worker share, and what each kind of partition offers it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from worker.detection import Pipeline
from worker.inputs import Splitter
from worker.kafka.input_offsets import InputOffsets
from worker.kafka.offsets import Offsets
from worker.kafka.topic_watch import TopicWatch
from worker.kafka.topics import Layout
from worker.model.dead_letters import LetterRules
from worker.model.tallies import Tallies
from worker.runtime.fetcher import Batch
from worker.runtime.internals import StateStore
from worker.runtime.origins import Origins
from worker.runtime.setup import Setup
from worker.settings import Settings
from worker.state.keys import Usage


@dataclass
class Context:
    settings: Settings
    layout: Layout
    letter_rules: LetterRules
    directory: Path
    admin: AIOKafkaAdminClient
    offsets: Offsets
    input_offsets: InputOffsets
    watch: TopicWatch
    origins: Origins
    store: StateStore
    splitter: Splitter
    pipeline: Pipeline
    tallies: Tallies
    usage: Usage
    keeps_incidents: bool
    owned_partitions: int = 0
    """Of the state."""

    @property
    def cache_bytes_per_partition(self) -> int:
        return (self.settings.state.cache_mb << 20) // max(self.owned_partitions, 1)

    def adopt(self, setup: Setup) -> None:
        """Only while no partition is open: each keeps parts of the setup that it was opened with."""
        self.settings, self.splitter, self.pipeline = setup.settings, setup.splitter, setup.pipeline
        self.usage.max_keys = setup.settings.limits.max_keys


class Task(Protocol):
    """The work on one assigned partition. After any error it is closed, and a new one reads Kafka afresh."""

    reading: TopicPartition
    position: int

    async def open(self) -> None: ...

    def is_due(self, now: float) -> bool:
        """Whether `step` has work without a batch."""

    async def step(self, batch: Batch | None, now: float) -> None: ...

    async def finish(self) -> None:
        """Commit all that is done, before a clean exit."""

    async def close(self) -> None: ...
