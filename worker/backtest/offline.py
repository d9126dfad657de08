"""The worker's pipeline without Kafka: every key's state in memory, and events to a callback."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from riocpd_core import Detector
from worker.backtest.incidents import OfflineIncidents
from worker.detection import Counts, KeyState, Pipeline
from worker.inputs import Splitter
from worker.inputs.routes import OnSeries
from worker.inputs.selection import selections
from worker.model.events import Event, to_datetime
from worker.model.rows import RejectedError, Row, split_stream_id
from worker.settings import Settings
from worker.sources.csv.samples import Samples
from worker.sources.errors import SourceError, quoted
from worker.sources.notes import Notes

if TYPE_CHECKING:
    from worker.backtest.backtest import Backtest


class OfflineRun:
    """Feed it either rows or blocks of samples, not both. With `incidents`, only rows."""

    def __init__(
        self,
        settings: Settings,
        notes: Notes,
        emit: Callable[[Event], None],
        backtest: "Backtest | None" = None,
        on_series: OnSeries | None = None,
        incidents: OfflineIncidents | None = None,
    ) -> None:
        self.counts = Counts(warn=notes.add)
        """Of what came as rows."""
        self._row_pipeline = Pipeline(settings, self._observe if backtest else None, self.counts)
        # An observer would make blocks go row by row; they leave a trace instead.
        self._block_pipeline = Pipeline(settings)
        self._selections = {selection.name: selection for selection in selections(settings)}
        self._max_keys = settings.limits.max_keys
        self._notes, self._emit, self._backtest = notes, emit, backtest
        self.splitter = Splitter(settings, on_series)
        """For whoever makes the rows, so that what it drops is reported with the rest."""
        self.incidents = incidents
        self.states: dict[str, KeyState] = {}
        self.event_count = 0

    def apply_rows(self, rows: Iterable[Row]) -> None:
        if incidents := self.incidents:
            incidents.expect(rows := list(rows))
        for stream, time_us, body in rows:
            state = self.states.get(stream) or self._new(stream, self._row_pipeline)
            try:
                if events := state.apply(time_us, body):
                    self._report(events)
                if incidents:
                    incidents.hear(stream, state, events)
            except RejectedError as error:
                where = f"key {quoted(state.key)} at {to_datetime(time_us):%Y-%m-%d %H:%M:%S}"
                self._notes.add(f"{where}: {error}; left out", ("row", error.reason))

    def apply_blocks(self, blocks: Iterable[tuple[str, Samples]]) -> None:
        """Takes (stream, samples) for one range of time."""
        events = []
        for stream, (key, times_us, names, values) in blocks:
            state = self.states.get(stream) or self._new(stream, self._block_pipeline)
            if self._backtest and self._backtest.draws:  # The report shows only what is watched, as it does for rows.
                takes = self._selections[state.detector_name].takes_metric
                columns = [column for column, name in enumerate(names) if takes(name)]
                names, values = tuple(names[column] for column in columns), values.take(columns, axis=1)
            trace = np.empty((len(times_us), 2)) if self._backtest else None
            expected = np.empty((*values.shape, 2)) if self._backtest and self._backtest.draws else None
            try:
                events += state.apply_block(times_us, names, values, {}, trace, expected)
            except RejectedError as error:
                raise SourceError(f"key {quoted(key)}: {error}") from None
            if self._backtest and trace is not None:
                self._backtest.add_samples(state.detector_name, key, times_us, names, values, trace, expected)
        self._report(events)

    def finish(self) -> None:
        """Ends every key, and notes what was not watched."""
        last_events: list[Event] = []
        for stream, state in self.states.items():
            last_events += (events := state.flush())
            if self.incidents and events:
                self.incidents.hear(stream, state, events)
        self._report(last_events)
        dropped = self.splitter.dropped + self.counts.dropped + self._block_pipeline.counts.dropped
        if dropped:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
            self._notes.add(f"points or samples that the worker would drop too: {counts}")
        for state in self.states.values():
            if state.status == "stuck":
                self._notes.add(f"key {quoted(state.key)} is stuck: {state.status_reason}", state.status_reason)

    def note_warming_keys(self) -> None:
        for state in self.states.values():
            if state.status == "warming":
                problem = (
                    f"is still warming up after its {state.detector.samples_seen:,} samples, so it was not watched"
                )
                self._notes.add(f"key {quoted(state.key)} {problem}", "warming")

    def _new(self, stream: str, pipeline: Pipeline) -> KeyState:
        if len(self.states) == self._max_keys:
            raise SourceError(f"there are more than {self._max_keys:,} keys (limits.max_keys)")
        state = self.states[stream] = pipeline.new(stream)
        return state

    def _report(self, events: Sequence[Event]) -> None:
        self.event_count += len(events)
        for event in sorted(events, key=attrgetter("detected_at", "detector", "key")):
            self._emit(event)
            if self._backtest:
                self._backtest.add_event(event)

    def _observe(self, stream: str, time_us: int, values: Mapping[str, float | None], detector: Detector) -> None:
        if self._backtest:
            name, key = split_stream_id(stream)
            expected = detector.expected if self._backtest.draws else None
            self._backtest.add_sample(name, key, time_us, values, detector.score, detector.threshold, expected)
