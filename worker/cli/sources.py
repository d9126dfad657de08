"""The three things that `detect` can read: files, a range of a topic, and PromQL queries."""

import asyncio
import heapq
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from riocpd_core.errors import ConfigError
from worker.backtest.offline import OfflineRun
from worker.cli.file_flags import total_bytes
from worker.cli.progress import print_notes, progress_bar
from worker.model.rows import RejectedError, Row
from worker.settings import Settings
from worker.sources.dumps import Record
from worker.sources.errors import SourceError, quoted
from worker.sources.notes import Notes
from worker.sources.options import ReadOptions
from worker.sources.recording import NO_RECORD_TIME, Advance, Recording, open_recording
from worker.sources.time_range import TimeRange

if TYPE_CHECKING:
    from worker.sources.prometheus import Prometheus

_DEFAULT_QUERY_RANGE_US = 86_400_000_000
_MAX_QUERY_STEPS = 100_000_000
_STEPS_OF_PROGRESS = 20


class Sources:
    """Each method feeds `run` with what one source holds in `time_range`."""

    def __init__(self, settings: Settings, time_range: TimeRange, run: OfflineRun, notes: Notes) -> None:
        self._settings, self._range, self._run, self._notes = settings, time_range, run, notes
        self._splitter = run.splitter
        # Records count as those of the one input topic; with several, every detector sees them.
        self._topic = settings.topics[0].name if len(settings.topics) == 1 and not settings.topic_patterns else ""

    def files(self, paths: Sequence[Path], options: ReadOptions) -> None:
        with ExitStack() as stack:
            with progress_bar("Reading", total_bytes(paths)) as advance:
                opening = open_recording(
                    paths, self._settings, self._topic, options, self._notes, advance, self._splitter
                )
                recording = stack.enter_context(opening)
            print_notes(self._notes)
            advance = stack.enter_context(progress_bar("Detecting", recording.sample_count + recording.dump_count))
            if self._run.incidents or not self._apply_as_blocks(recording, advance):
                start_us, end_us = self._range
                tables = self._split(recording.native_records())
                for number, (_, rows) in enumerate(heapq.merge(tables, recording.dump_rows(), key=itemgetter(0)), 1):
                    self._run.apply_rows([row for row in rows if start_us <= row[1] < end_us])
                    if number % _STEPS_OF_PROGRESS == 0:
                        advance(_STEPS_OF_PROGRESS)

    def topics(self) -> None:
        from worker.kafka.reading import ConsumerRecord, open_reader
        from worker.sources.topics import CLOCK_MARGIN_MS, TopicRows

        def note_refusal(record: ConsumerRecord, result: list[Row] | RejectedError) -> None:
            if isinstance(result, RejectedError):
                place = f"{record.topic}/{record.partition} offset {record.offset}"
                self._notes.add(f"{place}: {result}; left out", (record.topic, result.reason))

        async def read() -> None:
            names = [topic.name for topic in self._settings.topics]
            async with open_reader(self._settings, names) as reader:
                spans = await reader.spans(names, self._range.start_us // 1000 - CLOCK_MARGIN_MS)
                with progress_bar("Detecting", sum(span.size for span in spans)) as advance:
                    rows = TopicRows(self._splitter, self._range, note_refusal)
                    await rows.feed(reader, spans, self._run.apply_rows, advance)

        asyncio.run(read())

    def prometheus(self, server: "Prometheus", queries: Sequence[str], step_us: int, key: str) -> None:
        """`key` is for series that have no key label."""
        times_ms = self._query_times_ms(step_us)
        with progress_bar("Querying", len(times_ms)) as advance:
            for time_us, name, labels, value in server.points(queries, times_ms, advance):
                try:
                    self._run.apply_rows(self._split_point(name, labels, time_us, value, key))
                except RejectedError as error:
                    self._notes.add(f"series {quoted(name)}: {error}; left out", ("series", error.reason))

    def _topic_of_tables(self) -> str:
        topic = self._settings.input_topic(self._topic)
        return self._topic if topic and topic.format in ("auto", "native") and not topic.fields else ""

    def _apply_as_blocks(self, recording: Recording, advance: Advance) -> bool:
        """The fast path, for tables alone and detectors that take samples whole. False if it does not apply."""
        streams: dict[str, dict[str, None]] = {}
        for key, metrics in recording.series:
            found = self._splitter.sample_streams(self._topic_of_tables(), key, metrics, {})
            if found is None:
                return False
            streams.setdefault(key, {}).update(dict.fromkeys(found))
        if recording.dump_count:
            return False
        for keys in recording.samples():
            wanted = [each.between(*self._range) for each in keys]
            self._run.apply_blocks((to, each) for each in wanted if len(each.times_us) for to in streams[each.key])
            advance(sum(len(each.times_us) for each in keys))
        return True

    def _split(self, samples: Iterable[Record]) -> Iterator[tuple[int, list[Row]]]:
        topic = self._topic_of_tables()
        for time_us, key, value in samples:
            try:
                yield time_us, self._splitter.split(topic, key, value, NO_RECORD_TIME)
            except RejectedError as error:
                self._notes.add(f"key {quoted(key.decode())}: {error}; left out", ("sample", error.reason))

    def _query_times_ms(self, step_us: int) -> range:
        step_ms = step_us // 1000
        if step_ms < 1:
            raise ConfigError("--step must be 1ms or more")
        end_us = min(self._range.end_us, time.time_ns() // 1000)
        start_us = self._range.start_us or end_us - _DEFAULT_QUERY_RANGE_US
        # On multiples of the step, so that the range does not change the samples.
        times_ms = range(-(-start_us // 1000 // step_ms) * step_ms, end_us // 1000, step_ms)
        if not times_ms:
            raise SourceError("the range of time is in the future, or shorter than --step")
        if len(times_ms) > _MAX_QUERY_STEPS:
            raise ConfigError(f"the range of time has more than {_MAX_QUERY_STEPS:,} steps: raise --step")
        return times_ms

    def _split_point(self, name: str, labels: dict[str, str], time_us: int, value: float, key: str) -> list[Row]:
        try:
            return self._splitter.split_point(self._topic, name, labels, time_us, value)
        except RejectedError as error:
            if error.reason != "no_key":
                raise
        rows = self._splitter.split_point(self._topic, name, labels | {"job": key}, time_us, value)
        if labels:
            advice = "to watch them apart, name the labels in a detector's `key`"
            self._notes.add(f"the series of {quoted(name)} have no key label and are joined as {quoted(key)}; {advice}")
        return rows
