"""Gathers a key's points into samples, by the time that they carry."""

from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter, itemgetter

import msgspec

from worker.assembly.clock import VOTE_WEIGHTS, Clock, Source
from worker.assembly.draft import Draft
from worker.assembly.endings import FORGET_AFTER_US, SWEEP_ROUNDS, ended_series
from worker.assembly.metric import Metric
from worker.assembly.plan import AssemblyPlan
from worker.assembly.replicas import Replicas
from worker.assembly.series import Series, add_readings
from worker.assembly.sizes import POINT_BYTES, SOURCE_BYTES, bucket_bytes, label_bytes
from worker.assembly.start import infer_interval, shows_interval, start_clock
from worker.assembly.table import Table
from worker.inputs.json_text import DECODE_ERRORS
from worker.model.points import WITNESSED, Kind, Point, PointsBody, decode_info

_STUCK_INTERVALS = 30
_PATIENT_INTERVALS = 100
"""After a point that needed the grace."""
_COMPLETE = 0
"""As the time by which to close: no grace has passed, but the oldest interval has all its points."""
_time_of, _labels_of = itemgetter(0), attrgetter("labels")


class Progress(msgspec.Struct, array_like=True, gc=False):
    """Since the last sample."""

    sampled_at_us: int = -1
    """The time of the row that completed it. Its fellows, which may come in any order, are not counted."""
    rows: int = 0
    trouble: str = ""
    """The last reason for which a point was dropped."""
    is_crowded: bool = False


class SavedAssembler(msgspec.Struct, array_like=True):
    clock: Clock = msgspec.field(default_factory=Clock)
    metrics: list[Metric] = []
    progress: Progress = msgspec.field(default_factory=Progress)
    replicas: Replicas = msgspec.field(default_factory=Replicas)
    is_of_host: bool = False


class Assembler:
    """`size` bounds the saved bytes. Points that would take it past the plan's budget are dropped."""

    __slots__ = ("_budget", "_key", "_plan", "_progress", "_table", "clock", "is_of_host", "replicas", "size")

    def __init__(self, plan: AssemblyPlan, key: str, saved: SavedAssembler) -> None:
        self._plan, self._key = plan, key
        self._table = Table(plan, saved.metrics)
        self._progress = saved.progress
        self.replicas, self.is_of_host = saved.replicas, saved.is_of_host
        self.clock = clock = saved.clock
        if clock.is_running and clock.grace_us != plan.grace_us(clock.interval_us):
            clock.grace_us = plan.grace_us(clock.interval_us)
            clock.early_us = 0
            clock.move_to(clock.centre_us)
            clock.count_votes()
        self._measure()

    def saved(self) -> SavedAssembler:
        """In an order that does not depend on which series came first."""
        self.clock.sources = dict(sorted(self.clock.sources.items()))
        return SavedAssembler(self.clock, self._table.in_order(), self._progress, self.replicas, self.is_of_host)

    @property
    def sampled_at_us(self) -> int:
        return self._progress.sampled_at_us

    @property
    def memory_bytes(self) -> int:
        return 2400 + 6 * self.size

    @property
    def stuck_reason(self) -> str:
        """Why no sample has come of far more rows than should give one. Empty if one has."""
        clock, progress = self.clock, self._progress
        intervals = _STUCK_INTERVALS + clock.grace_us // max(clock.interval_us, 1)
        if progress.rows < intervals:
            return ""
        every_series = self._table.series.values()
        # Series that were each heard of once are no measure of how many rows an interval brings.
        steady = sum(each.period_us > 0 or len(each.pending) > 1 for each in every_series)
        if progress.rows < intervals * steady or not (steady or self._pending_span_us() > FORGET_AFTER_US):
            return ""
        if progress.trouble in ("late", "too_many_metrics", "too_many_series"):
            return progress.trouble
        is_filling = any(len(each.pending) > _STUCK_INTERVALS for each in every_series)
        return "" if is_filling else "no_values"

    def add(self, time_us: int, flags: int, body: PointsBody, rows: int = 1) -> int:
        """Take a row, or several that `only_adds_points`. Returns the time by which to `close` intervals now, or -1."""
        source_id, labels, points = body
        clock, weight = self.clock, VOTE_WEIGHTS[flags & WITNESSED]
        self._plan.counts.points += len(points)
        if time_us != self._progress.sampled_at_us:
            self._progress.rows += rows
        if time_us <= clock.floor_us:
            if not clock.should_go_back(source_id, time_us, weight):
                if clock.early_us and time_us > clock.floor_us - clock.early_us:
                    clock.be_patient(_PATIENT_INTERVALS * clock.interval_us)
                return self._drop("late", len(points))
            self._forget_all()
            clock.go_back(time_us)
        elif clock.history.abandoned and clock.is_replay(time_us):
            return self._drop("repeated", len(points))
        source = clock.sources.get(source_id) or self._new_source(source_id, labels)
        if source is None:
            return self._refuse("max_series", len(points))
        known = self._table.series
        for point in points:
            series_id, _, start_us, value = point
            series = known.get(series_id)
            if (series is None or series.traits is None) and not (series := self._meet(point, source_id, time_us)):
                continue
            pending = series.pending
            last_us = pending[-1][0] if pending else series.time_us
            if last_us < time_us and type(value) is float and self.size < self._budget:
                pending.append((time_us, value, start_us))
                self.size += POINT_BYTES
            else:
                self._insert(series, point, time_us)
        if time_us == source.latest_us:
            return -1
        if clock.centre_us < 0:
            source.weight = weight
            return self._start() if self._can_start(points) else -1
        if clock.interval_us * 7 // 8 <= source.latest_us - time_us <= clock.grace_us:
            clock.be_patient(_PATIENT_INTERVALS * clock.interval_us)
        if clock.hear(source, time_us, weight):
            return clock.agreed_time()
        # Short of room, the key gives up its grace before it gives up points.
        if self.size * 8 > self._budget * 7:
            return clock.agreed_time() + clock.grace_us
        return _COMPLETE if source.latest_us == time_us and self._is_complete(time_us) else -1

    def only_adds_points(self, source_id: int, time_us: int) -> bool:
        """Whether rows of this source and time leave the clock as it is."""
        clock = self.clock
        source = clock.sources.get(source_id)
        is_heard = source is not None and source.latest_us == time_us
        return is_heard and time_us > clock.floor_us and not clock.history.abandoned

    def close(self, until_us: int, row_time_us: int) -> Iterator[Draft]:
        """The samples of the intervals that are due at `until_us`, or complete."""
        clock, progress = self.clock, self._progress
        is_ready = until_us == _COMPLETE or clock.due_us <= until_us
        if not is_ready:
            return
        while is_ready:
            is_due = clock.due_us <= until_us
            clock.early_us = 0 if is_due else max(clock.due_us - max(clock.agreed_time(), clock.centre_us), 0)
            draft = self._table.sample(clock.centre_us, clock.interval_us, self.replicas)
            clock.move_to(clock.centre_us + clock.interval_us)
            if draft.values:
                progress.sampled_at_us, progress.rows, progress.trouble = row_time_us, 0, ""
                yield draft
            elif is_due:
                firsts = [series.pending[0][0] for series in self._table.series.values() if series.pending]
                clock.skip_to(min([*firsts, until_us - clock.grace_us]))
            is_ready = clock.due_us <= until_us or self._is_complete(row_time_us)
        if limits := clock.next_round():
            for series in self._table.series.values():
                if series.source in limits:
                    self._trim(series, limits[series.source])
        if clock.round % SWEEP_ROUNDS == 0 or progress.is_crowded or self.size * 2 > self._budget:
            self._sweep()
        self._measure()

    def end(self) -> int:
        """At the end of the data: the time that closes every interval but those of unconfirmed jumps."""
        clock = self.clock
        if not clock.is_running:
            self._start()
        self._drop_after(max(clock.present_us, clock.agreed_time()) + clock.horizon_us)
        times = [series.pending[-1][0] for series in self._table.series.values() if series.pending]
        return max(times) + clock.grace_us + 3 * clock.interval_us // 2 if times else -1

    def labels(self, centre_us: int) -> dict[str, str]:
        """For an event in the interval just closed. Where its sources disagree, the first value in order."""
        since_us = centre_us - self.clock.interval_us
        sources = {series.source for series in self._table.series.values() if series.time_us > since_us}
        return dict(
            sorted((pair for id in sources for pair in (self.clock.sources[id].labels or {}).items()), reverse=True)
        )

    def _is_complete(self, now_us: int) -> bool:
        clock = self.clock
        is_prompt = self._plan.is_prompt and clock.centre_us > clock.patient_until_us
        return is_prompt and self._table.is_complete(clock, now_us)

    def _measure(self) -> None:
        sources = self.clock.sources
        labelled = sum(map(label_bytes, filter(None, map(_labels_of, sources.values()))))
        self.size = self._table.size() + SOURCE_BYTES * len(sources) + labelled
        self._budget = self._plan.budget(len(self._table.series))

    def _pending_span_us(self) -> int:
        times = [series.pending[0][0] for series in self._table.series.values() if series.pending]
        return max(times) - min(times) if times else FORGET_AFTER_US + 1

    def _drop(self, reason: str, count: int) -> int:
        if count:
            self._plan.counts.dropped[reason] += count
            self._progress.trouble = "late" if reason == "repeated" else reason
        return -1

    def _refuse(self, setting: str, count: int) -> int:
        self._plan.counts.reach_limit(self._key, setting, getattr(self._plan.limits, setting))
        return self._drop("too_many_metrics" if setting == "max_metrics" else "too_many_series", count)

    def _has_room(self) -> bool:
        """For a new source or series, which must leave room for the points of those that there are."""
        if self.size * 4 <= self._budget * 3 and len(self._table.series) < self._plan.limits.max_series:
            return True
        self._progress.is_crowded = True
        return False

    def _new_source(self, source_id: int, labels: dict[str, str]) -> Source | None:
        if self._progress.rows > _STUCK_INTERVALS * len(self._table.series) and self._progress.is_crowded:
            # Every known source may have gone for good, and only they could move the clock on and free their places.
            self._forget_all()
            self._progress.rows, self._progress.is_crowded = 0, False
        if not self._has_room():
            return None
        self.size += SOURCE_BYTES + label_bytes(labels)
        source = self.clock.sources[source_id] = Source(labels or None)
        return source

    def _meet(self, point: Point, source_id: int, time_us: int) -> Series | None:
        """For a series that is new, or whose traits are."""
        table = self._table
        try:
            info = decode_info(point[1])
        except DECODE_ERRORS:
            self._drop("malformed", 1)
            return None
        if series := table.series.get(point[0]):
            if info.traits is not None and table.describe(series, info, info.traits):
                self.replicas.recounted_us = self.clock.centre_us
            return series
        series = Series(point[0], source_id, info.bound, [], traits=info.traits, since_us=time_us)
        if not self._has_room():
            self._refuse("max_series", 1)
        elif table.series_by_source[source_id] >= self._plan.limits.max_source_series:
            self._progress.is_crowded = True
            self._refuse("max_source_series", 1)
        elif size := table.add(series, info):
            self.size, self._budget = self.size + size, self._plan.budget(len(table.series))
            return series
        else:
            self._refuse("max_metrics", 1)
        return None

    def _insert(self, series: Series, point: Point, time_us: int) -> None:
        _, info, start_us, value = point
        pending, clock = series.pending, self.clock
        index = bisect_left(pending, time_us, key=_time_of)
        size = POINT_BYTES + bucket_bytes(value)
        is_repeated = index < len(pending) and pending[index][0] == time_us
        if is_repeated and decode_info(info).kind is Kind.DELTA:
            _, earlier, earlier_start_us = pending[index]
            pending[index] = time_us, add_readings(earlier, value), min(earlier_start_us, start_us)
            self.size += bucket_bytes(pending[index][1]) - bucket_bytes(earlier)
        elif is_repeated or time_us == series.time_us:
            self._drop("repeated", 1)
        elif time_us < series.time_us:
            self._drop("late", 1)
        elif self.size + size > self._budget:
            self._refuse("max_series", 1)
        else:
            pending.insert(index, (time_us, value, start_us))
            series.since_us = min(series.since_us, time_us)
            self.size += size
            if clock.is_running and time_us <= clock.present_us + clock.reach_us:
                # Points that came before this one, yet are more than the grace ahead of it, had a wrong clock.
                self._trim(series, max(time_us, clock.present_us) + clock.reach_us)

    def _trim(self, series: Series, limit_us: int) -> None:
        while series.pending and series.pending[-1][0] > limit_us:
            self.size -= POINT_BYTES + bucket_bytes(series.pending.pop()[1])
            self._plan.counts.dropped["time_jump"] += 1
            self.clock.sources[series.source].astray = self.clock.round

    def _drop_after(self, limit_us: int) -> None:
        for series in self._table.series.values():
            self._trim(series, limit_us)

    def _can_start(self, points: list[Point]) -> bool:
        known = self._table.series
        if any(point[0] in known and shows_interval(known[point[0]]) for point in points):
            return True
        return self.size * 8 > self._budget * 7

    def _start(self) -> int:
        clock, every_series = self.clock, self._table.series.values()
        if not any(series.pending for series in every_series):
            return -1
        clock.interval_us = clock.interval_us or self._plan.interval_us or infer_interval(every_series)
        clock.grace_us = self._plan.grace_us(clock.interval_us)
        start_clock(clock, every_series)
        for series in every_series:
            early = bisect_left(series.pending, clock.floor_us + 1, key=_time_of)
            self._drop("late", early)
            del series.pending[:early]
        self._measure()
        return clock.agreed_time()

    def _sweep(self) -> None:
        is_crowded, self._progress.is_crowded = self._progress.is_crowded, False
        ended = ended_series(self._table.metrics.values(), self.clock, is_crowded)
        if ended or len(self.clock.sources) > len(self._table.series):
            self._remove(ended)

    def _forget_all(self) -> None:
        self._drop_after(-1)
        self._remove(set(self._table.series))

    def _remove(self, ids: set[int]) -> None:
        self._table.remove(ids)
        in_use = {series.source for series in self._table.series.values()}
        self.clock.sources = {id: source for id, source in self.clock.sources.items() if id in in_use}
        self.clock.count_votes()
        self._measure()
