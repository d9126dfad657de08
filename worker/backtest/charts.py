"""Strips over a common time axis, and correlation matrices. Labels are HTML, so that they never stretch.

A metric's values set its strip's scale, so an expected range that is wider is cut off.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from worker.backtest.formats import numbers_apart, shortened, text
from worker.backtest.outline import COLUMNS, Outline, to_column
from worker.backtest.recording import Floats, Times
from worker.backtest.survey import MAX_SCORE_RATIO, SCORE
from worker.model.events import to_datetime

_HEIGHT = 100
_MARGIN = 8
_EDGE = 4  # Keeps the bands of neighbouring strips apart.
_GAP_FACTOR = 5
_MAX_TICKS = 8
_DAY_S = 86_400
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1_800, 3_600, 7_200, 10_800, 21_600, 43_200, _DAY_S)
_MIN_CORRELATED_SAMPLES = 5


def percent(outline: Outline, time_us: int) -> str:
    """Where a time lies along the axis."""
    return f"{100 * int(_columns(outline, [time_us])[0]) / COLUMNS:g}%"


def lines(outline: Outline, times_us: Iterable[int], style: str) -> str:
    """SVG for a vertical line at each time."""
    columns = np.unique(_columns(outline, times_us)).tolist()
    return f'<path class="{style}" d="{"".join(f"M{x} 0V{_HEIGHT}" for x in columns)}"/>'


def bands(outline: Outline, spans_us: Iterable[tuple[int, int]], style: str) -> str:
    """SVG for a shaded band over each span of time."""
    visible = [(start, end) for start, end in spans_us if start <= outline.last_us and end >= outline.first_us]
    edges = {tuple(_columns(outline, span).tolist()) for span in visible}
    shapes = "".join(f"M{left} 0H{max(right, left + 3)}V{_HEIGHT}H{left}z" for left, right in sorted(edges))
    return f'<path class="{style}" d="{shapes}"/>'


def metric_strip(outline: Outline, name: str, backdrop: str) -> str:
    low, high = outline.extremes(name)
    if np.isnan(low).all():
        return _strip(name, "no values", "", backdrop)
    least, greatest = float(np.nanmin(low)), float(np.nanmax(high))
    bottom, top = numbers_apart(least, greatest)
    band = f'<path class="expected" d="{_band(*outline.expected(name), least, greatest)}"/>'
    curve = f'<path class="curve" d="{_trace(low, high, least, greatest)}"/>'
    return _strip(name, top, bottom if least < greatest else "", band + backdrop + curve)


def score_strip(outline: Outline, backdrop: str) -> str:
    _, high = outline.extremes(SCORE)
    level = _heights(np.ones(1), 0, MAX_SCORE_RATIO)[0]
    shapes = (
        f'<path class="threshold" d="M0 {level}H{COLUMNS}"/>'
        f'<path class="curve score" d="{_trace(high, high, 0, MAX_SCORE_RATIO)}"/>'
    )
    return _strip("score ÷ threshold", f"≥ {MAX_SCORE_RATIO:g}", "0", backdrop + shapes, "strip tall")


def bar_strip(heading_html: str, name: str, shapes: str, remark: str = "") -> str:
    return (
        f'<div class="strip bars"><div class="name" title="{text(name)}">{heading_html}</div>{_drawing(name, shapes)}'
        f'<div class="name remark" title="{text(remark)}">{text(remark)}</div></div>'
    )


def time_axis(outline: Outline, max_ticks: int = _MAX_TICKS) -> str:
    least_step_s = (outline.last_us - outline.first_us) / 1e6 / max_ticks
    step_s = next((step for step in _TICK_STEPS_S if step >= least_step_s), _DAY_S * int(least_step_s / _DAY_S + 1))
    if step_s >= _DAY_S:
        pattern = "%Y-%m-%d"
    elif outline.last_us - outline.first_us > _DAY_S * 1e6:
        pattern = "%b %d %H:%M"
    else:
        pattern = "%H:%M" if step_s >= 60 else "%H:%M:%S"
    step_us = step_s * 1_000_000
    ticks = "".join(
        f'<span style="left:{percent(outline, time_us)}">{to_datetime(time_us):{pattern}}</span>'
        for time_us in range(outline.first_us + -outline.first_us % step_us, outline.last_us + 1, step_us)
    )
    return f'<div class="axis">{ticks}</div>'


def correlation_matrices(names: Sequence[str], before: Floats, after: Floats) -> str:
    """Two heat maps side by side, of samples of shape (count, len(names))."""
    order = len(names)
    numbers = "".join(f"<th>{index + 1}</th>" for index in range(order))
    old, new = correlations(before), correlations(after)
    rows = "".join(
        f'<tr><th class="name" title="{text(name)}">{text(shortened(name))}</th><th>{index + 1}</th>'
        f"{_heat_cells(old[index], index)}<th></th>{_heat_cells(new[index], index)}</tr>"
        for index, name in enumerate(names)
    )
    return (
        f'<table class="matrix"><tr><th colspan="2" class="name">Correlation</th>'
        f'<th colspan="{order}">before <small>{len(before):,} samples</small></th><th></th>'
        f'<th colspan="{order}">after <small>{len(after):,} samples</small></th></tr>'
        f"{rows}<tr><th></th><th></th>{numbers}<th></th>{numbers}</tr></table>"
    )


def correlations(values: Floats) -> Floats:
    """Pearson correlations, each over the samples that have both metrics. NaN where there is none."""
    order = values.shape[1]
    matrix = np.full((order, order), np.nan)
    for i, j in zip(*np.triu_indices(order, 1), strict=True):
        pair = values[:, [i, j]] / 2
        pair = pair[np.isfinite(pair).all(axis=1)]
        if len(pair) >= _MIN_CORRELATED_SAMPLES and (spans := np.ptp(pair, axis=0)).all():
            matrix[i, j] = matrix[j, i] = np.corrcoef(((pair - pair[0]) / spans).T)[0, 1]
    return matrix


def _heat_cells(row: Floats, diagonal: int) -> str:
    def cell(value: float) -> str:
        if np.isnan(value):
            return '<td title="constant or missing">·</td>'
        digits = f"{round(value, 1) + 0.0:.1f}".replace("0.", ".").replace("-", "\N{MINUS SIGN}")
        sign = "up" if value > 0 else "down"
        return f'<td class="{sign}" style="--r:{abs(value):.2f}" title="{value:.2f}">{digits}</td>'

    return "".join("<td></td>" if column == diagonal else cell(value) for column, value in enumerate(row.tolist()))


def _strip(name: str, top: str, bottom: str, shapes: str, style: str = "strip") -> str:
    return (
        f'<div class="{style}"><div class="name" title="{text(name)}">{text(name)}</div>'
        f'{_drawing(name, shapes)}<div class="range"><span>{top}</span><span>{bottom}</span></div></div>'
    )


def _drawing(name: str, shapes: str) -> str:
    return (
        f'<svg viewBox="0 0 {COLUMNS} {_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="{text(name)}">'
        f"{shapes}</svg>"
    )


def _columns(outline: Outline, times_us: Iterable[int]) -> Times:
    inside = (min(max(time_us, outline.first_us), outline.last_us) for time_us in times_us)
    return to_column(np.fromiter(inside, np.int64), outline.first_us, outline.last_us)


def _heights(values: Floats, least: float, greatest: float) -> list[int]:
    """What lies far outside `least` to `greatest` is put on the strip's edge."""
    # Halved, because the difference of two large floats can overflow.
    span, offsets = greatest / 2 - least / 2, values / 2 - least / 2
    with np.errstate(over="ignore"):
        fractions = offsets / span if span else 0.5 + np.sign(offsets)
        exact = _HEIGHT - _MARGIN - fractions * (_HEIGHT - 2 * _MARGIN)
    heights: list[int] = np.rint(exact).clip(_EDGE, _HEIGHT - _EDGE).astype(int).tolist()
    return heights


def _longest_step(columns: Times) -> float:
    """A longer one is a pause in the series."""
    return float(_GAP_FACTOR * np.median(np.diff(columns))) if len(columns) > 1 else 0


def _band(low: Floats, high: Floats, least: float, greatest: float) -> str:
    """An area from `low` to `high`, broken where they pause."""
    columns = np.flatnonzero(~np.isnan(low) & ~np.isnan(high))
    shapes = []
    for run in np.split(columns, 1 + np.flatnonzero(np.diff(columns) > _longest_step(columns))):
        if len(run) > 1:
            xs = np.r_[run, run[::-1]]
            ys = np.array(_heights(np.r_[high[run], low[run[::-1]]], least, greatest))
            # Points inside a level stretch would only make the page larger.
            is_corner = np.r_[True, (ys[1:-1] != ys[:-2]) | (ys[1:-1] != ys[2:]), True]
            is_corner[len(run) - 1 : len(run) + 1] = True
            steps = np.diff(np.c_[xs, ys][is_corner], axis=0).ravel().tolist()
            shapes.append(f"M{xs[0]} {ys[0]}l{' '.join(map(str, steps))}z".replace(" -", "-"))
    return "".join(shapes)


def _trace(low: Floats, high: Floats, least: float, greatest: float) -> str:
    """A path through both extremes of each column, broken where the series pauses."""
    columns = np.flatnonzero(~np.isnan(low))
    longest_step = _longest_step(columns)
    bottoms, tops = _heights(low[columns], least, greatest), _heights(high[columns], least, greatest)
    steps = []
    x, y = -COLUMNS * _GAP_FACTOR - 1, 0
    for column, bottom, top in zip(columns.tolist(), bottoms, tops, strict=True):
        near, far = (bottom, top) if abs(bottom - y) < abs(top - y) else (top, bottom)
        steps.append(f"M{column} {near}h0" if column - x > longest_step else f"l{column - x} {near - y}")
        if far != near:
            steps.append(f"V{far}")
        x, y = column, far
    return "".join(steps)
