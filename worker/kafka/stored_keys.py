"""Reads keys from the changelog for `riocpd keys`, whether or not a worker runs."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeVar

from worker.kafka.connection import BrokerError
from worker.kafka.reading import open_reader
from worker.rekey.packs import state_partition
from worker.settings import Settings
from worker.state.changelog import ChangelogDecoder, StoredKey

T = TypeVar("T")


async def read_keys(
    settings: Settings,
    is_wanted: Callable[[str], bool],
    reduce: Callable[[StoredKey], T],
    near: Collection[str] | None = None,
) -> dict[str, T]:
    """What `reduce` keeps of each wanted stream's last value.

    With `near`, only those streams' partitions are read, and the values come with their calendars.
    """
    topic = settings.changelog_topic
    found: dict[str, T] = {}

    def keep(stored: StoredKey) -> None:
        if stored.content is None:
            found.pop(stored.stream, None)
        else:
            found[stored.stream] = reduce(stored)

    async with open_reader(settings, [topic]) as reader:
        if not (numbers := reader.partitions.get(topic)):
            raise BrokerError(
                f"topic {topic} does not exist, or Kafka denies Describe on it. "
                "Pass the workers' --config: the topic is named after `group`, and their first start creates it"
            )
        if near is not None:
            numbers = sorted({state_partition(stream, len(numbers)) for stream in near})
        decoders = {number: ChangelogDecoder(number, is_wanted, keep, near is not None) for number in numbers}
        read_to = dict.fromkeys(numbers, 0)
        # Compaction may drop a value during a long read, for one past its end. A short second read finds that one.
        for _ in range(2):
            spans = [
                replace(span, start=max(span.start, read_to[span.partition]))
                for span in await reader.spans([topic], partitions=numbers)
                if span.end > read_to[span.partition]
            ]
            if not spans:
                break
            async for span, records, position in reader.read(spans):
                read_to[span.partition] = position
                for record in records:
                    if record.key is not None:
                        decoders[span.partition].take(record.key, record.value, record.timestamp)
    for decoder in decoders.values():
        decoder.flush()
    return found
