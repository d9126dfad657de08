"""What incidents cost the worker. Two workers, one without them, run at once, since a shared host's speed drifts."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier
from typing import TypeVar

from benchmarks.detection.tables import print_table
from benchmarks.streaming import workload
from benchmarks.streaming.live import send_paced
from benchmarks.streaming.rig import Rig, cpu_seconds, open_rig, peak_mib
from benchmarks.streaming.throughput import Encoder, fill, run_worker
from tests.support.waiting import wait_until
from worker.model.incident import Incident
from worker.outputs.incidents import decode_incident

KEYS, STORM_KEYS = 10_000, 100_000
_LIVE_RECORDS_A_SECOND, _LIVE_ROUNDS = 5_000, 30
_STORM_FROM, _STORM_ROUNDS, _STORM_FACTOR = 2, 8, 3
_SILENT_ROUNDS = 20

T = TypeVar("T")


def report_cpu(address: str, rounds: int) -> None:
    loads = {
        "Native records, from a backlog": partial(_backlog, workload.native, rounds),
        "Prometheus points, from a backlog": partial(_backlog, workload.prometheus, rounds // 20),
        f"Native records, {_LIVE_RECORDS_A_SECOND:,} a second": _live,
    }

    def rows() -> Iterator[list[str]]:
        for name, load in loads.items():
            on, off = _with_and_without(address, KEYS, load)
            yield [name, f"{on:.1f} µs", f"{off:.1f} µs", f"{on / off:.2f}"]

    print_table(f"CPU for a record, with {KEYS:,} keys", ["Input", "With incidents", "Without", "Ratio"], rows())


def report_storm(address: str, keys: int) -> None:
    def rows() -> Iterator[list[str]]:
        for name, records in {"Every key pages": _paging, "All but one fall silent": _falling_silent}.items():
            (on, found), (off, _) = _with_and_without(address, keys, partial(_storm, records, keys))
            counts = ", ".join(f"{incident.key_count:,}" for incident in found[:5])
            yield [name, f"{len(found)}, of {counts} keys", f"{on:.0f} MiB", f"{off:.0f} MiB", f"{on / off:.2f}"]

    print_table(f"A storm of {keys:,} keys", ["Storm", "Incidents", "Peak memory", "Without", "Ratio"], rows())


def _with_and_without(address: str, keys: int, load: Callable[[Rig, Barrier], T]) -> list[T]:
    together = Barrier(2, timeout=1800)

    def run(enabled: bool) -> T:
        with open_rig(address, incidents={"enabled": enabled}) as rig:
            rig.warm_up(keys)
            return load(rig, together)

    with ThreadPoolExecutor() as threads:
        return list(threads.map(run, (True, False)))


def _backlog(encode: Encoder, rounds: int, rig: Rig, together: Barrier) -> float:
    backlog = fill(rig, encode, KEYS, rounds)
    together.wait()
    return run_worker(rig, backlog, KEYS).cpu_us_per_record


def _live(rig: Rig, together: Barrier) -> float:
    worker = rig.start_worker().wait_ready()
    rig.wait_until_done([worker], fill(rig, workload.native, KEYS, 1)[0])
    rounds = (workload.native(number, workload.round_values(number, KEYS)) for number in range(1, _LIVE_ROUNDS + 1))
    records = [record for each in rounds for record in each]
    together.wait()
    before = cpu_seconds(worker)
    send_paced(rig, records, _LIVE_RECORDS_A_SECOND)
    rig.wait_until_done([worker], KEYS + len(records))
    return 1e6 * (cpu_seconds(worker) - before) / len(records)


def _paging(keys: int) -> Iterator[workload.Record]:
    for number in range(_STORM_ROUNDS):
        values = workload.round_values(number, keys)
        values[:, 3] *= _STORM_FACTOR if number >= _STORM_FROM else 1
        yield from workload.native(number, values)


def _falling_silent(keys: int) -> Iterator[workload.Record]:
    for number in range(_SILENT_ROUNDS):
        yield from workload.native(number, workload.round_values(number, 1 if number else keys))


def _storm(
    records: Callable[[int], Iterator[workload.Record]], keys: int, rig: Rig, together: Barrier
) -> tuple[float, list[Incident]]:
    count, _ = rig.fill(records(keys))
    together.wait()
    worker = rig.start_worker()
    rig.wait_until_done([worker], count)
    found: list[Incident] = []

    def has_settled() -> bool:
        before, found[:] = list(found), _incidents(rig)
        return bool(found) and found == before

    if rig.settings["incidents"]["enabled"]:
        wait_until(has_settled, "the incidents to settle", timeout=900, interval=30)
    return peak_mib(worker), found


def _incidents(rig: Rig) -> list[Incident]:
    last = {record.key: record.value for record in rig.kafka.scan(rig.settings["incidents"]["topic"])}
    return sorted(map(decode_incident, last.values()), key=lambda incident: -incident.key_count)
