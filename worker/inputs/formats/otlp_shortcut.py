"""Teaches the OTLP kernel the routes that Python has found, and makes rows of what the kernel has read."""

import secrets
from collections.abc import Sequence
from ctypes import sizeof
from typing import NamedTuple

from worker.flat.heap import allot, heap_bytes, lengthen, moved, new_root
from worker.flat.records import item
from worker.inputs.formats.otlp_kernel.entries import load_kernel
from worker.inputs.formats.otlp_kernel.fields import FIELD_NUMBERS, Field
from worker.inputs.formats.otlp_kernel.index import Index
from worker.inputs.routes import Route, Router, Routes
from worker.inputs.times import MAX_TIME_US
from worker.model.points import encode
from worker.model.rows import Row

_FIRST_SLOTS = 64
_FIRST_BYTES = 1 << 14


class Resource(NamedTuple):
    """Its number in a request, and where it lies."""

    number: int
    start: int
    stop: int


class Shortcut:
    """For one router, among whose shortcuts it is kept and forgotten. It stops learning at half the cache's size."""

    def __init__(self, router: Router) -> None:
        self._router, self._kernel = router, load_kernel()
        self._streams: list[str] = []
        self._stream_numbers: dict[str, int] = {}
        self._index = index = new_root(Index, _FIRST_BYTES + FIELD_NUMBERS * sizeof(Field))
        index.seed = secrets.randbits(63)
        allot(index.heap, index.message.fields, FIELD_NUMBERS)
        allot(index.heap, index.slots, _FIRST_SLOTS)
        index.message.fields.count, index.slots.count = FIELD_NUMBERS, _FIRST_SLOTS
        lengthen(index.heap, index.nodes)

    def read(self, data: bytes, resources: int, record_time_ms: int) -> tuple[list[int], list[Row], list[Resource]]:
        """The number of each row's resource, the rows, and the resources that are left to read."""
        record_time_ms = min(record_time_ms, MAX_TIME_US // 1000)  # Or it could overflow.
        count, left, found, buffer = self._kernel.read_request(self._index, data, record_time_ms)
        left += [(number, 0, 0) for number in range(count, resources)]
        streams, bodies = self._streams, buffer.tobytes()
        rows = [(streams[stream], time_us, bodies[start:stop]) for _, stream, time_us, start, stop in found]
        return [row[0] for row in found] if left else [], rows, list(map(Resource._make, left))

    def learn(self, data: bytes, resource: Resource, every_routes: Sequence[Routes]) -> None:
        """`every_routes` are those of each series that Python has met in the resource, in order."""
        numbers = self._nodes(data, resource)
        if len(numbers) != len(every_routes):
            return
        for number, routes in zip(numbers, every_routes, strict=True):
            if not item(self._index.nodes, number).is_routed:
                for route in routes:
                    self._add_route(number, route)
                item(self._index.nodes, number).is_routed = True

    def _nodes(self, data: bytes, resource: Resource) -> list[int]:
        while heap_bytes(self._index) < self._router.cache_bytes // 2:
            index = self._index
            index.is_learning, index.is_full = True, False
            numbers = self._kernel.list_nodes(index, data, resource.start, resource.stop)
            index.is_learning = False
            if not index.is_full:
                return numbers
            self._grow()
        self._router.note_miss(resource.stop - resource.start)
        return []

    def _add_route(self, number: int, route: Route) -> None:
        if (stream := self._stream_numbers.setdefault(route.stream, len(self._streams))) == len(self._streams):
            self._streams.append(route.stream)
        head, prefix = encode((route.source, route.labels, ()))[:-1], encode((route.series, route.info, 0, 0))[:-2]
        signed_source = route.source - 2**63
        while not self._kernel.add_route(self._index, number, signed_source, stream, head, prefix):
            self._grow()

    def _grow(self) -> None:
        self._index = moved(self._index, self._kernel.move_spans)
