"""What a point costs through `riocpd detect`: of real producers beside a native record, and at mixed rates beside one.

Run it with `python -m benchmarks.points`. Times are CPU time from the file to the last event, without start-up. Each
ratio is the median of rounds in which the two files take turns.
"""

import argparse
import gc
import gzip
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.streaming import workload
from benchmarks.streaming.table import HEADING, row
from benchmarks.streaming.throughput import records_of
from tests.support.encoders import START
from worker.backtest.offline import OfflineRun
from worker.cli import GC_THRESHOLDS
from worker.cli.sources import Sources
from worker.settings import load_settings
from worker.sources.notes import Notes
from worker.sources.options import ReadOptions
from worker.sources.time_range import parse_time_range

RECORDINGS = (
    ("Collector", "collector.otlp.jsonl.gz", 0.5),
    ("node exporter", "node-exporter.jsonl.gz", 0.75),
    ("Telegraf", "telegraf.lp.gz", 0.33),
)
NATIVE_KEYS, NATIVE_ROUNDS = 100, 400
SERIES, POINTS = 400, 48_000
MIXES = ((200, 6), (1, 10), (1, 60))
"""How many series report every second, and the seconds between the points of the rest."""


def microseconds_each(path: Path) -> float:
    """For a point, or for a sample if the file has no points."""
    settings, notes = load_settings(None, {}), Notes()
    run = OfflineRun(settings, notes, lambda _: None)
    began = time.process_time()
    Sources(settings, parse_time_range(None, None, None), run, notes).files([path], ReadOptions())
    run.finish()
    return (time.process_time() - began) * 1e6 / (run.counts.points or run.counts.samples)


def compare(path: Path, baseline: Path, rounds: int) -> tuple[float, float, float]:
    """The cost of each, and their ratio."""
    pairs = [(microseconds_each(path), microseconds_each(baseline)) for _ in range(rounds)]
    own, other = map(statistics.median, zip(*pairs, strict=True))
    return own, other, statistics.median(own / other for own, other in pairs)


def write(path: Path, lines: Iterable[bytes]) -> Path:
    path.write_bytes(b"\n".join(lines))
    return path


def one_key_lines(quick: int, slow_seconds: int) -> Iterator[bytes]:
    """Line protocol, with one gauge a line."""
    seconds = range(round(POINTS / (quick + (SERIES - quick) / slow_seconds)))
    random = np.random.default_rng(0)
    for second in seconds:
        for number, value in enumerate(random.normal(9, 1, quick if second % slow_seconds else SERIES)):
            yield f"metric{number},service=shop gauge={value:.3f} {START + second}000000000".encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/producers"), help="the recordings")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    gc.set_threshold(*GC_THRESHOLDS)
    print(HEADING)
    with tempfile.TemporaryDirectory() as name:
        records = records_of(workload.native, NATIVE_KEYS, NATIVE_ROUNDS)
        native = write(Path(name, "native.jsonl"), (value for _, value in records))
        microseconds_each(native)  # Loads the compiled detector.
        for producer, file, target in RECORDINGS:
            if not (options.data / file).exists():
                row(f"A point of the {producer} recording", f"not measured: {options.data / file} is missing")
                continue
            path = write(Path(name, file).with_suffix(""), [gzip.decompress((options.data / file).read_bytes())])
            own, other, ratio = compare(path, native, options.rounds)
            result = f"{own:.1f} µs, {ratio:.2f} of a native record's {other:.1f}"
            row(f"A point of the {producer} recording", result, f"{target}", ratio <= target)
        even = write(Path(name, "even.lp"), one_key_lines(SERIES, 1))
        for quick, slow_seconds in MIXES:
            mixed = write(Path(name, "mixed.lp"), one_key_lines(quick, slow_seconds))
            own, other, ratio = compare(mixed, even, options.rounds)
            mix = f"{quick} of a key's {SERIES} series every second, the rest every {slow_seconds} s"
            row(mix, f"{own:.1f} µs a point, {ratio:.2f} times the {other:.1f} at one rate", "2", ratio <= 2)


if __name__ == "__main__":
    main()
