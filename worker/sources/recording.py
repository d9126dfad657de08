"""Everything in a set of files, checked to the last line before any of it is used, and then given in order of time."""

import heapq
import math
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from operator import attrgetter
from pathlib import Path

import msgspec
import numpy as np

from worker.inputs import Splitter
from worker.model.events import to_datetime
from worker.model.rows import RejectedError, Row
from worker.settings import Settings
from worker.sources.csv.header import clean_name
from worker.sources.csv.samples import Origin, Samples, join_rows
from worker.sources.csv.series import Series, SeriesIndex
from worker.sources.csv.spool import SLICE_BYTES, Spool
from worker.sources.csv.table import Table
from worker.sources.csv.units import Unit
from worker.sources.dumps import (
    Record,
    RecordStore,
    SplitLine,
    as_records,
    as_scrapes,
    dump_lines,
    is_dump,
    rows_of_scrape,
)
from worker.sources.errors import SourceError, quoted
from worker.sources.notes import Notes
from worker.sources.options import ReadOptions
from worker.sources.text import STANDARD_INPUT, TextBlock, display_name, read_blocks

Advance = Callable[[int], None]
NO_RECORD_TIME = -1
_SAMPLES_TO_JUDGE = 50
_COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")


def key_of_file(path: Path) -> str:
    """Its name without extensions. Other dots stay, so that `10.0.0.1.csv` and `10.0.0.2.csv` are two keys."""
    if path == STANDARD_INPUT:
        return "stdin"
    name = Path(display_name(path))
    if name.suffix.lower() in _COMPRESSION_SUFFIXES:
        name = Path(name.stem)
    return clean_name(name.name if name.suffix[1:].isdigit() else name.stem)


class Recording:
    """Make one with `open_recording`."""

    def __init__(
        self,
        settings: Settings,
        topic: str,
        options: ReadOptions,
        notes: Notes,
        spool: Spool,
        store: RecordStore,
        splitter: Splitter | None,
    ) -> None:
        self._splitter, self._keeps_rows = splitter or Splitter(settings), splitter is not None
        self._index = SeriesIndex(settings, notes)
        self._topic, self._options, self._notes = topic, options, notes
        self._spool, self._store = spool, store
        self._origins: list[Origin] = []
        self._units: dict[str, dict[str, Unit]] = {}
        self.sample_count = 0
        """In the tables."""
        self.first_refusal = ""
        """Of a line of a dump that the worker would reject."""

    @property
    def series(self) -> list[Series]:
        return self._index.series

    @property
    def dump_count(self) -> int:
        return self._store.count

    def add(self, path: Path, advance: Advance) -> None:
        file = display_name(path)
        key = self._options.key or key_of_file(path)
        blocks = read_blocks(path, self._options.encoding, self._notes, advance)
        first = next((block for block in blocks if not block.text.isspace()), None)
        if first is None:
            raise SourceError(f"{file} is empty")
        add = self._add_dump if is_dump(file, first.text) else self._add_table
        add(file, key, chain([first], blocks))

    def check_samples(self) -> None:
        """Joins the rows once for nothing, since that is what finds those that contradict each other."""
        for each in chain.from_iterable(self.samples()):
            self.sample_count += len(each.times_us)
            present = ~np.isnan(each.values)
            if len(present) > _SAMPLES_TO_JUDGE and present.sum(axis=1).max() * 2 <= present.any(axis=0).sum():
                advice = "if their times differ a little, align them with a detector's `interval`"
                self._notes.add(f"key {quoted(each.key)}: no sample holds most of its metrics; {advice}", "unaligned")

    def samples(self) -> Iterator[list[Samples]]:
        """The tables' samples, one range of time after another."""
        for tables in self._spool.slices():
            yield list(join_rows(tables, self.series, self._origins, self._options.duplicates))

    def native_records(self) -> Iterator[Record]:
        """The tables' samples."""
        for keys in self.samples():
            yield from heapq.merge(*map(_as_native, keys), key=attrgetter("time_us"))

    def dump_records(self) -> Iterator[Record]:
        """If it was opened without a splitter."""
        return self._store.in_order()

    def dump_rows(self) -> Iterator[tuple[int, list[Row]]]:
        """If it was opened with one: `dump_count` lists of rows, each with its earliest time."""
        return ((record.time_us, rows_of_scrape(record)) for record in self._store.in_order())

    def _add_table(self, file: str, key: str, blocks: Iterator[TextBlock]) -> None:
        table = Table(file, blocks, key, self._options, self._notes, self._units)
        rows_before = self._spool.rows
        for records in table.records(self._index):
            self._spool.add(len(self._origins), records)
        self._origins.append(Origin(file, table.text_columns))
        if self._spool.rows == rows_before:
            raise SourceError(f"{file}: no row has both a time and a number")

    def _add_dump(self, file: str, key: str, blocks: Iterator[TextBlock]) -> None:
        first_refusal, is_used = "", False

        def lines() -> Iterator[SplitLine]:
            nonlocal first_refusal, is_used
            split, topic, record_key = self._splitter.split, self._topic, key.encode()
            for line, text in dump_lines(blocks):
                value = text.encode()
                try:
                    rows = split(topic, record_key, value, NO_RECORD_TIME)
                except RejectedError as error:
                    refusal = f"{file} line {line}: {error}"
                    first_refusal = first_refusal or refusal
                    self._notes.add(f"{refusal}; left out", (file, error.reason))
                else:
                    is_used = True
                    yield value, rows

        self._store.add(as_scrapes(lines()) if self._keeps_rows else as_records(lines(), key))
        if not is_used:
            raise SourceError(f"{first_refusal}; no line of it can be used")
        self.first_refusal = self.first_refusal or first_refusal


@contextmanager
def open_recording(
    paths: Sequence[Path],
    settings: Settings,
    topic: str,
    options: ReadOptions,
    notes: Notes,
    advance: Advance,
    splitter: Splitter | None = None,
) -> Iterator[Recording]:
    """Dumps are read as records of `topic`. `advance` is told of the bytes read."""
    with tempfile.SpooledTemporaryFile(SLICE_BYTES) as file, closing(RecordStore()) as store:
        recording = Recording(settings, topic, options, notes, Spool(file), store, splitter)
        try:
            for path in paths:
                recording.add(path, advance)
            recording.check_samples()
        except (OSError, sqlite3.OperationalError) as error:
            raise SourceError(f"cannot write a temporary file: {error}. Set TMPDIR to a folder with room") from None
        yield recording


def _as_native(samples: Samples) -> Iterator[Record]:
    key = samples.key.encode()
    for time_us, row in zip(samples.times_us.tolist(), samples.values, strict=True):
        metrics = {
            name: value for name, value in zip(samples.names, row.tolist(), strict=True) if not math.isnan(value)
        }
        timestamp = to_datetime(time_us) if time_us % 1_000_000 else time_us // 1_000_000
        yield Record(
            time_us, key, msgspec.json.encode({"key": samples.key, "timestamp": timestamp, "metrics": metrics})
        )
