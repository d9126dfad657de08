"""Sets up topics and workers for one measurement."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
from confluent_kafka import Producer

from benchmarks.streaming import workload
from tests.support.commands import Command
from tests.support.kafka import Kafka
from tests.support.waiting import wait_until
from worker.detection import KeyState, steady_span
from worker.kafka.topics import DEFAULT_STATE_PARTITIONS
from worker.model.rows import stream_id
from worker.rekey.packs import state_partition
from worker.state.calendars import calendar_key, take_out_calendar
from worker.state.formats import KeyHeader, encode_key

INPUT_PARTITIONS = 8
PRODUCER_OPTIONS = {"linger.ms": 20, "compression.type": "lz4"}
BEHIND = ("riocpd_pending_rows", "riocpd_consumer_lag_records")
_PATIENCE_SECONDS = 1800
_KEYS_BETWEEN_FLUSHES = 10_000


class Rig:
    def __init__(self, kafka: Kafka, directory: Path, stack: ExitStack, overrides: dict[str, Any]) -> None:
        self.kafka, self.directory, self._stack = kafka, directory, stack
        state = {"partitions": DEFAULT_STATE_PARTITIONS, **overrides.pop("state", {})}
        self.settings = kafka.settings(INPUT_PARTITIONS, state=state, **overrides)
        self.topic = self.settings["topics"][0]
        self._workers = 0

    @property
    def changelog(self) -> str:
        return f"{self.settings['group']}-state-changelog"

    def warm_up(self, keys: int, state_of: Callable[[int], KeyState] = workload.warm_state) -> None:
        """Puts warm detectors in the changelog, as an earlier worker would have left them."""
        partitions = self.settings["state"]["partitions"]
        self.kafka.topic(partitions, name=self.changelog, config={"cleanup.policy": "compact"})
        self.kafka.topic(partitions, name=f"{self.settings['group']}-rekey", config={"max.message.bytes": "2000000"})
        interval_us, watch = workload.INTERVAL_SECONDS * 1_000_000, workload.warm_watch()

        @cache
        def values(state: KeyState) -> tuple[bytes | None, bytes]:
            whole = state.to_bytes()
            rest, mark, ((_, calendar),) = take_out_calendar(b"", whole, steady_span(whole, state.detector), None)
            return calendar, encode_key(KeyHeader([], time.time(), "active", "", interval_us, watch, mark), rest)

        producer = self.kafka.producer()
        for index in range(keys):
            stream = stream_id("default", workload.key_name(index))
            key, partition = stream.encode(), state_partition(stream, partitions)
            for each, value in zip((calendar_key(key), key), values(state_of(index)), strict=True):
                producer.produce(self.changelog, value, each, partition)
            if index % _KEYS_BETWEEN_FLUSHES == 0:
                _flush(producer)
        _flush(producer)

    def fill(self, records: Iterable[workload.Record]) -> tuple[int, int]:
        """Writes a backlog, and returns its records and bytes."""
        producer, count, size = self.kafka.producer(PRODUCER_OPTIONS), 0, 0
        for key, value in records:
            producer.produce(self.topic, value, key)
            count, size = count + 1, size + len(value)
            if count % 1000 == 0:
                producer.poll(0)
        _flush(producer)
        return count, size

    def start_worker(self) -> Command:
        self._workers += 1
        worker = Command(self.directory / f"worker-{self._workers}", "run", settings=self.settings)
        self._stack.callback(worker.kill)
        return worker

    def wait_until_done(self, workers: list[Command], records: int) -> None:
        ends = self.kafka.end_offsets(self.topic)

        def done() -> bool:
            require_running(workers)
            # Scraping every second would add CPU that no real worker spends.
            if self.kafka.committed_offsets(self.settings["group"], self.topic) != ends:
                return False
            return totals(workers, "riocpd_records_total", *BEHIND) == [records, 0, 0]

        wait_until(done, "the workers to finish", _PATIENCE_SECONDS, interval=1)


@contextmanager
def open_rig(address: str, **overrides: Any) -> Iterator[Rig]:
    kafka = Kafka(address)
    with TemporaryDirectory(prefix="riocpd-bench-") as directory, ExitStack() as stack:
        stack.callback(kafka.delete_own_topics)
        yield Rig(kafka, Path(directory), stack, overrides)


def _flush(producer: Producer) -> None:
    if producer.flush(_PATIENCE_SECONDS):
        raise TimeoutError("Kafka did not take the records")


def require_running(workers: list[Command]) -> None:
    if stopped := next((worker for worker in workers if not worker.running), None):
        raise RuntimeError(f"a worker stopped:\n{stopped.output()[-2000:]}")


def totals(workers: list[Command], *names: str) -> list[float]:
    """From one scrape of each."""
    samples = [sample for worker in workers for sample in worker.samples()]
    return [sum(sample.value for sample in samples if sample.name == name) for name in names]


def cpu_seconds(worker: Command) -> float:
    times = psutil.Process(worker.process.pid).cpu_times()
    return times.user + times.system


def peak_mib(worker: Command) -> float:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
