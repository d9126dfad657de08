"""Makes whole values of one changelog partition's records, holding only one key's parts at a time."""

from collections.abc import Callable
from typing import NamedTuple

from riocpd_core.errors import StateError
from worker.state.calendars import owner_of_calendar
from worker.state.formats import CHECKPOINT_KEY, KeyHeader, decode_key
from worker.state.parts import is_part, join_value


class StoredKey(NamedTuple):
    stream: str
    partition: int
    saved_ms: int
    size: int
    content: tuple[KeyHeader, memoryview] | StateError | None
    """Its header and its pipeline state less the calendar, or why they cannot be read. None if the key was deleted."""
    calendar: bytes | None = None
    """That record, if calendars are kept."""


class ChangelogDecoder:
    """A key's parts follow its own record, in the same transaction, and compaction keeps that order."""

    def __init__(
        self, partition: int, is_wanted: Callable[[str], bool], emit: Callable[[StoredKey], None], keeps_calendars: bool
    ) -> None:
        """A calendar may come long before its key's last record, so keeping them suits only a few wanted keys."""
        self._partition, self._is_wanted, self._emit = partition, is_wanted, emit
        self._keeps_calendars = keeps_calendars
        self._calendars: dict[bytes, bytes | None] = {}
        self._head: tuple[bytes, bytes | None, int] | None = None
        self._parts: dict[bytes, bytes | None] = {}

    def take(self, key: bytes, value: bytes | None, time_ms: int) -> None:
        if (owner := owner_of_calendar(key)) is not None:
            self.flush()
            if self._keeps_calendars and self._is_wanted(owner.decode(errors="replace")):
                self._calendars[owner] = value
        elif not is_part(key):
            self.flush()
            if key != CHECKPOINT_KEY and self._is_wanted(key.decode(errors="replace")):
                self._head = key, value, time_ms
        elif self._head:
            self._parts[key] = value

    def flush(self) -> None:
        """Call it after the last record."""
        if self._head is None:
            return
        (key, value, time_ms), parts = self._head, self._parts
        self._head, self._parts = None, {}
        content: tuple[KeyHeader, memoryview] | StateError | None = None
        if value is not None:
            try:
                value, _ = join_value(key, value, parts.get)
                content = decode_key(value)
            except StateError as error:
                content = error
        mark = content[0].calendar if isinstance(content, tuple) else None
        stream, size = key.decode(errors="replace"), len(value or b"") + (mark.size if mark else 0)
        self._emit(StoredKey(stream, self._partition, time_ms, size, content, self._calendars.get(key)))
