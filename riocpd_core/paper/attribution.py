"""Says which metrics and pairs made a window an outlier. The paper stops at the alarm; this part is ours."""

import numpy as np

from riocpd_core.change import Change, MetricChange, PairChange, Severity
from riocpd_core.geometry import Floats, to_matrix
from riocpd_core.paper.kernel import SCORE, SHRINKAGE, THRESHOLD, WINDOWS, correlate
from riocpd_core.paper.state import State

_MAX_LISTED_METRICS = 10
_MAX_LISTED_PAIRS = 5


def explain(state: State) -> Change:
    """The change that the newest window of `state` has just completed."""
    newest = int(state.counts[WINDOWS]) - 1
    window = state.window(newest)
    before = _as_correlation(to_matrix(state.points[:newest].mean(axis=0), state.config.metric))
    after = correlate(state.samples[window]).clip(-1, 1)
    moves = (after - before) ** 2

    weights = moves.sum(axis=1) + np.finfo(np.float64).tiny
    shares = (weights / weights.sum()).tolist()
    old_levels, new_levels = _levels(state.samples[state.window(0)]), _levels(state.samples[window])
    metrics = tuple(
        MetricChange(state.names[i], shares[i], old_levels[i], new_levels[i])
        for i in np.argsort(-weights, kind="stable")[:_MAX_LISTED_METRICS].tolist()
    )

    rows, columns = np.nonzero(np.triu(moves, 1))
    largest = np.argsort(-moves[rows, columns], kind="stable")[:_MAX_LISTED_PAIRS]
    pairs = tuple(
        PairChange(state.names[i], state.names[j], float(before[i, j]), float(after[i, j]))
        for i, j in zip(rows[largest].tolist(), columns[largest].tolist(), strict=True)
    )
    return Change(
        detected_at=int(state.times[window.stop - 1]),
        changed_at=int(state.times[window.start]),
        kind="correlation",
        score=float(state.levels[SCORE]),
        threshold=float(state.levels[THRESHOLD]),
        severity=_severity(float(moves.max()) ** 0.5),
        metrics=metrics,
        pairs=pairs,
    )


def _as_correlation(mean: Floats) -> Floats:
    """A Fréchet mean of correlation matrices has no unit diagonal: rescale it, and undo the shrinkage."""
    scale = np.sqrt(mean.diagonal())
    correlation: Floats = (mean / np.outer(scale, scale) / (1 - SHRINKAGE)).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _levels(window: Floats) -> list[float]:
    """Each column's middle value, which unlike a mean cannot overflow."""
    levels: list[float] = np.sort(window, axis=0)[len(window) // 2].tolist()
    return levels


def _severity(largest_move: float) -> Severity:
    # The heuristic threshold can be near zero, so how far the score passed it says little.
    return "critical" if largest_move >= 1.0 else "warning" if largest_move >= 0.5 else "info"
