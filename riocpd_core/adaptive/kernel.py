"""The compiled step from one sample to the next, and its two entry points."""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from riocpd_core.adaptive.correlation import follow_peers, is_predicted, measure_correlation
from riocpd_core.adaptive.evidence import set_bars, weigh
from riocpd_core.adaptive.layout import (
    DISTANCES,
    EPOCH,
    KEPT_SURPRISES,
    KEPT_TIMES,
    KEPT_VALUES,
    KEY,
    KEY_BYTES,
    METRIC,
    NO_SURPRISE,
    STORED_UNIT,
    SURPRISE_UNIT,
    Buffer,
    Records,
    allocating,
    in_place,
)
from riocpd_core.adaptive.metric import digest, observe, restart
from riocpd_core.adaptive.radius import FADE
from riocpd_core.adaptive.review import review
from riocpd_core.adaptive.tuning import FLOOR, SETTINGS, SETTINGS_BYTES
from riocpd_core.geometry import Floats

THRESHOLD = 3.0
_ALLOWANCE = 0.8
_LARGEST_GAIN = 0.55
"""So a change takes six samples or more to cross, enough to tell its kind and its new level."""

_FADE, _FADED = np.float32(FADE), np.float32(0.01)  # A ratio's own type, which saves two conversions.

PATIENCE = 1024
"""A metric that is missing from this many samples in a row is dropped."""

CROSSED, VANISHED = 1, 2
"""Signals: bits that ask the caller to act before the next sample."""


@functools.cache
def direct_take() -> Callable[[Buffer, Buffer, bytes], int]:
    """`_take` without numba's look at the types of its arguments, which is a tenth of a sample's cost."""
    dispatcher: Any = _take
    buffer = np.empty(0, np.uint8)
    types = tuple(map(dispatcher.typeof_pyval, (buffer, buffer, b"")))
    return cast(Callable[..., int], dispatcher.compile(types))


@allocating
def _take(state: Buffer, plan: Buffer, sample: bytes) -> int:
    """Take an int64 time and a float64 for each metric, and return the signals."""
    cells = np.frombuffer(sample, np.float64)
    return _step(state, plan, cells[1:], np.frombuffer(sample, np.int64)[0])


@allocating
def take_rows(
    state: Buffer, plan: Buffer, rows: Floats, columns: NDArray[np.int64], times: NDArray[np.int64], trace: Floats
) -> tuple[int, int]:
    """Take rows until one raises a signal. Returns how many were taken, and the signals.

    `columns` has each metric's column, or -1. `trace` is filled unless it is empty.
    """
    key = state[:KEY_BYTES].view(KEY)[0]
    values = np.empty(len(columns))
    for row in range(len(rows)):
        for i in range(len(columns)):
            values[i] = rows[row, columns[i]] if columns[i] >= 0 else math.nan
        signals = _step(state, plan, values, times[row])
        if len(trace):
            trace[row, 0], trace[row, 1] = key.score, THRESHOLD
        if signals:
            return row + 1, signals
    return len(rows), 0


@in_place
def _step(state: Buffer, plan: Buffer, values: Floats, time: int) -> int:
    key, metrics = state[:KEY_BYTES].view(KEY)[0], state[KEY_BYTES:].view(METRIC)
    settings, floors = plan[:SETTINGS_BYTES].view(SETTINGS)[0], plan[SETTINGS_BYTES:].view(FLOOR)
    now = key.samples
    key.samples += 1
    key.times[now % KEPT_TIMES] = time
    crowded = min(max(key.lone_bar - 2, 0.0), 1.0)
    signals = 0
    # Several short passes over the metrics, and not one long one, let the processor work on more than one at a time.
    for i in range(len(metrics)):
        metric = metrics[i]
        for index in range(DISTANCES):
            ratio = metric.radii[index].ratio
            metric.radii[index].ratio = _FADE * ratio if ratio > _FADED else np.float32(0)
        value = values[i] * STORED_UNIT
        if math.isfinite(value):
            observe(metric, value)
        else:
            value = metric.surprise = math.nan
            metric.missed += 1
            if metric.missed >= PATIENCE:
                signals = VANISHED
        metric.values[now % KEPT_VALUES] = value
    for i in range(len(metrics)):
        metric = metrics[i]
        if metric.missed == 0:
            digest(metric, settings, floors[i], crowded)
        surprise = NO_SURPRISE if math.isnan(metric.surprise) else math.floor(metric.surprise * SURPRISE_UNIT + 0.5)
        metric.surprises[now % KEPT_SURPRISES] = surprise

    if settings.correlation:
        if key.samples % EPOCH == 0:
            review(metrics, key.samples, settings.log_euclidean)
        for i in range(len(metrics)):
            if is_predicted(metrics[i]):
                follow_peers(metrics[i], metrics)
        for i in range(len(metrics)):
            if is_predicted(metrics[i]):
                measure_correlation(metrics[i], metrics)
    if now % EPOCH == 0:
        set_bars(key, metrics, settings)
    gain = weigh(key, metrics) - _ALLOWANCE

    if key.quiet > 0:
        key.quiet -= 1
        key.score = 0.0
        _absorb_followers(metrics)
        return signals
    score = key.score if key.score <= THRESHOLD else 0.0
    if score + min(gain, _LARGEST_GAIN) > THRESHOLD:
        key.score = score + gain
        return signals | CROSSED
    key.score = max(0.0, score + min(gain, _LARGEST_GAIN))
    return signals


@in_place
def _absorb_followers(metrics: Records) -> None:
    """A metric that moves just after a change is part of that change."""
    for i in range(len(metrics)):
        for index in range(DISTANCES):
            if metrics[i].radii[index].ratio > _ALLOWANCE + _LARGEST_GAIN:
                restart(metrics[i], 0.0)
