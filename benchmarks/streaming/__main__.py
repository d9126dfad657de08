"""Prints each of the worker's figures beside its comparison, as rows of a Markdown table."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.streaming import changelog, live, recorded, workload
from benchmarks.streaming.rig import open_rig, peak_mib
from benchmarks.streaming.table import HEADING, row
from benchmarks.streaming.throughput import Run, beside_native, prepare, run_rival, run_worker, seconds_until_ready
from worker.localkafka import local_broker
from worker.settings import Settings

KEYS = 10_000
MANY_KEYS = 100_000
RECORDED_SERVICES = 50
USUAL_PARTS = ("rivals", "points", "latency", "memory", "changelog")
_PROCESS_MIB = 400
"""What the process should need beside `state.cache_mb` and `state.rocksdb_mb`."""
_CHANGELOG_TARGET = 64
"""Bytes a second for a key: a quarter of the first release's."""


def describe(run: Run) -> str:
    return f"over {run.seconds:.0f} s and {run.checkpoints_per_partition:.1f} checkpoints"


def native_and_rivals(address: str, rounds: int, with_rivals: bool) -> Run:
    with open_rig(address) as rig:
        run = run_worker(rig, prepare(workload.native, KEYS, rounds, rig), KEYS)
        own = run.cpu_us_per_record
        row("Worker, native JSON", f"{own:.1f} µs a record, {1e6 / own:,.0f} a CPU second, {describe(run)}")
        if with_rivals:
            rig.kafka.topic(1, name=f"{rig.topic}-events")
            for label, name, share, factor in (
                ("Plain Faust agent, table read and write per event", "plain_faust", 50, 20),
                ("Quix Streams, exactly-once", "quix_streams", 5, 5),
            ):
                # Both read far ahead in one partition before the next, so their first pass is longer than the keys.
                other = run_rival(rig, name, KEYS * rounds // share, KEYS * rounds // share)
                row(
                    label,
                    f"{other:.0f} µs, {other / own:.1f} times the worker",
                    f"{factor} times",
                    other >= factor * own,
                )
            floor = run_rival(rig, "floor", KEYS, KEYS * rounds * 9 // 10)
            result = f"{floor:.1f} µs; the worker takes {own / floor:.1f} times that"
            row("Floor: aiokafka fetch and JSON decode", result, "6 times", own <= 6 * floor)
        row("Peak resident memory, 10,000 keys", f"{run.peak_mib:.0f} MiB", "1 GiB", run.peak_mib <= 1024)
        row("Changelog bytes per input byte, at full load", f"{run.changelog_per_input_byte:.2f}")
        seconds = seconds_until_ready(rig, KEYS)
        row("Recovery of 10,000 keys onto an empty disk, start-up included", f"{seconds:.1f} s", "30 s", seconds <= 30)
    with open_rig(address) as rig:
        row("Start-up to ready, creating the topics", f"{seconds_until_ready(rig, 0):.1f} s")
    return run


def points(address: str, rounds: int, recording: Path) -> None:
    loads = [
        ("OTLP protobuf, keys of 6 gauges", partial(prepare, workload.otlp, KEYS, rounds // 5), KEYS, 0.25),
        ("prometheus-kafka-adapter, keys of 6", partial(prepare, workload.prometheus, KEYS, rounds // 8), KEYS, 1),
    ]
    label = "OTLP protobuf, the Collector recording"
    if recording.exists():
        loads += [(label, lambda rig: rig.fill(recorded.copies(recording, RECORDED_SERVICES)), RECORDED_SERVICES, 0.25)]
    else:
        row(f"A point, unkeyed: {label}", f"not measured: {recording} is missing")
    for label, load, keys, target in loads:
        run, native = beside_native(address, (KEYS, rounds), load, keys)
        own, other = run.cpu_us_per_point, native.cpu_us_per_record
        result = f"{own:.1f} µs, {own / other:.2f} of a native record's {other:.1f}; {run.peak_mib:.0f} MiB"
        row(f"A point, unkeyed: {label}", f"{result}, {describe(run)}", f"{target}", own <= target * other)


def latency(address: str, native: Run) -> None:
    """Live input costs more than a backlog, so a first run at half a backlog's rate finds what would fill a core."""
    cpu_us = native.cpu_us_per_record
    for label, seconds, has_target in (("a backlog", 25, False), ("live input", 70, True)):
        delays, rate, cpu_us = live.latency(address, KEYS, 1e6 / cpu_us / 2, seconds)
        p50, p99 = np.percentile(delays, [50, 99])
        result = (
            f"p50 {p50:.2f} s, p99 {p99:.2f} s, of {len(delays):,} events at {rate:,.0f} records a second "
            f"and {cpu_us:.0f} µs a record"
        )
        target = ("p99 1 s", p99 <= 1) if has_target else ()
        row(f"Record to readable event, at half the full rate of {label}", result, *target)


def memory(address: str, rounds: int) -> None:
    load, fitting = partial(prepare, workload.native, MANY_KEYS, rounds // 10), {"cache_mb": 1280}
    run, native = beside_native(address, (KEYS, rounds), load, MANY_KEYS, state=fitting)
    budget_row("fitting", run, fitting["cache_mb"])
    own, other = run.cpu_us_per_record, native.cpu_us_per_record
    result = f"{own:.1f} µs a record, {own / other:.2f} times the {other:.1f} of 10,000 keys, {describe(run)}"
    row("The same: CPU", result, "2 times", own <= 2 * other)
    with open_rig(address) as rig:
        run = run_worker(rig, prepare(workload.native, MANY_KEYS, max(rounds // 40, 1), rig), MANY_KEYS)
    budget_row("past", run, Settings().state.cache_mb)
    row("The same: CPU", f"{run.cpu_us_per_record:.1f} µs a record, {describe(run)}")


def changelog_beside(address: str, other_part: Callable[[], None]) -> None:
    """It takes five minutes and little CPU, so another part runs meanwhile."""
    with open_rig(address) as rig, ThreadPoolExecutor() as threads:
        watching = threads.submit(changelog.watch_one_interval, rig, KEYS)
        other_part()
        worker, traffic = watching.result()
        result = f"{sum(traffic):.0f} bytes a second a key, {traffic.calendars:.0f} of them its calendar"
        target = f"{_CHANGELOG_TARGET}", sum(traffic) <= _CHANGELOG_TARGET
        row("Changelog of 10,000 keys with full calendars, every 10 s", result, *target)
        row("The same: peak resident memory", f"{peak_mib(worker):.0f} MiB")
        seconds, replayed = changelog.takeover_seconds(rig, worker)
        row("The same: takeover", f"{seconds:.1f} s, with {replayed:,.0f} samples replayed", "30 s", seconds <= 30)


def budget_row(relation: str, run: Run, cache_mb: int) -> None:
    budget = cache_mb + Settings().state.rocksdb_mb + _PROCESS_MIB
    name = f"100,000 keys {relation} the cache (`cache_mb: {cache_mb}`): memory"
    row(
        name,
        f"{run.peak_mib:.0f} MiB at peak, with {run.cache_mib:.0f} MiB cached",
        f"{budget} MiB",
        run.peak_mib <= budget,
    )


def soak(address: str, minutes: int) -> None:
    resident, expired = live.soak(address, KEYS, 5_000, minutes)
    third = minutes // 3
    middle, last = max(resident[third : 2 * third]), max(resident[2 * third :])
    result = (
        f"at most {middle:.0f} MiB in the second third and {last:.0f} MiB in the last; {expired:,.0f} keys expired; "
        f"by minute: {' '.join(f'{mib:.0f}' for mib in resident)}"
    )
    row(f"{minutes}-minute soak, keys coming and going", result, "flat, within 5%", last <= 1.05 * middle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default=",".join(USUAL_PARTS), help="of %(default)s and soak")
    parser.add_argument("--rounds", type=int, default=200, help="samples for each of the 10,000 keys")
    parser.add_argument("--data", type=Path, default=Path("../shared/data/producers"), help="the recordings")
    parser.add_argument("--soak-minutes", type=int, default=30)
    parser.add_argument("--brokers", help="HOST:PORT of a running broker; default: start one")
    options = parser.parse_args()
    parts = options.parts.split(",")
    print(HEADING)
    with nullcontext() if options.brokers else local_broker() as node:
        address = options.brokers or node.address
        if {"rivals", "latency"} & set(parts):
            native = native_and_rivals(address, options.rounds, "rivals" in parts)
        if "points" in parts:
            points(address, options.rounds, options.data / "collector.otlp.jsonl.gz")
        if "latency" in parts:
            latency(address, native)
        many_keys = partial(memory, address, options.rounds) if "memory" in parts else lambda: None
        if "changelog" in parts:
            changelog_beside(address, many_keys)
        else:
            many_keys()
        if "soak" in parts:
            soak(address, options.soak_minutes)


main()
