"""Finds the streams that a series feeds, and gathers a record's points into rows."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import msgspec

from worker.inputs.conventions import KEY_LABELS, SERVICE_LABELS, SOURCE_LABELS, classify, digest
from worker.inputs.hosts import host_of, is_watched_by_host
from worker.inputs.native import check_labels, check_names
from worker.inputs.selection import Selection
from worker.inputs.traits import traits_of
from worker.model.points import HEADERS, WITNESS_US, Kind, Point, Reading, Role, SeriesInfo, decode_raw_body, encode
from worker.model.rows import RejectedError, Row, stream_id
from worker.settings.inputs import Limits

_MAX_IDENTITY_LENGTH = 32_768
"""Of a series' name and labels together. Each point of a record may repeat the work on them."""

_MAX_SERIES_LABELS = 256
_MANY_KEYLESS = 100
_MISSES_PER_ENTRY = 8
_ENTRY_BYTES = 250
_ROUTE_BYTES = 250
_NO_LABELS = msgspec.Raw(encode({}))
_MAX_ROW_BYTES = 100_000


class Route(msgspec.Struct, frozen=True, gc=False):
    stream: str
    source: int
    labels: msgspec.Raw
    series: int
    info: bytes


Routes = tuple[Route, ...]

Number = tuple[Routes, int, float, int]
"""A point that is no histogram: where it goes, its time, its value and its start time."""

OnSeries = Callable[[str, SeriesInfo, Mapping[str, str]], None]
"""Called with the stream, the info and the labels of each series, at least when it is first seen."""


class Router:
    """For one topic. Formats look a series up in `known` under any cheap identity, or else `Batch.learn` it."""

    def __init__(
        self, selections: Sequence[Selection], limits: Limits, cache_bytes: int, on_series: OnSeries | None
    ) -> None:
        self.selections = selections
        self.known: dict[Hashable, Routes] = {}
        self.shortcuts: dict[Hashable, Any] = {}
        """What a format keeps to pass over parsing. It must `reserve` room first, or keep a limit of its own."""
        self._limits = limits
        self._on_series = on_series
        self.cache_bytes = self._room = cache_bytes
        self._missed = 0

    def remember(self, identity: Hashable, routes: Routes) -> None:
        if self.reserve(identity, routes):
            self.known[identity] = routes

    def reserve(self, identity: Hashable, routes: Routes) -> bool:
        """Whether either cache may take an entry.

        Series come round in turn, so evicting the oldest would miss every time. A full cache keeps what it has,
        and starts afresh only after many misses.
        """
        size = len(encode(identity)) + _ENTRY_BYTES
        size += sum(_ROUTE_BYTES + len(route.stream) + len(route.labels) + len(route.info) for route in routes)
        self._room -= size
        if self._room < 0:
            self.note_miss(size)
            return False
        return True

    def note_miss(self, size_bytes: int) -> None:
        """Of something that there was no room to keep."""
        self._missed += size_bytes
        if self._missed > _MISSES_PER_ENTRY * self.cache_bytes:
            self.known.clear()
            self.shortcuts.clear()
            self._room, self._missed = self.cache_bytes, 0

    def find(self, name: str, kind: Kind, labels: Mapping[str, str], role: Role = "") -> Routes:
        """`role` is given by formats that have histograms of their own; otherwise the name tells it."""
        check_identity(name, labels)
        info = SeriesInfo(name, role, "", kind, None) if role else classify(name, kind, labels)
        family = info.stem if info.role else name
        routes = []
        refusal = None
        for selection in self.selections:
            wanted = selection.takes_family(family, name) and (info.role != "_bucket" or selection.settings.quantiles)
            if wanted and selection.takes_labels(labels):
                try:
                    key, host = _key_and_host(selection, name, labels)
                    routes.append(self.route(selection, key, name, info, labels))
                    if host and host != key:
                        routes.append(self.route(selection, f"{key}/{host}", name, info, labels, is_of_host=True))
                except RejectedError as error:
                    refusal = error
        if refusal and not routes:
            raise refusal
        return tuple(routes)

    def route(
        self,
        selection: Selection,
        key: str,
        name: str,
        info: SeriesInfo,
        labels: Mapping[str, str],
        is_of_host: bool = False,
    ) -> Route:
        settings = selection.settings
        split = ",".join(f'{label}="{labels[label]}"' for label in settings.by if label in labels)
        info = info._replace(split=split and f"{{{split}}}", kind=selection.kind_of(name, info))
        passed = {label: labels[label] for label in settings.labels or () if label in labels}
        check_names("key", [key], self._limits)
        check_names("metric", [name + info.split], self._limits)
        check_labels(passed, self._limits)
        stream = stream_id(selection.name, key)
        everything = sorted(labels.items())
        clock = [(label, labels[label]) for label in SOURCE_LABELS if label in labels]
        source = digest((stream, passed, clock or [pair for pair in everything if pair[0] not in ("le", "quantile")]))
        encoded_labels = msgspec.Raw(encode(passed)) if passed else _NO_LABELS
        # Stored series go by this id, which therefore leaves out the traits.
        series = digest((source, info[:-1], everything))
        info = info._replace(traits=traits_of(selection, name, info, labels, source, is_of_host))
        if self._on_series:
            self._on_series(stream, info, labels)
        return Route(stream, source, encoded_labels, series, encode(info))


class Batch:
    """The points of one record."""

    __slots__ = ("_groups", "_keyless", "_rows", "record_time_ms", "refusals", "router", "usual_no_key")

    def __init__(self, router: Router, record_time_ms: int) -> None:
        self.router = router
        self.record_time_ms = record_time_ms
        self._groups: dict[tuple[int, int], tuple[Route, list[Point]]] = {}
        self._rows: list[Row] = []
        self.refusals: list[RejectedError] = []
        self._keyless = 0
        self.usual_no_key: RejectedError | None = None
        """Set once many series had no key. A format may then refuse with it those that plainly have none either."""

    def routes(self, name: str, kind: Kind, labels: Mapping[str, str], role: Role = "") -> Routes:
        """For formats with no cheaper identity of a series than its labels."""
        identity = (name, kind, role, *labels.items())
        routes = self.router.known.get(identity)
        return self.learn(identity, name, kind, labels, role) if routes is None else routes

    def learn(self, identity: Hashable, name: str, kind: Kind, labels: Mapping[str, str], role: Role = "") -> Routes:
        try:
            routes = self.router.find(name, kind, labels, role)
        except RejectedError as refusal:
            self.refuse(refusal)
            self._keyless += refusal.reason == "no_key"
            if self._keyless == _MANY_KEYLESS:
                self.usual_no_key = self.usual_no_key or refusal
            return ()
        self.router.remember(identity, routes)
        return routes

    def add(self, routes: Routes, time_us: int, value: Reading, start_us: int = 0) -> None:
        """A value that is not finite is missing, and is left out."""
        if type(value) is dict or value - value == 0:  # type: ignore[operator]
            for route in routes:
                self._points_of(route, time_us).append((route.series, route.info, start_us, value))

    def add_each(self, points: Iterable[Number]) -> None:
        """`add` for many numbers. Neighbours mostly share a row, which is then looked up once."""
        source = last_us = -1
        row: list[Point] = []
        for routes, time_us, value, start_us in points:
            if value - value == 0:
                for route in routes:
                    if route.source != source or time_us != last_us:
                        row, source, last_us = self._points_of(route, time_us), route.source, time_us
                    row.append((route.series, route.info, start_us, value))

    def refuse(self, refusal: RejectedError) -> None:
        """Give up one part of the record, and go on with the rest."""
        self.refusals.append(refusal.with_traceback(None))

    def end_rows(self) -> None:
        """Later points begin new ones."""
        record_time_us = self.record_time_ms * 1000
        for (source, time_us), (route, points) in self._groups.items():
            header = HEADERS[-WITNESS_US < time_us - record_time_us < WITNESS_US]
            self._rows.append((route.stream, time_us, header + encode((source, route.labels, points))))
        self._groups.clear()

    def add_rows(self, rows: list[Row]) -> None:
        self._rows += rows

    def rows(self, dropped: Counter[str]) -> list[Row]:
        """Raises the first refusal if nothing else is left of the record."""
        self.end_rows()
        rows = self._rows
        if self.refusals:
            if not rows:
                raise self.refusals[0]
            dropped.update(refusal.reason for refusal in self.refusals)
        for row in rows:
            if len(row[2]) > _MAX_ROW_BYTES:
                rows = [(stream, time_us, part) for stream, time_us, body in rows for part in _parts(body)]
                break
        if len(rows) > 1:
            # A record lists its points metric by metric, but a key must see them in the order of time.
            rows.sort(key=itemgetter(1))
        return rows

    def _points_of(self, route: Route, time_us: int) -> list[Point]:
        group = self._groups.get((route.source, time_us))
        if group is None:
            group = self._groups[route.source, time_us] = route, []
        return group[1]


def check_identity(name: str, labels: Mapping[str, str]) -> None:
    if len(labels) > _MAX_SERIES_LABELS:
        raise RejectedError("too_many_labels", f"a series has more than {_MAX_SERIES_LABELS} labels")
    check_identity_length(len(name) + sum(map(len, labels)) + sum(map(len, labels.values())))


def check_identity_length(length: int) -> None:
    if length > _MAX_IDENTITY_LENGTH:
        raise RejectedError(
            "name_too_long", f"a series' name and labels are longer than {_MAX_IDENTITY_LENGTH} characters"
        )


def _parts(body: bytes) -> list[bytes]:
    """Halves of a row that is too long, and so on."""
    if len(body) <= _MAX_ROW_BYTES:
        return [body]
    source, labels, points = decode_raw_body(body[2:])
    if not (middle := len(points) // 2):
        return [body]
    first, second = (body[:2] + encode((source, labels, half)) for half in (points[:middle], points[middle:]))
    return _parts(first) + _parts(second)


def _key_and_host(selection: Selection, name: str, labels: Mapping[str, str]) -> tuple[str, str]:
    """The host is empty unless the series is also watched in a key of that host."""
    if key := selection.configured_key(labels):
        return key, ""
    if wanted := selection.settings.key:
        raise RejectedError("no_key", f"detector {selection.name} needs the labels {', '.join(wanted)} for its key")
    for label in KEY_LABELS:
        if key := labels.get(label):
            is_of_host = selection.watches_hosts and label in SERVICE_LABELS and is_watched_by_host(name, labels)
            return key, host_of(labels) if is_of_host else ""
    raise RejectedError(
        "no_key", "no label such as service.name, service, job or host gives a key: set a detector's `key`"
    )
