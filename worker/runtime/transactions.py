"""One transactional producer for each partition, so that the broker fences the partition's previous owner."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from worker.kafka.connection import BrokerError, client_options
from worker.model.dead_letters import Headers
from worker.runtime import internals
from worker.settings import Settings

_BATCH_BYTES = 512 << 10
_MAX_RECORD_BYTES = 1 << 30  # Each topic's own limit decides.
_CLOSE_SECONDS = 2
_MIN_PATIENCE_SECONDS = 40
_REFUSALS = (
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes | None
    headers: Headers | None = None


class Committer:
    def __init__(
        self, settings: Settings, owned: TopicPartition, is_deleted: Callable[[], bool] = lambda: False
    ) -> None:
        """If `owned` `is_deleted`, records are committed without its offset, which Kafka no longer takes."""
        self._group = settings.group
        self._owned = owned
        # aiokafka sets a transaction no time limit. Giving up and reopening is quicker than the exit for a stall.
        self._patience_seconds = max(_MIN_PATIENCE_SECONDS, settings.timeouts.stall / 3)
        self._producer = AIOKafkaProducer(
            **client_options(settings),
            transactional_id=settings.transactional_id(*owned),
            max_batch_size=_BATCH_BYTES,
            max_request_size=_MAX_RECORD_BYTES,
            retry_backoff_ms=25,
        )
        internals.drop_offsets_when(self._producer, is_deleted)

    async def fence(self) -> None:
        """Shut out every earlier owner, and settle its last transaction. Only then is what it wrote safe to read."""
        try:
            await self._producer.start()
        except _REFUSALS as error:
            raise BrokerError(f"Kafka refuses transactions for {self._owned.topic}: {error!r}") from None

    async def commit(self, records: Sequence[Outgoing], offset: int | None = None) -> list[int]:
        """Write `records`, and the owned partition's `offset`, or else none of them. Returns the records' offsets.

        After an error the outcome is unknown and this committer is spent: the next `fence` settles it.
        """
        try:
            async with asyncio.timeout(self._patience_seconds):
                return await self._commit(records, offset)
        except TimeoutError:
            raise errors.KafkaTimeoutError(
                f"a transaction took over {self._patience_seconds:g} s to write to {_topics(records)}"
            ) from None
        except errors.UnknownTopicOrPartitionError:
            raise errors.UnknownTopicOrPartitionError(f"one of these topics is gone: {_topics(records)}") from None
        except (AssertionError, errors.IllegalOperation) as error:
            # This is how aiokafka says that its sender has already failed.
            raise internals.sender_error(self._producer) or errors.IllegalStateError(str(error)) from None

    async def _commit(self, records: Sequence[Outgoing], offset: int | None) -> list[int]:
        producer = self._producer
        await producer.begin_transaction()
        sent = [await producer.send(r.topic, r.value, r.key, r.partition, headers=r.headers) for r in records]
        # aiokafka would commit past a failed send, so each is checked first.
        results = await internals.while_sending(producer, asyncio.gather(*sent, return_exceptions=True))
        for record, result in zip(records, results, strict=True):
            if isinstance(result, _REFUSALS):
                raise BrokerError(f"Kafka refused a record for topic {record.topic}: {type(result).__name__}")
        offsets = [future.result().offset for future in sent]
        if offset is not None:
            await producer.send_offsets_to_transaction({self._owned: offset}, self._group)
        await producer.commit_transaction()
        return offsets

    async def close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(internals.abandon(self._producer), _CLOSE_SECONDS)


def _topics(records: Sequence[Outgoing]) -> str:
    return ", ".join(sorted({record.topic for record in records}))
