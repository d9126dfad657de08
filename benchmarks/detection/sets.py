"""Labelled series, and the alarms that a method raises on them."""

import gzip
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riocpd_core import Detector
from riocpd_core.geometry import Floats


@dataclass(frozen=True, eq=False)
class Series:
    names: Sequence[str]
    values: Floats
    labelled_from: int = 0
    """Methods see the rows before this one, and scores ignore them."""
    change_points: Sequence[int] = ()
    incidents: Sequence[tuple[int, int]] = ()


class Alarm(NamedTuple):
    estimated: int
    raised: int


Method = Callable[[Series], list[Alarm]]


class Run(NamedTuple):
    alarms: list[list[Alarm]]
    """For each series, those in its labelled part."""
    cpu_seconds: float


def load_set(folder: Path) -> list[Series]:
    """A folder of `NAME.csv.gz` files and their `labels.json`."""
    series = []
    for name, labels in json.loads((folder / "labels.json").read_text())["series"].items():
        with gzip.open(folder / f"{name}.csv.gz", "rt") as file:
            names = file.readline().strip().split(",")[1:]
            values = np.loadtxt(file, delimiter=",", ndmin=2)[:, 1:].copy()
        incidents = [(start, end) for start, end in labels.get("incidents", ())]
        series.append(Series(names, values, labels.get("labelled_from", 0), labels.get("change_points", ()), incidents))
    return series


def detector_method(create: Callable[[], Detector]) -> Method:
    def method(series: Series) -> list[Alarm]:
        changes = create().update_many(series.values, series.names)
        return [Alarm(change.changed_at, change.detected_at) for change in changes]

    return method


def run(method: Method, all_series: Sequence[Series]) -> Run:
    first = all_series[0]
    method(Series(first.names, first.values[:200]))  # Compiles, outside the timed part.
    start = time.process_time()
    alarms = [[alarm for alarm in method(series) if alarm.raised >= series.labelled_from] for series in all_series]
    return Run(alarms, time.process_time() - start)
