"""The keys of one state partition: an entry for each, a cache of live detectors, and what is not yet committed.

After a failed commit the whole table is thrown away, so a change counts as saved once it is handed out.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError
from worker.detection import KeyState, Pipeline, native_record, steady_span
from worker.incidents.lookout import Lookout
from worker.incidents.signals import Clocks
from worker.incidents.watch import Watch
from worker.model.dead_letters import DeadLetter, dead_letter_headers
from worker.model.events import Event
from worker.model.rows import RejectedError, split_stream_id
from worker.model.tallies import Tallies
from worker.rekey.merger import Item
from worker.rekey.packs import Source
from worker.rekey.resets import RESET_SOURCE
from worker.state.calendars import calendar_key, put_back_calendar, take_out_calendar
from worker.state.formats import CalendarMark, KeyHeader, decode_key, encode_key
from worker.state.overdue import Overdue
from worker.state.parts import Write, is_part, join_value, split_value

log = logging.getLogger(__name__)

_LIVE_OVERHEAD_BYTES = 1000
_JUDGED_AT_ONCE = 250
"""Each may have to be loaded, and stored with its signal."""


@dataclass(slots=True)
class Usage:
    """Shared by a worker's partitions, since its limits are."""

    max_keys: int
    keys: int = 0
    cache_bytes: int = 0
    left_over_bytes: int = 0
    """Of rows that wait for their key's next turn."""


@dataclass(slots=True)
class Entry:
    """What stays in memory for every key. Status, reason and interval are as of its last save."""

    touched_at: float
    is_stored: bool = False
    status: str = "warming"
    reason: str = ""
    interval_us: int = 0
    parts: int = 0
    due_us: float = inf
    """When to ask whether it is silent."""
    is_ahead: bool = False


@dataclass(slots=True)
class LiveKey:
    """Keys report in turn, so each object that a row touches is a cache miss. Hence `source` and `mark`."""

    state: KeyState
    entry: Entry
    other_marks: dict[Source, int]
    watch: Watch
    calendar: CalendarMark | None = None
    """As it is stored."""
    source: Source | None = None
    """Of the last row."""
    mark: int = -1
    """The sequence number of the last row taken from `source`."""
    size: int = 0
    """A key is measured after every row until it is warm, and then at each review and save."""

    def marks(self) -> dict[Source, int]:
        if self.source is not None:
            self.other_marks[self.source] = self.mark
        return self.other_marks


class KeyTable:
    def __init__(
        self,
        pipeline: Pipeline,
        read: Callable[[bytes], bytes | None],
        usage: Usage,
        tallies: Tallies,
        lookout: Lookout | None = None,
    ):
        self._pipeline = pipeline
        self._read = read
        self._usage = usage
        self._tallies = tallies
        self._lookout = lookout
        self.entries: dict[str, Entry] = {}
        self._overdue = Overdue(self.entries)
        self.troubled: dict[str, LiveKey] = {}
        """The live keys that are part of an incident."""
        self.live: dict[str, LiveKey] = {}
        self.cache_bytes = 0
        self.dirty: set[str] = set()
        self.events: list[Event] = []
        self.dead_letters: list[DeadLetter] = []
        self.has_resets = False
        """Whether some wait to be committed."""
        self._with_output: set[str] = set()
        self.replay_from = 0
        """No row with a lower sequence number can come again, so lower marks need not be stored."""

    @property
    def has_overdue(self) -> bool:
        return bool(self._overdue.streams)

    def close(self) -> None:
        self._usage.keys -= len(self.entries)
        self._grow_cache(-self.cache_bytes)

    def index(self, key: bytes, value: bytes) -> None:
        """Note a stored key. Raises `NewerStateError`."""
        if is_part(key):
            return
        stream = key.decode(errors="replace")
        try:
            value, parts = join_value(key, value, self._read)
            header, _ = decode_key(value)
        except CorruptStateError as error:
            self._restarted(stream, "corrupt", error)
            return
        entry = Entry(header.touched_at, True, header.status, header.reason, header.interval_us, parts)
        self.entries[stream] = entry
        self._usage.keys += 1
        if self._lookout and header.watch:
            self._overdue.expect(entry, self._lookout.due_us(header.watch), header.watch.is_ahead)

    def apply(self, stream: str, items: Sequence[Item], now: float) -> None:
        is_reset = items[0][3].source is RESET_SOURCE
        if is_reset and stream not in self.entries:
            return
        try:
            live = self.live.get(stream) or self._load(stream, now)
        except RejectedError as refusal:
            for item in items:
                self._reject(stream, item, refusal)
            return
        if is_reset:
            self._reset(stream, live, items[0])
            return
        lookout, watch = self._lookout, live.watch
        has_changed, heard_us = False, watch.heard_us
        for item in items:
            time_us, sequence, body, pack = item
            if pack.source is not live.source:
                live.mark, live.source = live.marks().get(pack.source, -1), pack.source
            if sequence <= live.mark:
                continue
            live.mark, has_changed = sequence, True
            try:
                if events := live.state.apply(time_us, body):
                    self.events += events
                    self._with_output.add(stream)
                if lookout and lookout.hear(stream, watch, live.state, events):
                    self._with_output.add(stream)
                    self._note_trouble(stream, live)
            except RejectedError as refusal:
                self._reject(stream, item, refusal)
            except (NewerStateError, MemoryError):
                raise
            except Exception as error:
                # A fault in one key's detector must not stop the partition on every restart.
                log.exception("key %r failed on a sample", stream)
                self._restarted(stream, "internal_error", error)
                live.state = self._pipeline.new(stream)
        if has_changed:
            live.entry.touched_at = now
            self.dirty.add(stream)
        if lookout and watch.heard_us != heard_us:
            lookout.note_arrival(watch, heard_us)
            self._overdue.expect(live.entry, lookout.due_us(watch), watch.is_ahead)
        if live.entry.status == "warming" or not live.size:
            self._measure(live)

    def judge_overdue(self, idle_us: int) -> None:
        """Have the lookout judge some of the keys that it has not heard. Call it again while `has_overdue`."""
        if (lookout := self._lookout) is None:
            return
        overdue = self._overdue
        if not overdue.streams:
            overdue.search(Clocks(lookout.settled.sane_us + idle_us, lookout.settled.newest_us))
        streams, overdue.streams = overdue.streams[:_JUDGED_AT_ONCE], overdue.streams[_JUDGED_AT_ONCE:]
        for stream in filter(self.entries.__contains__, streams):
            try:
                live = self.live.get(stream) or self._load(stream, 0)
            except RejectedError:
                self.entries[stream].due_us = inf  # Its detector is no longer configured.
                continue
            was_silent = live.watch.is_silent
            overdue.expect(live.entry, lookout.judge(stream, live.watch, idle_us), live.watch.is_ahead)
            self._measure(live)
            if live.watch.is_silent != was_silent:
                self.dirty.add(stream)
                self._with_output.add(stream)

    def review(self) -> list[str]:
        """Measure the keys that have changed. Returns those whose stored status would mislead, or that have none."""
        misleading = []
        for stream in self.dirty:
            live = self.live[stream]
            self._measure(live)
            state, entry = live.state, live.entry
            if not entry.is_stored or state.status != entry.status or state.status_reason != entry.reason:
                misleading.append(stream)
        return misleading

    def unsaved_bytes(self) -> int:
        """As they are in memory."""
        return sum([self.live[stream].size for stream in self.dirty])

    def save(self, streams: Iterable[str]) -> list[Write]:
        """The values of those `streams` that have changed."""
        return [write for stream in streams if stream in self.dirty for write in self._save(stream)]

    def take_output(self) -> tuple[list[Event], list[DeadLetter], set[str]]:
        """With the streams that made it: their state must be in the same transaction."""
        output = self.events, self.dead_letters, self._with_output
        self.events, self.dead_letters, self._with_output, self.has_resets = [], [], set(), False
        return output

    def newest(self, size_bytes: int) -> list[str]:
        """Which keys to drop. Keys report in turn, so dropping the least recently used would miss every time."""
        streams = []
        for stream in reversed(self.live):
            streams.append(stream)
            size_bytes -= self.live[stream].size
            if size_bytes <= 0:
                break
        return streams

    def idle(self, touched_before: float) -> list[str]:
        entries = self.entries.items()
        return [stream for stream, entry in entries if entry.touched_at < touched_before and stream not in self.dirty]

    def evict(self, streams: Iterable[str]) -> None:
        """Only for keys that are saved and committed."""
        for stream in streams:
            self._grow_cache(-self.live.pop(stream).size)
            self.troubled.pop(stream, None)

    def expire(self, touched_before: float) -> list[Write]:
        idle = self.idle(touched_before)
        tombstones = []
        for stream in idle:
            # Loading refuses state from a later release, which a tombstone would destroy.
            with suppress(RejectedError):
                self.live.get(stream) or self._load(stream, touched_before)
                self.evict([stream])
            key = stream.encode()
            tombstones += [*split_value(key, None, self.entries.pop(stream).parts)[0], (calendar_key(key), None)]
            self._tallies.last_events.pop(split_stream_id(stream), None)
        self._usage.keys -= len(idle)
        self._tallies.keys_expired += len(idle)
        return tombstones

    def _load(self, stream: str, now: float) -> LiveKey:
        entry = self.entries.get(stream)
        marks: dict[Source, int] = {}
        state = watch = calendar = None
        if entry is None:
            if self._usage.keys >= self._usage.max_keys:
                raise RejectedError("too_many_keys", f"the worker holds limits.max_keys ({self._usage.max_keys}) keys")
            state = self._pipeline.new(stream)
            entry = self.entries[stream] = Entry(now)
            self._usage.keys += 1
        else:
            try:
                key = stream.encode()
                header, data = decode_key(join_value(key, self._read(key) or b"", self._read)[0])
                marks, watch = dict(header.marks), header.watch
                whole = put_back_calendar(data, header.calendar, header.calendar and self._read(calendar_key(key)))
                state, calendar = self._pipeline.load(stream, whole), header.calendar
            except CorruptStateError as error:
                self._restarted(stream, "corrupt", error)
            except IncompatibleStateError as error:
                self._restarted(stream, "settings_changed", error)
            except NewerStateError as error:
                raise NewerStateError(f"key {stream!r}: {error}") from None
        state = state or self._pipeline.new(stream)
        live = self.live[stream] = LiveKey(state, entry, marks, watch or Watch(), calendar)
        if self._lookout:
            self._note_trouble(stream, live)
        return live

    def _reset(self, stream: str, live: LiveKey, reset: Item) -> None:
        asked_us, sequence, _, _ = reset
        marks = live.marks()
        # A later row counts too: a key that began after the reset has no mark of it.
        if max(marks.values(), default=-1) < sequence:
            if self._lookout:
                self._lookout.dismiss(stream, live.watch, asked_us)
            # The other marks stay, or a replay would give the new detector the old rows.
            marks[RESET_SOURCE] = sequence
            live.state, live.watch, live.entry.due_us = self._pipeline.new(stream), Watch(), inf
            self.troubled.pop(stream, None)
            self.dirty.add(stream)
            self._with_output.add(stream)
            self.has_resets = True
            self._restarted(stream, "reset", "`riocpd keys reset` asked for it")
        self._measure(live)

    def _note_trouble(self, stream: str, live: LiveKey) -> None:
        if live.watch.episode:
            self.troubled[stream], live.state.last_values = live, live.state.last_values or {}
        elif self.troubled.pop(stream, None):
            live.state.last_values = None

    def _save(self, stream: str) -> list[Write]:
        self.dirty.remove(stream)
        live = self.live[stream]
        state, entry = live.state, live.entry
        entry.status, entry.reason, entry.interval_us = state.status, state.status_reason, state.interval_us
        marks = [mark for mark in live.marks().items() if mark[1] >= self.replay_from]
        # A watch that has missed samples would take them for a silence.
        watch = live.watch if self._lookout else None
        key, whole = stream.encode(), state.to_bytes()
        self._measure(live)
        rest, live.calendar, first = take_out_calendar(key, whole, steady_span(whole, state.detector), live.calendar)
        header = KeyHeader(marks, entry.touched_at, entry.status, entry.reason, entry.interval_us, watch, live.calendar)
        writes, entry.parts = split_value(key, encode_key(header, rest), entry.parts)
        entry.is_stored = True
        return first + writes

    def _measure(self, live: LiveKey) -> None:
        size = live.state.memory_bytes + _LIVE_OVERHEAD_BYTES
        self._grow_cache(size - live.size)
        live.size = size

    def _grow_cache(self, size_bytes: int) -> None:
        self.cache_bytes += size_bytes
        self._usage.cache_bytes += size_bytes

    def _reject(self, stream: str, item: Item, refusal: RejectedError) -> None:
        self._tallies.reject(refusal, f"a sample of key {stream!r}")
        _, sequence, body, pack = item
        record = native_record(body)
        if record is not None and refusal.reason != "repeated":
            origin = (*pack.source, pack.source_offset(sequence))
            headers = dead_letter_headers(refusal.reason, str(refusal), *origin)
            self.dead_letters.append(DeadLetter(split_stream_id(stream)[1].encode(), record, headers))
            self._with_output.add(stream)

    def _restarted(self, stream: str, reason: str, cause: Exception | str) -> None:
        self._tallies.key_restarts[reason] += 1
        log.warning("key %r starts afresh (%s): %s", stream, reason, cause)
