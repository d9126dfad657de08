"""Gathers a key's points into samples, by the time that they carry."""

from collections.abc import Iterator

from worker.assembly.bodies import read_points, value_bytes
from worker.assembly.draft import Draft
from worker.assembly.kernel.clock import (
    PATIENT_INTERVALS,
    VOTE_WEIGHTS,
    agreed_time,
    be_patient,
    count_votes,
    horizon_us,
    move_to,
    present_us,
)
from worker.assembly.kernel.layout import ID_BIAS, TROUBLES, Drops
from worker.assembly.kernel.points import HEAP_IS_FULL, TAKEN, trim
from worker.assembly.kernel.rounds import GOES_ON, OVER_WITH_ENDINGS
from worker.assembly.kernel.rows import JUMP, NEEDS_ROOM, START, UNKNOWN, WAIT, due_by
from worker.assembly.plan import AssemblyPlan
from worker.assembly.sampler import Sampler
from worker.assembly.saved import SavedAssembler
from worker.assembly.start import start_clock
from worker.assembly.storing import open_table, store_clock, store_metrics, store_progress
from worker.assembly.stuck import STUCK_INTERVALS, stuck_reason
from worker.assembly.wrong_clocks import WayBack, confirm_jump
from worker.flat.records import items
from worker.inputs.json_text import DECODE_ERRORS
from worker.model.points import SEPARATE_POINTS, WITNESSED, Point, decode_info

_OWN_BYTES = 2000


class Assembler:
    """The kernel takes a usual row whole. Rows that are late or bring something new go to it point by point."""

    __slots__ = ("_name", "_plan", "_sampler", "_table", "_way_back", "is_of_host", "replicas")

    def __init__(self, plan: AssemblyPlan, name: str, saved: SavedAssembler) -> None:
        self._plan, self._name = plan, name
        self.replicas, self.is_of_host = saved.replicas, saved.is_of_host
        self._way_back = WayBack(saved.clock.history, saved.clock.strays)
        self._table = open_table(plan, saved)
        self._sampler: Sampler | None = None
        key = self._table.key
        if key.centre_us >= 0 and key.grace_us != plan.grace_us(key.interval_us):
            key.grace_us, key.early_us = plan.grace_us(key.interval_us), 0
            move_to(key, key.centre_us)
            count_votes(key)

    def saved(self) -> SavedAssembler:
        table, way_back = self._table, self._way_back
        table.shrink()
        clock = store_clock(table, way_back.strays, way_back.history)
        return SavedAssembler(clock, store_metrics(table), store_progress(table.key), self.replicas, self.is_of_host)

    @property
    def interval_us(self) -> int:
        return self._table.key.interval_us

    @property
    def sampled_at_us(self) -> int:
        return self._table.key.sampled_at_us

    @property
    def memory_bytes(self) -> int:
        return _OWN_BYTES + self._table.memory_bytes

    @property
    def stuck_reason(self) -> str:
        return stuck_reason(self._table)

    def add(self, time_us: int, body: bytes) -> Iterator[Draft]:
        """The samples that a row completes."""
        table, taken, count = self._table, 0, 1
        while taken < count:
            before = taken
            answer, source, taken, count = table.kernel.take_row(table.key, body, time_us, taken)
            self._plan.counts.points += taken - before
            if answer == UNKNOWN:
                yield from self._add_unusual(time_us, body, taken)
                break
            if answer == NEEDS_ROOM:
                table.grow()
            elif answer != WAIT:
                yield from self._answer(answer, source, time_us, body[1])
        if table.key.has_drops:
            self._count_drops()

    def end(self) -> Iterator[Draft]:
        """At the end of the data, the samples of every interval but those of unconfirmed jumps."""
        if self._table.key.centre_us < 0:
            self._start()
        key = self._table.key
        self._drop_after(max(present_us(key), agreed_time(key)) + horizon_us(key))
        times = [items(series.pending)[-1].time_us for series in self._table.every_series() if series.pending.count]
        if times:
            yield from self._close(due_by(key, max(times) + key.grace_us + 3 * key.interval_us // 2), -1)
        self._count_drops()

    def labels(self) -> dict[str, str]:
        """For an event in the interval just closed. Where its sources disagree, the first value in order."""
        table = self._table
        if not any(table.labels):
            return {}
        since_us = table.key.centre_us - 2 * table.key.interval_us
        sources = {series.source for series in table.every_series() if series.time_us > since_us}
        return dict(sorted((pair for place in sources for pair in (table.labels[place] or {}).items()), reverse=True))

    def _answer(self, answer: int, source: int, time_us: int, flags: int) -> Iterator[Draft]:
        table = self._table
        if answer == JUMP:
            reached_us, weight = confirm_jump(table, source, time_us), VOTE_WEIGHTS[flags & WITNESSED]
            answer = table.kernel.follow(table.key, table.source(source), time_us, reached_us, weight)
        elif answer == START:
            answer = due_by(table.key, agreed_time(table.key)) if self._start() else WAIT
        return self._close(answer, time_us)

    def _close(self, until_us: int, row_time_us: int) -> Iterator[Draft]:
        """The samples of the intervals that are due at `until_us`, or complete."""
        if until_us == WAIT:
            return
        table, outcome = self._table, GOES_ON
        sampler = self._sampler = self._sampler or Sampler(self._plan, table)
        key = table.key
        while outcome == GOES_ON:
            draft = sampler.sample(until_us, self.replicas)
            if draft.values:
                yield draft
            elif key.due_us - key.interval_us <= until_us:
                left_at = key.floor_us
                if table.kernel.skip_gap(key, until_us) > horizon_us(key):
                    self._way_back.history.jump(left_at, key.floor_us)
            outcome = table.kernel.end_interval(key, until_us, row_time_us, bool(draft.values))
        if outcome == OVER_WITH_ENDINGS:
            self._remove_ended()

    def _start(self) -> bool:
        table, history = self._table, self._way_back.history
        if (late := start_clock(table, self._plan)) is None:
            return False
        if history.landed_at < 0:
            history.jump(-1, table.key.floor_us)
        self._drop("late", late)
        return True

    def _add_unusual(self, time_us: int, body: bytes, taken: int) -> Iterator[Draft]:
        source_id, labels, points = read_points(body)
        table, weight = self._table, VOTE_WEIGHTS[body[1] & WITNESSED]
        for part in [[point] for point in points[taken:]] if body[1] & SEPARATE_POINTS else [points[taken:]]:
            self._plan.counts.points += len(part)
            table.key.rows += time_us != self.sampled_at_us
            if reason := self._judge_time(source_id, time_us, weight):
                self._drop(reason, len(part))
            elif (source := self._source(source_id, labels)) is None:
                self._refuse("max_series", len(part))
            else:
                for point in part:
                    self._add_point(point, source, time_us)
                if (answer := table.kernel.hear(table.key, table.source(source), time_us, weight)) != WAIT:
                    yield from self._answer(answer, source, time_us, body[1])

    def _judge_time(self, source_id: int, time_us: int, weight: int) -> str:
        """The reason for which a row's points are dropped, if they are."""
        table, key = self._table, self._table.key
        if time_us > key.floor_us:
            return "repeated" if self._way_back.is_replay(key, time_us) else ""
        if source_id in table.sources:
            table.source(table.sources[source_id]).astray = key.round
        if self._way_back.is_needed(key, source_id, time_us, weight):
            self._forget_all()
            self._way_back.take(key, time_us)
            return ""
        if key.early_us and time_us > key.floor_us - key.early_us:
            be_patient(key, PATIENT_INTERVALS * key.interval_us)
        return "late"

    def _source(self, source_id: int, labels: dict[str, str]) -> int | None:
        """Its place, unless it is new and there is no room for it."""
        if source_id not in self._table.sources:
            key = self._table.key
            if key.is_crowded and key.rows > STUCK_INTERVALS * key.series_count:
                # Every source may have gone for good, and only they could move the clock on and free their places.
                key.rows, key.is_crowded = 0, False
                self._forget_all()
            if not self._has_room():
                return None
            self._table.add_source(source_id, labels)
        return self._table.sources[source_id]

    def _add_point(self, point: Point, source: int, time_us: int) -> None:
        table, (series_id, _, start_us, value) = self._table, point
        signed_id, data, is_met = series_id - ID_BIAS, value_bytes(value), False
        while (done := table.kernel.add_point(table.key, signed_id, is_met, time_us, start_us, data, 0)) != TAKEN:
            if done == HEAP_IS_FULL:
                table.grow()
            elif not (is_met := self._meet(point, source, time_us)):
                return

    def _meet(self, point: Point, source: int, time_us: int) -> bool:
        """For a series that is new, or whose traits are. False if it is refused."""
        table = self._table
        try:
            info = decode_info(point[1])
        except DECODE_ERRORS:
            self._drop("malformed", 1)
            return False
        if table.kernel.is_known(table.key, point[0] - ID_BIAS):
            if info.traits is not None:
                self._sampler = None
                if table.describe(point[0], info.traits):
                    self.replicas.recounted_us = table.key.centre_us
            return True
        if not self._has_room():
            self._refuse("max_series", 1)
        elif table.series_by_source[source] >= self._plan.limits.max_source_series:
            table.key.is_crowded = True
            self._refuse("max_source_series", 1)
        elif (place := table.place_for(info)) is not None:
            table.add_series(place, point[0], source, info.bound, info.traits).since_us = time_us
            self._sampler = None
            return True
        else:
            self._refuse("max_metrics", 1)
        return False

    def _has_room(self) -> bool:
        """For a new source or series, which must leave room for the points of those that there are."""
        key = self._table.key
        has_room = key.size * 4 <= key.budget * 3 and key.series_count < self._plan.limits.max_series
        key.is_crowded |= not has_room
        return has_room

    def _drop(self, reason: str, count: int) -> None:
        if count:
            self._plan.counts.dropped[reason] += count
            self._table.key.trouble = TROUBLES.index("late" if reason == "repeated" else reason)

    def _refuse(self, setting: str, count: int) -> None:
        self._plan.counts.reach_limit(self._name, setting, getattr(self._plan.limits, setting))
        self._drop("too_many_metrics" if setting == "max_metrics" else "too_many_series", count)

    def _count_drops(self) -> None:
        """Those of the kernel."""
        key, counts = self._table.key, self._plan.counts
        if key.drops.too_many_series:
            counts.reach_limit(self._name, "max_series", self._plan.limits.max_series)
        for reason in Drops.__annotations__:
            if count := getattr(key.drops, reason):
                counts.dropped[reason] += count
        key.drops, key.has_drops = Drops(), False

    def _drop_after(self, limit_us: int) -> None:
        for series in self._table.every_series():
            trim(self._table.key, series, limit_us)

    def _forget_all(self) -> None:
        self._drop_after(-1)
        for series in self._table.every_series():
            series.has_ended = True
        self._remove_ended()

    def _remove_ended(self) -> None:
        self._table.remove_ended()
        self._sampler = None
