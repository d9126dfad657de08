"""CPU per record and memory on a backlog, for the worker and its rivals; recovery and start-up time."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from benchmarks.streaming import workload
from benchmarks.streaming.rig import INPUT_PARTITIONS, Rig, cpu_seconds, open_rig, peak_mib
from tests.support.waiting import wait_until

Encoder = Callable[[int, workload.Values], Iterator[workload.Record]]


@dataclass(frozen=True)
class Run:
    cpu_us_per_record: float
    cpu_us_per_point: float
    seconds: float
    checkpoints_per_partition: float
    peak_mib: float
    changelog_per_input_byte: float
    cache_mib: float


def fill(rig: Rig, encode: Encoder, keys: int, rounds: int) -> tuple[int, int]:
    return rig.fill(
        record for number in range(rounds) for record in encode(number, workload.round_values(number, keys))
    )


def run_worker(rig: Rig, backlog: tuple[int, int], keys: int, rounds: int, workers: int = 1) -> Run:
    """The CPU of the whole process from when it has started: recovery, loading each key and checkpoints included."""
    records, size = backlog
    running = [rig.start_worker() for _ in range(workers)]
    cpu = 0.0
    for worker in running:
        worker.wait_output("reading ", timeout=300)
        cpu -= cpu_seconds(worker)
    started = time.monotonic()
    rig.wait_until_done(running, records)
    seconds = time.monotonic() - started
    cpu += sum(map(cpu_seconds, running))

    def total(name: str, **labels: str) -> float:
        return sum(worker.metric(name, **labels) for worker in running)

    if (active := total("riocpd_keys", state="active")) < 0.95 * keys or total("riocpd_rejects_total"):
        raise RuntimeError(
            f"the run is not the stated one: {active} warm keys, {total('riocpd_rejects_total')} rejects"
        )
    result = Run(
        cpu_us_per_record=1e6 * cpu / records,
        cpu_us_per_point=1e6 * cpu / (keys * rounds * len(workload.NAMES)),
        seconds=seconds,
        checkpoints_per_partition=total("riocpd_checkpoint_duration_seconds_count") / total("riocpd_partitions"),
        peak_mib=max(map(peak_mib, running)),
        changelog_per_input_byte=total("riocpd_changelog_bytes_total") / size,
        cache_mib=total("riocpd_state_bytes", store="cache") / 2**20,
    )
    for worker in running:
        worker.stop()
    return result


def measure(address: str, encode: Encoder, keys: int, rounds: int, workers: int = 1, **settings: object) -> Run:
    with open_rig(address, **settings) as rig:
        rig.warm_up(keys)
        return run_worker(rig, fill(rig, encode, keys, rounds), keys, rounds, workers)


def beside_native(
    address: str, baseline: tuple[int, int], encode: Encoder, keys: int, rounds: int, **settings: object
) -> tuple[Run, Run]:
    """A run, and the native one of `baseline` (keys, rounds) at the same time, since a shared host's speed drifts."""
    with open_rig(address, **settings) as rig, open_rig(address) as native_rig, ThreadPoolExecutor() as threads:
        rig.warm_up(keys)
        native_rig.warm_up(baseline[0])
        backlog, native_backlog = fill(rig, encode, keys, rounds), fill(native_rig, workload.native, *baseline)
        native = threads.submit(run_worker, native_rig, native_backlog, *baseline)
        return run_worker(rig, backlog, keys, rounds), native.result()


def run_rival(rig: Rig, name: str, untimed: int, timed: int) -> float:
    """Microseconds of CPU per record."""
    arguments = [name, rig.kafka.address, rig.topic, INPUT_PARTITIONS, rig.directory / name, untimed, timed]
    command = [sys.executable, "-m", "benchmarks.streaming.rivals", *map(str, arguments)]
    return 1e6 * float(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=1800).stdout.split()[-1])


def seconds_until_ready(rig: Rig, keys: int) -> float:
    """From the start of the process, on an empty data directory."""
    started = time.monotonic()
    worker = rig.start_worker()
    wait_until(lambda: worker.get("/readyz")[0] == 200, "/readyz", 600, interval=0.05)
    seconds = time.monotonic() - started
    if worker.metric("riocpd_keys") != keys:
        raise RuntimeError(f"recovered {worker.metric('riocpd_keys')} keys of {keys}")
    worker.stop()
    return seconds
