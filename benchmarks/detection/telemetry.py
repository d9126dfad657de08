"""Incidents in real telemetry: what the geometry adds over simpler rules, and what each part of `adaptive` adds."""

import functools
import statistics
from collections.abc import Mapping
from typing import get_args

from river import drift

from benchmarks.detection.baselines import blind, per_metric, z_score
from benchmarks.detection.sets import Method, Series, detector_method, run
from benchmarks.detection.tables import print_table
from riocpd_core import DetectorConfig, create_detector
from riocpd_core.change import Kind
from riocpd_core.scoring import Score, score_incidents


def compare(sets: Mapping[str, list[Series]]) -> None:
    print_table(
        "Telemetry: F1 (false alarms per 1,000 rows)",
        ["Method", *sets, "Mean F1", "CPU µs a row"],
        ([title, *_measure(method, sets)] for title, method in _methods().items()),
    )


def _methods() -> dict[str, Method]:
    def profile(config: DetectorConfig) -> Method:
        return detector_method(functools.partial(create_detector, config))

    def without(part: Kind) -> Method:
        return profile(DetectorConfig(kinds=tuple(kind for kind in get_args(Kind) if kind != part)))

    return {
        "`adaptive`, LC (the default)": profile(DetectorConfig()),
        **{f"`adaptive`, LC, without {part}": without(part) for part in get_args(Kind)},
        "`adaptive`, LE": profile(DetectorConfig(metric="log_euclidean")),
        "`paper`, LC": profile(DetectorConfig(profile="paper")),
        "z-score above 8 for 3 rows": z_score(8, 3),
        "z-score above 12 for 1 row": z_score(12, 1),
        "river Page-Hinkley, threshold 100": per_metric(functools.partial(drift.PageHinkley, threshold=100)),
        "river ADWIN": per_metric(drift.ADWIN),
        "Blind, every 360 rows": blind(360),
    }


def _measure(method: Method, sets: Mapping[str, list[Series]]) -> list[str]:
    cells, f1s, cpu_seconds = [], [], 0.0
    for all_series in sets.values():
        result, score = run(method, all_series), Score()
        for alarms, series in zip(result.alarms, all_series, strict=True):
            score += score_incidents((alarm.raised for alarm in alarms), series.incidents)
        labelled_rows = sum(len(series.values) - series.labelled_from for series in all_series)
        cells.append(f"{score.f1:.2f} ({1000 * score.false_alarms / labelled_rows:.2f})")
        f1s.append(score.f1)
        cpu_seconds += result.cpu_seconds
    rows = sum(len(series.values) for all_series in sets.values() for series in all_series)
    return [*cells, f"{statistics.mean(f1s):.2f}", f"{1e6 * cpu_seconds / rows:.0f}"]
