"""Counts once what several report: two Prometheus servers of one target, or the replicas on one host of its CPU."""

from collections import defaultdict

from worker.assembly.series import Series
from worker.model.points import NO_TRAITS, Reading


def count_once(
    every_series: list[Series], readings: list[tuple[Series, Reading]], is_sum: bool
) -> list[tuple[Series, Reading]]:
    """The readings, weighted so that each subject gives the mean of its reporters."""
    reporters: defaultdict[int, set[int]] = defaultdict(set)
    for series, _ in readings:
        traits = series.traits or NO_TRAITS
        reporters[traits.subject].add(traits.reporter)
    if len(readings) < len(every_series):
        for series in every_series:
            if series.value is not None:
                traits = series.traits or NO_TRAITS
                if traits.subject in reporters and traits.reporter not in reporters[traits.subject]:
                    series.value = None  # Another reporter is up to date, so this one needs no stand-in.
    if not is_sum or sum(map(len, reporters.values())) == len(reporters):
        return readings
    return [
        (series, reading / len(reporters[(series.traits or NO_TRAITS).subject]) if type(reading) is float else reading)
        for series, reading in readings
    ]
