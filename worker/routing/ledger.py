"""Remembers which records became alerts and when, in few enough bytes to ride along with a committed offset.

With it, whoever reads a partition next can rebuild the held alerts from the topic, and each ends when it would have.
Time is counted in steps, so the size does not depend on the number of alerts.
"""

import logging
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import msgspec

log = logging.getLogger(__name__)

_STEPS_PER_HOLD = 30


class _Span(NamedTuple):
    """The alerts sent in one step."""

    step_start: int
    first_offset: int
    last_offset: int


class _Note(msgspec.Struct):
    version: Literal[1]
    spans: list[_Span]


class Ledger:
    def __init__(self, hold_seconds: float) -> None:
        self._hold_seconds = hold_seconds
        self._step_seconds = math.ceil(hold_seconds / _STEPS_PER_HOLD)
        self._spans: dict[int, list[_Span]] = {}

    def ends_at(self, sent_at: float) -> float:
        """When an alert that was first sent at `sent_at` resolves: after the hold, and at most one step more."""
        return self._step_start(sent_at) + self._step_seconds + self._hold_seconds

    def add(self, partition: int, offset: int, sent_at: float) -> None:
        spans = self._spans[partition] = self._live(partition, sent_at)
        step_start = self._step_start(sent_at)
        if spans and spans[-1].step_start >= step_start:
            spans[-1] = spans[-1]._replace(last_offset=offset)
        else:
            spans.append(_Span(step_start, offset, offset))

    def sent_at(self, partition: int, offset: int) -> int | None:
        """The start of the step in which the record was handled, or None if no held alert can stem from it."""
        spans = self._spans.get(partition, ())
        return next((span.step_start for span in spans if span.first_offset <= offset <= span.last_offset), None)

    def note(self, partition: int, now: float) -> str:
        spans = self._live(partition, now)
        return msgspec.json.encode(_Note(1, spans)).decode() if spans else ""

    def load(self, notes: Mapping[int, str], now: float) -> dict[int, int]:
        """Replaces the contents. Returns, by partition, the offset of the oldest alert that is still held."""
        self._spans = {}
        for partition, note in notes.items():
            try:
                self._spans[partition] = msgspec.json.decode(note, type=_Note).spans if note else []
            except msgspec.DecodeError as error:
                log.warning("the alerts already sent from partition %d will not be re-sent: %s", partition, error)
        return {partition: live[0].first_offset for partition in notes if (live := self._live(partition, now))}

    def _live(self, partition: int, now: float) -> list[_Span]:
        return [span for span in self._spans.get(partition, ()) if self.ends_at(span.step_start) > now]

    def _step_start(self, moment: float) -> int:
        return int(moment // self._step_seconds) * self._step_seconds
