"""One Prometheus job of node exporters through a worker with default settings, at several sizes.

Run it with `python -m benchmarks.fleet`. Memory and CPU are the worker's own, less those of its start-up.
"""

import argparse

from benchmarks.streaming.rig import cpu_seconds, open_rig, peak_mib
from tests.support.nodes import node_job
from worker.localkafka import local_broker

SERIES_PER_HOST = 500


def measure(address: str, hosts: int, scrapes: int) -> str:
    with open_rig(address) as rig:
        records, _ = rig.fill((None, record) for record in node_job(hosts, scrapes, others=SERIES_PER_HOST - 20))
        with open_rig(address) as empty:
            idle = empty.start_worker().wait_ready()
            idle_seconds, idle_mib = cpu_seconds(idle), peak_mib(idle)
        worker = rig.start_worker().wait_ready()
        rig.wait_until_done([worker], records)
        seconds, mib = cpu_seconds(worker) - idle_seconds, peak_mib(worker) - idle_mib
        cache_mib = worker.metric("riocpd_state_bytes", store="cache") / 2**20
        dropped = worker.metric("riocpd_rejects_total")
        worker.stop(120)
        state = {record.key: len(record.value or b"") for record in rig.kafka.scan(rig.changelog)}
    figures = (
        f"{seconds / scrapes:.2f} s a scrape, {seconds / records * 1e6:.1f} us a point",
        f"peak {mib:.0f} MiB over {idle_mib:.0f}, cache {cache_mib:.0f} MiB",
        f"state {sum(state.values()) / 1e6:.1f} MB",
        f"{dropped:.0f} of {records:,} dropped",
    )
    return f"{hosts:4} hosts: " + "; ".join(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, nargs="+", default=[50, 200])
    parser.add_argument("--scrapes", type=int, default=30)
    arguments = parser.parse_args()
    with local_broker() as broker:
        for hosts in arguments.hosts:
            print(measure(broker.address, hosts, arguments.scrapes), flush=True)


if __name__ == "__main__":
    main()
