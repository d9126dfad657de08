"""Uses of Faust's and aiokafka's private parts. When either pin changes, check every module that says "private"."""

import asyncio
import shutil
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import faust
import rocksdict
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRebalanceListener, TopicPartition, client, errors
from aiokafka.producer import sender
from aiokafka.protocol.metadata import MetadataRequest
from faust.assignor import partition_assignor
from faust.assignor.copartitioned_assignor import CopartitionedAssignor
from faust.stores import rocksdb
from faust.tables import TableManager
from faust.types import TP

from riocpd_core.errors import RiocpdError

T = TypeVar("T")

_NEVER_MS = 2**31 - 1
_LEAVE_SECONDS = 5
_BLOOM_BITS = 10
_MAX_OPEN_FILES = 128
_FLUSHES_PER_COMPACTION = 8
"""Twice the usual. Keys are written all the time and seldom read, and each compaction rewrites them all."""


def forbid_topic_creation() -> None:
    """For the whole process. aiokafka's questions would have most brokers bring a deleted topic back, set up wrong."""
    client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)


def drop_offsets_when(producer: AIOKafkaProducer, is_deleted: Callable[[], bool]) -> None:
    """Let a transaction go on without the offset of a deleted partition, which aiokafka would retry for ever."""
    sender.TxnOffsetCommitHandler = _OffsetCommitHandler
    producer._sender.is_deleted = is_deleted


class _OffsetCommitHandler(sender.TxnOffsetCommitHandler):  # type: ignore[misc]
    def handle_response(self, answer: Any) -> Any:
        ((topic, ((partition, code),)),) = answer.errors
        if code == errors.UnknownTopicOrPartitionError.errno and self._sender.is_deleted():
            answer.errors = [(topic, [(partition, errors.NoError.errno)])]
        return super().handle_response(answer)


async def while_sending(producer: AIOKafkaProducer, sends: Awaitable[T]) -> T:
    """Await `sends`, unless the transaction fails first: aiokafka leaves them waiting after some errors."""
    task = asyncio.ensure_future(sends)
    ended = producer._txn_manager.wait_for_transaction_end()
    await asyncio.wait([task, ended], return_when=asyncio.FIRST_COMPLETED)
    if not task.done():
        raise ended.exception()
    return task.result()


def sender_error(producer: AIOKafkaProducer) -> BaseException | None:
    task: asyncio.Task[None] = producer._sender.sender_task
    return task.exception() if task.done() and not task.cancelled() else None


async def abandon(producer: AIOKafkaProducer) -> None:
    """Close a producer without waiting for what it still has to send."""
    producer._closed = True

    def give_up(*_: object) -> Awaitable[Any]:
        raise asyncio.CancelledError

    # Its retry loops would otherwise reconnect for ever.
    producer.client.send = producer.client.coordinator_lookup = give_up
    if task := producer._sender.sender_task:
        task.cancel()
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await producer.client.close()


class MemberListener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on Faust's consumer thread, where heartbeats go on however long a batch takes."""

    def __init__(self, thread: Any, on_change: Callable[[str | None], None]) -> None:
        """`on_change` gets None as a rebalance begins, and the member's id as it ends."""
        self._thread = thread
        self._on_change = on_change

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._on_change(None)

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        consumer = self._thread._ensure_consumer()
        consumer.pause(*assigned)
        self._on_change(consumer._coordinator.member_id)


class Membership:
    """Makes Faust's consumer a group member that fetches and commits nothing."""

    def __init__(self, app: faust.App, options: Mapping[str, Any], on_change: Callable[[str | None], None]) -> None:
        cast(Any, partition_assignor).CopartitionedAssignor = _assignor_of_existing
        consumer = cast(Any, app.consumer)
        thread = self._thread = consumer._thread
        thread._rebalance_listener = MemberListener(thread, on_change)
        thread._create_worker_consumer = lambda _transport: _new_member(app, options)
        # Faust would take the silence for a stall.
        consumer.verify_event_path = lambda *_: None
        # The thread's error reaches the worker, which reports it in one line. Faust would add two tracebacks.
        thread.on_crash = lambda *_: None
        thread._start_thread = partial(_quietly, thread._start_thread)

    async def check(self) -> None:
        """Raise the group's fatal error, if it has one. Faust never asks, and would idle for ever."""
        await self._thread.call_thread(lambda: self._thread._ensure_consumer()._coordinator.check_errors())

    async def rejoin(self) -> None:
        await self._thread.call_thread(lambda: self._thread._ensure_consumer()._coordinator.request_rejoin())


def _new_member(app: faust.App, options: Mapping[str, Any]) -> AIOKafkaConsumer:
    member = AIOKafkaConsumer(
        **options,
        partition_assignment_strategy=[app.assignor],
        enable_auto_commit=False,
        max_poll_interval_ms=_NEVER_MS,
    )
    stop = member.stop
    # All is committed by the time that it stops, so a connection that hangs while it closes is left behind.
    member.stop = lambda: asyncio.wait([asyncio.gather(stop(), return_exceptions=True)], timeout=_LEAVE_SECONDS)
    return member


def _assignor_of_existing(cluster_asgn: Any, num_partitions: int, **options: Any) -> CopartitionedAssignor:
    """Faust would keep members on partitions that a topic no longer has, and then fail an assertion."""
    for held in cluster_asgn.values():
        held.actives &= set(range(num_partitions))
        held.standbys &= set(range(num_partitions))
    return CopartitionedAssignor(cluster_asgn=cluster_asgn, num_partitions=num_partitions, **options)


def _quietly(run: Callable[[], None]) -> None:
    with suppress(Exception):
        run()


class TablesWithoutRecovery(TableManager):
    """Faust's recovery reads aborted records and hangs on transaction markers. `Replica` takes its place."""

    async def on_start(self) -> None:
        await self._update_channels()


class StoreError(RiocpdError):
    """RocksDB cannot read or write. Kafka still holds all that was committed."""


class _BudgetedOptions(rocksdb.RocksDBOptions):
    """One block cache and one write-buffer budget for all partitions, where Faust gives each its own."""

    def __init__(self, budget_bytes: int) -> None:
        super().__init__(max_open_files=_MAX_OPEN_FILES, write_buffer_size=max(budget_bytes // 16, 1 << 20))
        self._cache = rocksdict.Cache(budget_bytes // 2)
        self._write_buffers = rocksdict.WriteBufferManager(budget_bytes // 2, False)

    def as_options(self) -> Any:
        table = rocksdict.BlockBasedOptions()
        # Indexes stay out of the cache, where those of deleted files would pile up until it is full.
        table.set_block_cache(self._cache)
        table.set_bloom_filter(_BLOOM_BITS, False)
        options = cast(Any, super().as_options())
        options.set_block_based_table_factory(table)
        options.set_write_buffer_manager(self._write_buffers)
        options.set_compression_type(rocksdict.DBCompressionType.none())  # State is mostly floats.
        options.set_level_zero_file_num_compaction_trigger(_FLUSHES_PER_COMPACTION)
        options.set_keep_log_file_num(2)
        options.set_max_log_file_size(1 << 20)
        return options


class StateStore:
    """A Faust table's RocksDB store, by partition. Faust's own access needs a current event, or searches them all."""

    def __init__(self, table: faust.types.TableT[bytes, bytes], budget_bytes: int) -> None:
        self._store = cast(Any, table).data
        self._store.rocksdb_options = _BudgetedOptions(budget_bytes)
        self._topic = table.changelog_topic.get_topic_name()

    def read(self, partition: int, key: bytes) -> bytes | None:
        with self._errors(partition):
            value: bytes | None = self._store._db_for_partition(partition).get(key)
        return value

    def scan(self, partition: int) -> Iterator[tuple[bytes, bytes]]:
        with self._errors(partition):
            cursor = self._store._db_for_partition(partition).iter()
            cursor.seek_to_first()
            while cursor.valid():
                if (key := cursor.key()) != self._store.offset_key:
                    yield key, cursor.value()
                cursor.next()
            # A damaged block ends the walk early, and only this tells it from the end.
            cursor.status()

    def write(self, partition: int, writes: Sequence[tuple[bytes, bytes | None]], last_offset: int) -> None:
        """Apply committed changelog records, of which the last has `last_offset`."""
        place = {"tp": TP(self._topic, partition), "partition": partition, "offset": last_offset}
        events = (SimpleNamespace(message=SimpleNamespace(key=key, value=value, **place)) for key, value in writes)
        with self._errors(partition):
            self._store.apply_changelog_batch(events, to_key=None, to_value=None)

    def last_offset(self, partition: int) -> int | None:
        with self._errors(partition):
            offset: int | None = self._store.persisted_offset(TP(self._topic, partition))
        return offset

    def size_bytes(self) -> int:
        names = ("rocksdb.total-sst-files-size", "rocksdb.cur-size-all-mem-tables")
        return sum(db.property_int_value(name) or 0 for db in self._store._dbs.values() for name in names)

    def close_partition(self, partition: int) -> None:
        if (db := self._store._dbs.pop(partition, None)) is not None:
            with suppress(Exception):
                db.close()

    def wipe(self, partition: int) -> None:
        self.close_partition(partition)
        path = self._store.partition_path(partition)
        with self._errors(partition):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)

    @contextmanager
    def _errors(self, partition: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing narrower.
            raise StoreError(f"RocksDB failed in {self._store.partition_path(partition)}: {error}") from None
