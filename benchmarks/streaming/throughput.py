"""CPU per record and memory on a backlog, for the worker and its rivals; recovery and start-up time."""

import math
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


def records_of(encode: Encoder, keys: int, rounds: int) -> Iterator[workload.Record]:
    return (record for number in range(rounds) for record in encode(number, workload.round_values(number, keys)))


def fill(rig: Rig, encode: Encoder, keys: int, rounds: int) -> tuple[int, int]:
    return rig.fill(records_of(encode, keys, rounds))


def run_worker(rig: Rig, backlog: tuple[int, int], keys: int) -> Run:
    """The CPU of the whole process from when it has started: recovery, loading each key and checkpoints included."""
    records, size = backlog
    worker = rig.start_worker()
    worker.wait_output("reading ", timeout=300)
    cpu, started = -cpu_seconds(worker), time.monotonic()
    rig.wait_until_done([worker], records)
    seconds, cpu, metric = time.monotonic() - started, cpu + cpu_seconds(worker), worker.metric
    active, rejects = metric("riocpd_keys", state="active"), metric("riocpd_rejects_total")
    if active < 0.95 * keys or rejects:
        raise RuntimeError(f"the run is not the stated one: {active} warm keys, {rejects} rejects")
    result = Run(
        cpu_us_per_record=1e6 * cpu / records,
        cpu_us_per_point=1e6 * cpu / (metric("riocpd_points_total") or math.nan),
        seconds=seconds,
        checkpoints_per_partition=metric("riocpd_checkpoint_duration_seconds_count") / metric("riocpd_partitions"),
        peak_mib=peak_mib(worker),
        changelog_per_input_byte=metric("riocpd_changelog_bytes_total") / size,
        cache_mib=metric("riocpd_state_bytes", store="cache") / 2**20,
    )
    worker.kill()
    return result


def prepare(encode: Encoder, keys: int, rounds: int, rig: Rig) -> tuple[int, int]:
    """Warm keys, and a backlog for them."""
    rig.warm_up(keys)
    return fill(rig, encode, keys, rounds)


def beside_native(
    address: str, baseline: tuple[int, int], load: Callable[[Rig], tuple[int, int]], keys: int, **settings: object
) -> tuple[Run, Run]:
    """A run, and the native one of `baseline` (keys, rounds) at the same time, since a shared host's speed drifts."""
    with open_rig(address, **settings) as rig, open_rig(address) as native_rig, ThreadPoolExecutor() as threads:
        backlog, native_backlog = load(rig), prepare(workload.native, *baseline, native_rig)
        native = threads.submit(run_worker, native_rig, native_backlog, baseline[0])
        return run_worker(rig, backlog, keys), native.result()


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
