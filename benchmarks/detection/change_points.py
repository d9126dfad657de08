"""The paper's experiments: both profiles and a blind baseline, beside the published figures."""

import functools
import itertools
import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from benchmarks.detection import readings
from benchmarks.detection.baselines import blind
from benchmarks.detection.published import EXPERIMENTS, Experiment, Figures
from benchmarks.detection.sets import Method, Run, Series, detector_method, run
from benchmarks.detection.tables import print_table
from riocpd_core import DetectorConfig, create_detector
from riocpd_core.config import Metric
from riocpd_core.paper.kernel import HEURISTIC

Sets = Mapping[str, list[Series]]
Grid = Callable[[Experiment], list[Method]]
"""The settings to try. The first is the default."""

METRICS: dict[Metric, str] = {"log_cholesky": "LC", "log_euclidean": "LE"}
THRESHOLDS = (1.0, 2.0, 3.0, 4.0, 5.0)
FALSE_ALARM_INTERVALS = (100, 1_000)
PERIODS = (*range(5, 100, 5), *range(100, 1_001, 20))


def compare(sets: Sets) -> None:
    grids: dict[str, Grid] = {
        f"`{profile}`, {short}": functools.partial(grid, metric)
        for profile, grid in (("paper", _paper_grid), ("adaptive", _adaptive_grid))
        for metric, short in METRICS.items()
    }
    grids["Blind, periodic"] = _blind_grid
    runs = {
        title: {name: [run(method, series) for method in grid(EXPERIMENTS[name])] for name, series in sets.items()}
        for title, grid in grids.items()
    }

    def ours(cell: Callable[[str, list[Run]], str]) -> Iterator[list[str]]:
        return ([title, *itertools.starmap(cell, by_set.items())] for title, by_set in runs.items())

    def published(cell: Callable[[Figures], str]) -> Iterator[list[str]]:
        for metric, short in METRICS.items():
            yield [f"Published, {short}", *(cell(EXPERIMENTS[name].figures[metric]) for name in sets)]

    def f1(rule: readings.Rule, name: str, tried: list[Run]) -> str:
        figures = [readings.mean_f1(rule, one, sets[name], EXPERIMENTS[name].window) for one in tried]
        return f"{figures[0]:.3f} / {max(figures):.3f}"

    def delay_and_time(name: str, tried: list[Run]) -> str:
        scores = readings.scores(readings.in_two_windows, tried[0], sets[name], EXPERIMENTS[name].window)
        delays = [delay for score in scores for delay in score.delays]
        return f"{f'{statistics.mean(delays):.0f}' if delays else 'none'} / {tried[0].cpu_seconds:.2f} s"

    header = ["Method", *sets]
    print_table(
        "F1 by the paper's rule, default / tuned",
        header,
        [
            *published(lambda f: f"{f.default_f1:.3f} / {f.best_f1:.3f}"),
            *ours(functools.partial(f1, readings.in_window)),
        ],
    )
    print_table("F1 within 10 rows, default / tuned", header, ours(functools.partial(f1, readings.near_estimate)))
    print_table(
        "Mean delay in rows / CPU time, at the defaults",
        header,
        [*published(lambda figures: str(figures.delay)), *ours(delay_and_time)],
    )


def compare_readings(sets: Sets) -> None:
    """Each cell is the best over both metrics and the paper's thresholds, at the paper's window."""
    cases = {name: (series, EXPERIMENTS[name]) for name, series in sets.items()}
    for name, (series, experiment) in list(cases.items()):
        if experiment.lag > 1:
            cases[f"{name}, thinned"] = [_thin(one, experiment.lag) for one in series], experiment._replace(lag=1)

    def try_all(grid: Grid) -> dict[str, list[Run]]:
        return {name: [run(method, series) for method in grid(setup)] for name, (series, setup) in cases.items()}

    def best(rule: readings.Rule, *tried: dict[str, list[Run]]) -> Iterator[str]:
        for name, (series, setup) in cases.items():
            f1 = max(readings.mean_f1(rule, one, series, setup.window) for runs in tried for one in runs[name])
            yield f"{f1:.3f}"

    by_reading = {reading: try_all(functools.partial(_reading_grid, reading)) for reading in readings.READINGS}
    blind_runs = try_all(_blind_grid)
    published = [f"{max(figures.best_f1 for figures in setup.figures.values()):.3f}" for _, setup in cases.values()]
    print_table(
        "Best F1 under each reading of the algorithm",
        ["Divide by", "Restart", *cases],
        [
            ["Published", "", *published],
            *([*reading, *best(readings.in_window, runs)] for reading, runs in by_reading.items()),
        ],
    )
    print_table(
        "Best F1 of any reading / of the blind baseline, under each scoring rule",
        ["A hit is", *cases],
        (
            [title, *map("{} / {}".format, best(rule, *by_reading.values()), best(rule, blind_runs))]
            for title, rule in readings.RULES.items()
        ),
    )


def _thin(series: Series, lag: int) -> Series:
    """Every `lag`-th row: the other reading of the lag, under which a window spans `lag` times as many rows."""
    return Series(series.names, series.values[::lag], change_points=[point // lag for point in series.change_points])


def _of(config: DetectorConfig) -> Method:
    return detector_method(functools.partial(create_detector, config))


def _paper_grid(metric: Metric, experiment: Experiment) -> list[Method]:
    default = DetectorConfig(profile="paper", metric=metric, window=experiment.window, lag=experiment.lag)
    return [_of(default), *(_of(replace(default, threshold=threshold)) for threshold in THRESHOLDS)]


def _adaptive_grid(metric: Metric, experiment: Experiment) -> list[Method]:
    default = DetectorConfig(metric=metric)
    return [_of(default), *(_of(replace(default, false_alarm_interval=n)) for n in FALSE_ALARM_INTERVALS)]


def _blind_grid(experiment: Experiment) -> list[Method]:
    return [blind(period) for period in (2 * experiment.window, *PERIODS)]


def _reading_grid(reading: readings.Reading, experiment: Experiment) -> list[Method]:
    return [
        readings.paper_method(reading, metric, experiment.window, experiment.lag, threshold)
        for metric in METRICS
        for threshold in (HEURISTIC, *THRESHOLDS)
    ]
