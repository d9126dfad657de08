"""A million keys through several workers on this machine. Run it with `make bench-million`.

The keys are warm and have no calendar yet, which would triple their memory. They report every 10 s of the data's time,
as a backlog.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.streaming import workload
from benchmarks.streaming.rig import cpu_seconds, open_rig, peak_mib, require_running
from benchmarks.streaming.table import HEADING, row
from tests.support.commands import Command
from tests.support.waiting import wait_until
from worker.localkafka import local_broker

_CACHED_BYTES_A_KEY = 12_500
"""With room for a worker that gets more than its share."""
_STATE_PARTITIONS = 32
_TIMEOUTS = {"session": 60, "answer": 60, "connect": 60, "stall": 600}
"""Longer than the defaults, since the workers may far outnumber the cores."""


def total(workers: list[Command], name: str, **labels: str) -> float:
    return sum(worker.metric(name, **labels) for worker in workers)


@contextmanager
def phase(name: str, workers: list[Command], count: int, unit: str) -> Iterator[None]:
    def readings() -> tuple[float, ...]:
        return time.monotonic(), sum(map(cpu_seconds, workers)), total(workers, "riocpd_changelog_bytes_total")

    before = readings()
    yield
    seconds, cpu, written = (after - earlier for earlier, after in zip(before, readings(), strict=True))
    row(name, f"{seconds:.0f} s; {cpu / count * 1e6:.0f} µs of CPU and {written / count:,.0f} changelog bytes a {unit}")


def measure(address: str, keys: int, count: int, rounds: int) -> None:
    state = {"partitions": _STATE_PARTITIONS, "cache_mb": keys * _CACHED_BYTES_A_KEY // count >> 20}
    with open_rig(address, state=state, timeouts=_TIMEOUTS) as rig:
        rig.warm_up(keys)
        workers = [rig.start_worker() for _ in range(count)]

        def have_recovered() -> bool:
            require_running(workers)
            return all(worker.get("/readyz")[0] == 200 for worker in workers) and total(workers, "riocpd_keys") == keys

        with phase(f"Recovery of {keys:,} keys by {count} workers", workers, keys, "key"):
            wait_until(have_recovered, "the recovery", timeout=3600, interval=2)
        sent = 0
        for name, numbers in (("The first sample of each", [0]), (f"The next {rounds}", range(1, rounds + 1))):
            with phase(name, workers, keys * len(numbers), "record"):
                for number in numbers:
                    sent += rig.fill(workload.native(number, workload.round_values(number, keys)))[0]
                rig.wait_until_done(workers, sent)
        peaks = list(map(peak_mib, workers))
        cached = total(workers, "riocpd_state_bytes", store="cache") / 2**20
        row("Peak memory", f"{sum(peaks):,.0f} MiB, at most {max(peaks):,.0f} a worker; {cached:,.0f} MiB cached")
        counts = [total(workers, f"riocpd_{name}_total") for name in ("samples", "events", "rejects", "key_restarts")]
        row("Samples, events, rejects and restarted keys", ", ".join(f"{each:,.0f}" for each in counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=9, help="samples of each key after its first")
    options = parser.parse_args()
    print(HEADING)
    with local_broker() as broker:
        measure(broker.address, options.keys, options.workers, options.rounds)


if __name__ == "__main__":
    main()
