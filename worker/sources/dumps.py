"""Dumps of a topic, one record a line: JSON Lines in any input format, or line protocol."""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import msgspec

from worker.model.points import encode
from worker.model.rows import Row, split_stream_id
from worker.rekey.joining import join_rows
from worker.sources.errors import SourceError
from worker.sources.text import TextBlock

_REMARKS = ("#", "//", "```")
_LINES_TO_JUDGE = 5
_MAX_LINES_OF_A_STRING = 1000
_JSON_RECORD = re.compile(r'\{\s*".*":')
_JSON_DOCUMENT = re.compile(r"\[\s*(\{|$)|\{$")
_MEASUREMENT_AND_TAGS = r"(?:[^\s\\]|\\.)++"
_NAME = r'(?:[^\s=,"\\]|\\.)++'
_LINE_PROTOCOL = re.compile(rf'{_NAME}(?:,{_NAME}=(?:[^\s,\\]|\\.)++)*+ {_NAME}=[-+.\d"tTfF]')
_STRING_TEXT = r'(?:[^"\\]|\\.)*+'
_OPEN_STRING = re.compile(rf'{_MEASUREMENT_AND_TAGS} (?:{_STRING_TEXT}"{_STRING_TEXT}")*+{_STRING_TEXT}(?<==)"', re.S)
_MAX_SCRAPE_BYTES = 1 << 20
_decode_rows = msgspec.msgpack.Decoder(list[Row]).decode

SplitLine = tuple[bytes, list[Row]]
"""A line, and its rows in the order of time."""


class Record(NamedTuple):
    """A Kafka record to be, with the time of its earliest point."""

    time_us: int
    key: bytes
    value: bytes


def is_dump(file: str, start: str) -> bool:
    """Judges by the first few lines, since the first may be the tail of a record."""
    lines = [line for line in map(str.strip, start.split("\n", 100)[:100]) if line and not line.startswith(_REMARKS)]
    if lines and _JSON_DOCUMENT.match(lines[0]):
        raise SourceError(
            f"{file} line 1: this JSON is an array or is indented, where one record a line is expected; "
            "convert it with `jq -c '.[]'` or `jq -c .`"
        )
    named_as_table = re.search(r"\.[ct]sv(\.\w+)?$", file, re.IGNORECASE)
    return any(
        _JSON_RECORD.match(line[:1000]) or (not named_as_table and _LINE_PROTOCOL.match(line))
        for line in lines[:_LINES_TO_JUDGE]
    )


def dump_lines(blocks: Iterable[TextBlock]) -> Iterator[tuple[int, str]]:
    """Each record with its line number. A string of line protocol may run over several lines."""
    lines = chain.from_iterable(enumerate(block.text[:-1].split("\n"), block.first_line) for block in blocks)
    for number, line in lines:
        record = line.strip()
        if record[:1] == "{":
            yield number, record.removesuffix(",")
        elif record and not record.startswith(_REMARKS):
            for _ in range(_MAX_LINES_OF_A_STRING if '"' in record else 0):
                if not _OPEN_STRING.match(record) or (more := next(lines, None)) is None:
                    break
                record += "\n" + more[1]
            yield number, record.rstrip()


def as_records(lines: Iterable[SplitLine], file_key: str) -> Iterator[Record]:
    """Keyed by their key if they have just one."""
    time_us = 0
    for value, rows in lines:
        time_us = rows[0][1] if rows else time_us
        keys = {split_stream_id(row[0])[1] for row in rows}
        yield Record(time_us, (keys.pop() if len(keys) == 1 else file_key).encode(), value)


def as_scrapes(lines: Iterable[SplitLine]) -> Iterator[Record]:
    """For `rows_of_scrape`: the rows of neighbouring lines of one key and time, so that no line is read twice."""
    scrape: list[Row] = []
    stream, time_us, size = "", -1, 0
    for value, rows in lines:
        if rows:
            if rows[0][1] != time_us or rows[0][0] != stream or size > _MAX_SCRAPE_BYTES:
                if scrape:
                    yield _scrape_record(time_us, scrape)
                scrape, (stream, time_us, _), size = [], rows[0], 0
            scrape += rows
            size += len(value)
    if scrape:
        yield _scrape_record(time_us, scrape)


def rows_of_scrape(record: Record) -> list[Row]:
    return _decode_rows(record.value)


def _scrape_record(time_us: int, rows: list[Row]) -> Record:
    return Record(time_us, b"", encode(rows if len(rows) == 1 else join_rows(rows, range(len(rows)))[0]))


class RecordStore:
    """Sorts records by time on disk. Dumps come partition after partition, or series after series."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # A temporary file.
        self._database.execute("CREATE TABLE records (time_us INTEGER, key BLOB, value BLOB)")
        self.count = 0

    def add(self, records: Iterable[Record]) -> None:
        self.count += self._database.executemany("INSERT INTO records VALUES (?, ?, ?)", records).rowcount

    def in_order(self) -> Iterator[Record]:
        return map(Record._make, self._database.execute("SELECT * FROM records ORDER BY time_us, rowid"))

    def close(self) -> None:
        self._database.close()
