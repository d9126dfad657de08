"""The detectors' CPU time and state, beside a per-sample numpy loop and river's Page-Hinkley detectors.

Run it with `python -m benchmarks.detector_speed`. The comparison gives medians, and the other tables the best of a
few rounds.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import get_args

import numpy as np
from river.drift import PageHinkley

from benchmarks.detection.tables import print_table
from benchmarks.file_speed import numpy_loop_us
from riocpd_core import Detector, DetectorConfig, create_detector, load_detector
from riocpd_core.config import Metric, Profile
from riocpd_core.simulation import Simulation, simulate_gaussian, simulate_service

ROUNDS = 3
PAIRED_ROUNDS = 21
WARM_SAMPLES = 400
KEYS = 10_000
SHORT_STREAM = 5_000


def once_us(work: Callable[[], object], count: int) -> float:
    """Microseconds for each of the `count` things that `work` does."""
    began = time.process_time()
    work()
    return (time.process_time() - began) / count * 1e6


def best_us(work: Callable[[], object], count: int) -> float:
    return min(once_us(work, count) for _ in range(ROUNDS))


def warmed(config: DetectorConfig, run: Simulation) -> Detector:
    detector = create_detector(config)
    detector.update_many(run.values[:WARM_SAMPLES], run.names)
    detector.update(next(run.samples()))
    return detector


def compare() -> Iterator[list[str]]:
    run = simulate_service(50_000)
    samples = list(run.samples())
    detector = warmed(DetectorConfig(), run)
    saved = detector.to_bytes()
    keys = [load_detector(saved) for _ in range(KEYS)]
    rivers = {name: PageHinkley() for name in run.names}

    def one_key() -> None:
        for sample in samples:
            detector.update(sample)

    def many_keys() -> None:
        for sample in samples[:16]:  # One epoch, so that each key's periodic work is counted once.
            for key in keys:
                key.update(sample)

    def page_hinkley() -> None:
        for sample in samples:
            for name, value in sample.items():
                rivers[name].update(value)

    timings = {
        "numpy loop": lambda: numpy_loop_us(run.values, 2_000),
        "`update_many`": lambda: once_us(lambda: detector.update_many(run.values, run.names), len(samples)),
        "`update`": lambda: once_us(one_key, len(samples)),
        f"`update`, {KEYS:,} keys in turn": lambda: once_us(many_keys, 16 * KEYS),
        "six river Page-Hinkley detectors": lambda: once_us(page_hinkley, len(samples)),
    }
    # A shared machine's speed drifts by half within a minute, so each ratio is taken within a round.
    costs = np.array([[timing() for timing in timings.values()] for _ in range(PAIRED_ROUNDS)])
    for name, cost, ratio in zip(timings, np.median(costs, 0), np.median(costs[:, :1] / costs, 0), strict=True):
        yield [name, f"{cost:.2f}", f"{ratio:.1f}"]


def housekeeping() -> Iterator[list[str]]:
    run = simulate_service(WARM_SAMPLES)
    detector, first = warmed(DetectorConfig(), run), next(run.samples())
    saved = detector.to_bytes()
    jobs = {
        "create, with the first sample": lambda: create_detector().update(first),
        "`to_bytes`": detector.to_bytes,
        "`load_detector`": lambda: load_detector(saved),
    }
    for name, job in jobs.items():
        yield [name, f"{best_us(lambda job=job: [job() for _ in range(2_000)], 2_000):.1f}"]


def cost_and_state(config: DetectorConfig, run: Simulation) -> tuple[float, int]:
    detector = warmed(config, run)
    return best_us(lambda: detector.update_many(run.values, run.names), len(run.values)), len(detector.to_bytes())


def by_width() -> Iterator[list[str]]:
    for metrics in (6, 20, 64, 512):
        run = simulate_gaussian(max(120_000 // metrics, 2 * WARM_SAMPLES), metrics=metrics)
        results = [cost_and_state(DetectorConfig(metric=metric), run) for metric in get_args(Metric)]
        yield [str(metrics), *(f"{cost:.1f}" for cost, _ in results), f"{results[0][1]:,}"]


def next_samples_us(state: bytes, config: DetectorConfig, run: Simulation) -> float:
    values = run.values[10 * SHORT_STREAM :]
    return best_us(lambda: load_detector(state, config).update_many(values, run.names), len(values))


def by_length() -> Iterator[list[str]]:
    run = simulate_service(10 * SHORT_STREAM + 1_000)
    for profile, metric in itertools.product(get_args(Profile), get_args(Metric)):
        config = DetectorConfig(profile=profile, metric=metric)
        young, old = warmed(config, run), warmed(config, run)
        young.update_many(run.values[WARM_SAMPLES:SHORT_STREAM], run.names)
        old.update_many(run.values[WARM_SAMPLES : 10 * SHORT_STREAM], run.names)
        states = young.to_bytes(), old.to_bytes()
        # Both go on from their own state with the same samples, in turn, so that the machine's load hits them alike.
        rounds = [[next_samples_us(state, config, run) for state in states] for _ in range(2 * ROUNDS)]
        costs = map(min, zip(*rounds, strict=True))
        yield [profile, metric, *(f"{cost:.2f}" for cost in costs), *(f"{len(state):,}" for state in states)]


def main() -> None:
    print_table("The default detector on 6 metrics", ["Method", "µs a sample", "Times the loop's speed"], compare())
    print_table("Its state", ["Step", "µs"], housekeeping())
    print_table("By width, µs a sample", ["Metrics", *get_args(Metric), "State, bytes"], by_width())
    header = ["Profile", "Metric", "µs a sample", "µs, 10 times longer", "State, bytes", "Bytes, 10 times longer"]
    print_table("By length of the stream", header, by_length())


if __name__ == "__main__":
    main()
