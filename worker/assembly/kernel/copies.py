"""Counts once what several report: two Prometheus servers of one target, or the replicas on one host of its CPU."""

from math import nan

from worker.assembly.kernel.layout import Metric
from worker.flat.jit import jitable
from worker.flat.records import items


@jitable
def count_once(metric: Metric, is_sum: bool) -> None:
    """Weight the readings, so that each subject gives the mean of its reporters."""
    every_series = items(metric.series)
    reporters, heard_copies = [0] * len(every_series), [0] * len(every_series)
    for series in every_series:
        if series.is_read and not heard_copies[series.copy]:
            heard_copies[series.copy] = 1
            reporters[series.subject] += 1
    for series in every_series:
        if series.is_read and is_sum and not series.is_histogram:
            series.reading /= reporters[series.subject]
        elif reporters[series.subject] and not heard_copies[series.copy]:
            series.value = nan  # Another reporter is up to date, so this one needs no stand-in.
