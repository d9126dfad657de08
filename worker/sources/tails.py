"""Reads the topic of events or of incidents as `tail` reads a file: its end first, then what is added."""

import asyncio
import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import msgspec

from worker.kafka.reading import ConsumerRecord, Span, TopicReader, open_reader
from worker.model.events import Event
from worker.model.incident import Incident
from worker.outputs.events import decode_event
from worker.outputs.incidents import decode_incident
from worker.settings import Settings

_TOPIC_POLL_SECONDS = 1

_Item = TypeVar("_Item", Event, Incident)


class _Tail(ABC, Generic[_Item]):
    _noun: str

    def __init__(
        self, is_wanted_key: Callable[[str], bool], show: Callable[[_Item], None], warn: Callable[[str], None]
    ) -> None:
        self._is_wanted_key, self._warn = is_wanted_key, warn
        self._show: Callable[[_Item], None] = show

    async def run(self, settings: Settings, topic: str, last: int | None, *, follow: bool) -> None:
        """Begins with the `last` few, or with every record for None."""
        if follow and await self._wait_for_topic(settings, topic):
            last = None
        async with open_reader(settings, [topic]) as reader:
            spans = await reader.spans([topic])
            if last is None:
                async for fetched in reader.read(spans):
                    for record in fetched.records:
                        self._take(record)
            elif last:
                for item in await self._latest(reader, spans, last):
                    self._show(item)
            if follow:
                self._warn(f"waiting for {self._noun}s on {topic}; Ctrl-C stops")
                async for record in reader.follow(spans):
                    self._take(record)

    @abstractmethod
    async def _latest(self, reader: TopicReader, spans: Sequence[Span], count: int) -> list[_Item]: ...

    @abstractmethod
    def _decode_if_wanted(self, value: bytes | None) -> _Item | None: ...

    async def _wait_for_topic(self, settings: Settings, topic: str) -> bool:
        """Whether it had to wait."""
        waited = False
        while True:
            async with open_reader(settings, [topic]) as reader:
                if reader.partitions.get(topic):
                    return waited
            if not waited:
                self._warn(f"topic {topic} does not exist yet; waiting for it. If a worker runs, pass its --config")
            waited = True
            await asyncio.sleep(_TOPIC_POLL_SECONDS)

    def _take(self, record: ConsumerRecord) -> None:
        if item := self._read(record):
            self._show(item)

    def _read(self, record: ConsumerRecord) -> _Item | None:
        try:
            return self._decode_if_wanted(record.value)
        except msgspec.DecodeError as error:
            self._warn(f"{record.topic}/{record.partition} offset {record.offset} is not an {self._noun}: {error}")
            return None


class EventTail(_Tail[Event]):
    _noun = "event"

    async def _latest(self, reader: TopicReader, spans: Sequence[Span], count: int) -> list[Event]:
        """Transaction markers and other keys take offsets too, so it reads further back until it has enough."""
        latest: list[tuple[int, int, int, Event]] = []
        for span in spans:
            found, reach = 0, 2 * count
            while found < count and span.size:
                async for fetched in reader.read([part := span.last(reach)]):
                    new = [(r.timestamp, r.partition, r.offset, e) for r in fetched.records if (e := self._read(r))]
                    latest = heapq.nlargest(count, latest + new)
                    found += len(new)
                span, reach = Span(span.topic, span.partition, span.start, part.start), 4 * reach
        return [event for *_, event in reversed(latest)]

    def _decode_if_wanted(self, value: bytes | None) -> Event | None:
        event = decode_event(value or b"")
        return event if self._is_wanted_key(event.key) else None


class IncidentTail(_Tail[Incident]):
    _noun = "incident"

    async def _latest(self, reader: TopicReader, spans: Sequence[Span], count: int) -> list[Incident]:
        """The last few that ended, then all that are open. One of those may be old, so it reads the whole topic."""
        ended: dict[bytes | None, Incident] = {}
        still_open: dict[bytes | None, Incident] = {}
        async for fetched in reader.read(spans):
            for record in fetched.records:
                ended.pop(record.key, None)
                still_open.pop(record.key, None)
                if incident := self._read(record):
                    (still_open if incident.status == "open" else ended)[record.key] = incident
                if len(ended) > count:
                    del ended[next(iter(ended))]
        return [*ended.values(), *still_open.values()]

    def _decode_if_wanted(self, value: bytes | None) -> Incident | None:
        if value is None:  # Someone has deleted it from the compacted topic.
            return None
        incident = decode_incident(value)
        return incident if any(self._is_wanted_key(each.key) for each in incident.keys) else None
