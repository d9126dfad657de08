"""What a crossing of the threshold means for each metric: the kind of change, its start, and before and after."""

import math
import sys
from typing import NamedTuple

import numpy as np

from riocpd_core.adaptive.layout import (
    KEPT_TIMES,
    KEPT_VALUES,
    LONG,
    LOOSER,
    NO_SURPRISE,
    NOISIER,
    REARRANGED,
    STEADIER,
    STORED_UNIT,
    SURPRISE_UNIT,
    TINY,
    Record,
    Records,
)
from riocpd_core.adaptive.spread import HELD
from riocpd_core.change import Kind
from riocpd_core.geometry import Floats

_NOISY = 0.75
_DEVIATION_PER_MOVE = math.sqrt(math.pi) / 2  # of white noise


class Finding(NamedTuple):
    slot: int
    kind: Kind
    strength: float
    span: int
    """How many samples the change has lasted, the newest included."""
    before: float
    after: float


class Pair(NamedTuple):
    a: int
    b: int
    before: float
    after: float


def strengths(metrics: Records) -> Floats:
    """Each metric's largest ratio. The long window counts for less, as it also holds changes that are old news."""
    ratios = metrics["radii"]["ratio"].astype(np.float64)
    np.minimum(ratios[:, LONG:NOISIER], 2.0, out=ratios[:, LONG:NOISIER])
    # A metric that jumps or grows noisier spoils the fit of its whole block, and is the better explanation.
    disturbed = (ratios[:, NOISIER] >= _NOISY) | (ratios[:, :LONG].max(axis=1) >= 1)
    ratios[np.isin(metrics["block"], metrics["block"][disturbed]), LOOSER] = 0
    return np.asarray(ratios.max(axis=1))


def examine(metrics: Records, slot: int, strength: float, samples: int) -> Finding:
    metric = metrics[slot]
    ratios = metric["radii"]["ratio"]
    level, spread, correlation = ratios[:NOISIER].max(), ratios[NOISIER:LOOSER].max(), ratios[LOOSER:].max()
    if correlation > max(level, spread) and level < 1 and spread < _NOISY:
        span = _correlation_span(metrics, slot, samples)
        return Finding(slot, "correlation", strength, span, _real(metric["long_mean"]), _real(metric["recent_mean"]))
    values = np.roll(metric["values"], -samples)
    ages = KEPT_VALUES - np.flatnonzero(np.isfinite(values))
    values = values[np.isfinite(values)]
    if len(values) < 4:
        ages, values = np.ones(2, np.int64) * min(int(2 * metric["usual_gap"]), samples), np.full(2, metric["last"])
    if level < min(spread, 1) or _is_scattered(metric, values):
        span = _spread_span(metric, samples, ratios[STEADIER] > ratios[NOISIER])
        moves = np.abs(np.diff(values[-max(span, 4) :]))
        before, after = _DEVIATION_PER_MOVE * metric["usual_noise"], _DEVIATION_PER_MOVE * moves.mean()
        return Finding(slot, "spread", strength, span, _real(before), _real(after))
    start, before, after = _find_step(metric, values)
    return Finding(slot, "level", strength, int(ages[start]), _real(before), _real(after))


def correlations(metrics: Records, slot: int, span: int, samples: int) -> list[Pair]:
    """The metric's correlation with each of its peers, before and during the last `span` samples."""
    peers, surprises = _block_surprises(metrics, slot, samples)
    before, after = _correlate(surprises[:, :-span]), _correlate(surprises[:, -span:])
    return [Pair(slot, *cells) for cells in zip(peers, before.tolist(), after.tolist(), strict=True)]


def rearranged_only(metric: Record) -> bool:
    ratios = metric["radii"]["ratio"]
    return bool(ratios[REARRANGED] > ratios[LOOSER])


def _real(stored: float) -> float:
    return min(max(float(stored) / STORED_UNIT, -sys.float_info.max), sys.float_info.max)


def _is_scattered(metric: Record, values: Floats) -> bool:
    """Whether the newest values keep leaping about the old level, unlike those of a step, a burst or a ramp."""
    if len(values) < KEPT_VALUES // 2 or metric["repeats"] >= HELD:
        return False
    newest = values[-7:] - np.median(values[:5])
    size = max(np.abs(newest).max(), TINY)
    newest /= size
    leaping = np.median(np.abs(np.diff(newest))) * size > 1.7 * metric["usual_noise"]
    both_ways = min(newest.max(), -newest.min()) > 0.1 or size < 12 * metric["usual_noise"]
    return bool(leaping and abs(newest.mean()) < 1.3 * newest.std() and both_ways)


def _find_step(metric: Record, values: Floats) -> tuple[int, float, float]:
    """The index of the first value of the new level, the old level and the new. A burst that is over counts too."""
    ratios = metric["radii"]["ratio"][:NOISIER]
    sudden = ratios[:LONG].max() > min(1.0, ratios[LONG:].max()) and len(values) >= KEPT_VALUES // 2
    before = np.median(values[:5]) if sudden else metric["long_mean"]
    if len(values) < 3:
        return 0, before, values[-1]
    shifts = values - before
    medians = np.median([shifts[:-2], shifts[1:-1], shifts[2:]], axis=0)
    peak = medians[np.abs(medians).argmax()]
    beyond = np.sign(peak) * shifts >= abs(peak) / 2
    lasting = beyond[:-1] & beyond[1:]
    start = int((lasting if lasting.any() else beyond).argmax())
    if sudden and start >= 3:
        before = np.median(values[:start])
    return start, before, np.median(values[start:][beyond[start:]])


def _surprises(metrics: Record, samples: int) -> Floats:
    """Oldest first, along the last axis; NaN where missing."""
    stored = np.roll(metrics["surprises"], -samples, axis=-1)
    return np.where(stored == NO_SURPRISE, np.nan, stored / SURPRISE_UNIT)


def _spread_span(metric: Record, samples: int, steadier: bool) -> int:
    """The span over which a change of variance is most likely."""
    squares = _surprises(metric, samples)[: -KEPT_TIMES - 1 : -1] ** 2
    counts = np.cumsum(np.isfinite(squares))
    if counts[-1] == 0:
        return KEPT_VALUES // 2
    variances = (np.nancumsum(squares) + 0.01) / (counts + 0.01)
    likelihoods = counts * (variances - 1 - np.log(variances)) * ((variances < 1) == steadier)
    return max(int(likelihoods.argmax()) + 1, 4)


def _block_surprises(metrics: Records, slot: int, samples: int) -> tuple[list[int], Floats]:
    """The metric's peers, and the surprises of the metric and then of each peer."""
    metric = metrics[slot]
    peers = metric["peers"][: metric["peer_count"]].tolist()
    return peers, _surprises(metrics[[slot, *peers]], samples)


def _correlate(surprises: Floats) -> Floats:
    """Of the first row with each other row."""
    complete = surprises[:, np.isfinite(surprises).all(axis=0)]
    norms = np.sqrt((complete**2).sum(axis=1) + 1e-9)
    return np.asarray(np.clip((complete[0] * complete[1:]).sum(axis=1) / (norms[0] * norms[1:]), -1, 1))


def _correlation_span(metrics: Records, slot: int, samples: int) -> int:
    """The span over which the metric's correlations are most likely to have been different."""
    _, surprises = _block_surprises(metrics, slot, samples)
    held_out = KEPT_TIMES * 2 // 3 if rearranged_only(metrics[slot]) else KEPT_TIMES // 3
    before = _correlate(surprises[:, :-held_out])[:, None]
    newest = surprises[:, : -KEPT_TIMES - 1 : -1]
    # Zero on average while the correlation is the old one, whatever the spread.
    departures = np.nan_to_num(newest[0] * newest[1:] - before * (newest[0] ** 2 + newest[1:] ** 2) / 2)
    likelihoods = (np.cumsum(departures, axis=1) ** 2).sum(axis=0) / np.arange(1, KEPT_TIMES + 1)
    shortest = 8
    return shortest + int(likelihoods[shortest - 1 :].argmax())
