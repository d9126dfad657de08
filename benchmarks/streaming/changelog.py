"""What keys with full calendars write to the changelog at their real pace, and how long their takeover lasts."""

import time
from typing import NamedTuple

from benchmarks.streaming import workload
from benchmarks.streaming.live import send_paced
from benchmarks.streaming.rig import BEHIND, Rig, totals
from benchmarks.streaming.throughput import records_of
from tests.support.commands import Command
from worker.settings import Settings
from worker.state.calendars import owner_of_calendar

SLOT_SECONDS = 1200


class Traffic(NamedTuple):
    """Bytes a second for each key."""

    keys: float
    calendars: float


def watch_one_interval(rig: Rig, keys: int) -> tuple[Command, Traffic]:
    """For the longest time between checkpoints. A slot begins in it, so it holds all that calendars write in a slot."""
    rounds = round(Settings().state.checkpoint_interval / workload.INTERVAL_SECONDS) + 1
    rig.warm_up(keys, workload.state_with_calendar)
    warm_ends = rig.kafka.end_offsets(rig.changelog)
    worker = rig.start_worker().wait_ready()
    send_paced(rig, records_of(workload.native, keys, rounds), keys / workload.INTERVAL_SECONDS)
    sizes = [0, 0]
    for record in rig.kafka.scan(rig.changelog):
        if record.offset >= warm_ends[record.partition]:
            sizes[owner_of_calendar(record.key) is not None] += len(record.key) + len(record.value or b"")
    if sizes[1] < keys * len(workload.state_with_calendar(0).detector.steady_span):
        raise RuntimeError("the run is not the stated one: not every calendar was written")
    return worker, Traffic(sizes[0] / keys / Settings().state.checkpoint_interval, sizes[1] / keys / SLOT_SECONDS)


def takeover_seconds(rig: Rig, crashing: Command) -> tuple[float, float]:
    """From kill -9 until a new worker, on an empty disk, has caught up; and how many samples it applied again."""
    crashing.kill()
    started, worker = time.monotonic(), rig.start_worker().wait_ready()

    def has_caught_up() -> bool:
        replayed, *behind = totals([worker], "riocpd_samples_total", *BEHIND)
        return replayed > 0 and not any(behind)

    worker.wait_for(has_caught_up, "the replay", timeout=300)
    return time.monotonic() - started, worker.metric("riocpd_samples_total")
