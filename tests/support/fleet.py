"""A simulated service that runs on several hosts."""

import numpy as np

from tests.support.encoders import START, Report

INTERVAL = 10
INCIDENT = 300


def fleet(hosts=3, steps=400, *, incident=INCIDENT, serving=None, seed=0):
    """For each step, the reports of the hosts that serve in it. They share the traffic, and differ in memory.

    From step `incident` on, latency is twice as high. `serving(step)` gives the hosts' numbers, if they vary.
    """
    random = np.random.default_rng(seed)
    totals = {}
    for step in range(steps):
        numbers = list(serving(step) if serving else range(hosts))
        load = 1 + 0.03 * random.standard_normal()
        reports = []
        for number in numbers:
            noise = 1 + 0.02 * random.standard_normal(4)
            totals[number] = totals.get(number, 1e9 * number) + 600 * load * noise[0] * INTERVAL / len(numbers)
            gauges = {
                "cpu": 0.4 * load * noise[1],
                "latency": 0.2 * load * noise[2] * (2 if incident is not None and step >= incident else 1),
                "memory": 1e8 * (1 + number % hosts) * noise[3],
            }
            gauges = {name: float(value) for name, value in gauges.items()}
            counters = {"requests_total": float(totals[number])}
            reports.append(Report("shop", START + step * INTERVAL, gauges, counters, f"host-{number}"))
        yield reports


def step_of(time):
    return round(((time if isinstance(time, int | float) else time.timestamp()) - START) / INTERVAL)


def only_the_incident(events):
    return [(event.metrics[0].name, 0 <= step_of(event.detected_at) - INCIDENT <= 15) for event in events] == [
        ("latency", True)
    ]
