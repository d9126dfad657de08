"""Services of 6 correlated metrics that report in turn, as warm state and as records of each format."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from tests.support import encoders
from worker.detection import KeyState, Pipeline
from worker.incidents.watch import Watch
from worker.model.rows import stream_id
from worker.settings import Settings

NAMES = ("cpu", "errors", "latency_p50", "latency_p95", "memory", "requests")
INTERVAL_SECONDS = 10
WARM_ROUNDS = 400
POINTS_PER_REQUEST = 8192
"""The default of the Collector's batch processor."""
_LEVELS = np.array([0.4, 2.0, 0.05, 0.2, 0.6, 300.0])
_RELATIVE_SPREAD = 0.08
_CORRELATION = 0.6
_DISTINCT_HISTORIES = 2_000
_DISTINCT_CALENDARS = 20
_CALENDAR_ROUNDS = 15 * 86_400 // INTERVAL_SECONDS

Record = tuple[bytes | None, bytes]
Values = NDArray[np.float64]


def key_name(index: int) -> str:
    return f"service-{index:06d}"


def round_time(number: int) -> int:
    """Round 0 is the first after the warm-up, and begins a slot of the calendar."""
    return encoders.START + (_CALENDAR_ROUNDS + number) * INTERVAL_SECONDS


def draw(seed: tuple[int, int], samples: int) -> Values:
    noise = np.random.default_rng(seed).standard_normal((samples, len(NAMES) + 1))
    standard = np.sqrt(_CORRELATION) * noise[:, :1] + np.sqrt(1 - _CORRELATION) * noise[:, 1:]
    return (_LEVELS * (1 + _RELATIVE_SPREAD * standard)).round(6)


def round_values(number: int, keys: int) -> Values:
    return draw((1, number), keys)


@cache
def _history(index: int, rounds: int) -> KeyState:
    state = Pipeline(Settings()).new(stream_id("default", key_name(index)))
    state.apply_block(round_time(np.arange(-rounds, 0)) * 1_000_000, NAMES, draw((0, index), rounds), {})
    return state


def warm_state(index: int) -> KeyState:
    """Keys share a few thousand histories; each has its own samples from then on."""
    return _history(index % _DISTINCT_HISTORIES, WARM_ROUNDS)


def state_with_calendar(index: int) -> KeyState:
    return _history(index % _DISTINCT_CALENDARS, _CALENDAR_ROUNDS)


def warm_watch() -> Watch:
    first_us, last_us = (round_time(number) * 1_000_000 for number in (-WARM_ROUNDS, -1))
    return Watch(last_us, INTERVAL_SECONDS * 1_000_000, WARM_ROUNDS, born_us=first_us, run_from_us=first_us)


def native(number: int, values: Values, first_key: int = 0) -> Iterator[Record]:
    encode, time = msgspec.json.encode, round_time(number)
    for index, row in enumerate(values.tolist(), first_key):
        key, metrics = key_name(index), dict(zip(NAMES, row, strict=True))
        yield key.encode(), encode({"key": key, "timestamp": time, "metrics": metrics, "labels": {"team": "shop"}})


def _reports(number: int, values: Values) -> list[encoders.Report]:
    return [
        encoders.Report(key_name(index), round_time(number), dict(zip(NAMES, row, strict=True)))
        for index, row in enumerate(values.tolist())
    ]


@cache
def _requests(keys: int) -> list[Any]:
    """Made once by the SDK, which is far slower than the worker."""
    reports, size = _reports(0, round_values(0, keys)), POINTS_PER_REQUEST // len(NAMES)
    return [encoders.otlp_request(*reports[start : start + size]) for start in range(0, keys, size)]


def otlp(number: int, values: Values) -> Iterator[Record]:
    rows, time_ns = iter(values.tolist()), round_time(number) * 10**9
    for request in _requests(len(values)):
        for resource in request.resource_metrics:
            for metric, value in zip(resource.scope_metrics[0].metrics, next(rows), strict=True):
                point = metric.gauge.data_points[0]
                point.time_unix_nano, point.as_double = time_ns, value
        yield None, request.SerializeToString()


def prometheus(number: int, values: Values) -> Iterator[Record]:
    return ((None, record) for report in _reports(number, values) for record in encoders.prometheus(report))
