"""Chooses the constants of profile `adaptive` on two telemetry sets, and scores the choice on the third.

Run it with `python -m benchmarks.detection.holdout`.
"""

import argparse
import itertools
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.detection.sets import Series, detector_method, load_set, run
from benchmarks.detection.tables import print_table
from riocpd_core import DetectorConfig
from riocpd_core.adaptive import AdaptiveDetector
from riocpd_core.adaptive.tuning import Tuning
from riocpd_core.scoring import Score, score_incidents

SETS = ("asd", "smd", "sockshop")
GRID = {"margin": (1.3, 1.5, 1.7), "joint_bar": (0.75, 0.95, 1.15), "wariness": (0.2, 0.5)}
MOST_FALSE_ALARMS = 0.5


class Result(NamedTuple):
    f1: float
    false_per_1000: float

    def __str__(self) -> str:
        return f"{self.f1:.2f} ({self.false_per_1000:.2f})"


Results = dict[Tuning, dict[str, Result]]


def evaluate(tuning: Tuning, all_series: Sequence[Series]) -> Result:
    alarms = run(detector_method(lambda: AdaptiveDetector(DetectorConfig(), tuning)), all_series).alarms
    score = Score()
    for series, raised in zip(all_series, alarms, strict=True):
        score += score_incidents((alarm.raised for alarm in raised), series.incidents)
    rows = sum(len(series.values) - series.labelled_from for series in all_series)
    return Result(score.f1, 1000 * score.false_alarms / rows)


def choose(results: Results, sets: Iterable[str]) -> Tuning:
    """The best mean F1 on `sets`, among those within the limit on false alarms there."""

    def merit(tuning: Tuning) -> tuple[bool, float]:
        seen = [results[tuning][name] for name in sets]
        return all(r.false_per_1000 <= MOST_FALSE_ALARMS for r in seen), statistics.mean(r.f1 for r in seen)

    return max(results, key=merit)


def summarise(results: Results) -> Iterator[list[str]]:
    chosen = {name: choose(results, [other for other in SETS if other != name]) for name in SETS}
    rows = {
        "The defaults": [results[Tuning()][name] for name in SETS],
        "Chosen without the set": [results[chosen[name]][name] for name in SETS],
        "The grid's worst for each set": [min(result[name] for result in results.values()) for name in SETS],
    }
    for title, row in rows.items():
        yield [title, *map(str, row), f"{statistics.mean(result.f1 for result in row):.2f}"]
    choices = (", ".join(f"{field} {getattr(chosen[name], field)}" for field in GRID) for name in SETS)
    yield ["That choice", *choices, ""]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection.holdout", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of recorded sets")
    folder = parser.parse_args().data / "telemetry"
    if not folder.is_dir():
        parser.error(f"there is no {folder} (see --data)")
    sets = {name: load_set(folder / name) for name in SETS}
    grid = [replace(Tuning(), **dict(zip(GRID, values, strict=True))) for values in itertools.product(*GRID.values())]
    results = {
        tuning: {name: evaluate(tuning, series) for name, series in sets.items()}
        for tuning in dict.fromkeys([Tuning(), *grid])
    }
    print_table("F1 (false alarms per 1,000 rows)", ["Constants", *SETS, "Mean F1"], summarise(results))


if __name__ == "__main__":
    main()
