"""Rows of one key, drawn by chance: every kind of series, from hosts that lag, restart, leave and have wrong clocks."""

import math
import random
from dataclasses import dataclass, field

from tests.support.encoders import START
from worker.model.points import HEADERS, Kind, SeriesInfo, Traits, Verdict, encode
from worker.rekey.joining import join_rows

INTERVAL_US = 10_000_000
_BOUNDS = (1.0, 4.0, 8.0, math.inf)


@dataclass
class _Series:
    id: int
    info: SeriesInfo
    every: int
    since: int
    value: float = 0.0
    buckets: dict = field(default_factory=dict)

    def next_value(self, chance):
        info = self.info
        if info.kind is Kind.DELTA:
            self.value, self.buckets = 0.0, {}
        if info.role == "_bucket" and info.bound is None:
            for bound in chance.choices(_BOUNDS, k=chance.randrange(4)):
                self.buckets[bound] = self.buckets.get(bound, 0.0) + 1
            return dict(sorted(self.buckets.items()))
        if info.kind is Kind.GAUGE or info.stem == "up":
            return float(chance.randrange(8))
        self.value += min(info.bound, 9) if info.bound else chance.randrange(90) / 10
        return self.value


def _infos(chance, host):
    yield SeriesInfo("up", "", "", Kind.UNTYPED, None, Traits())
    yield SeriesInfo("scrape_seconds", "", "", Kind.GAUGE, None, Traits())
    for kind in Kind:
        yield SeriesInfo(f"errors{kind:d}", "", "", kind, None, Traits())
    for state in (1, 2):
        yield SeriesInfo("cpu", "", "", Kind.COUNTER, None, Traits(f'mode="{state}"', subject=state, reporter=host + 1))
    for bound in _BOUNDS[2:]:
        yield SeriesInfo("scraped", "_bucket", "", Kind.COUNTER, bound, Traits())
    for kind in (Kind.COUNTER, Kind.DELTA):
        for route in ('route="a"', 'route="b"'):
            verdict = chance.choice(list(Verdict))
            traits = Traits("", True, f'code="{(2, 4, 5)[verdict]}xx"', verdict, route)
            yield SeriesInfo(f"request{kind:d}", "_count", "", kind, None, traits)
            yield SeriesInfo(f"request{kind:d}", "_sum", "", kind, None, Traits(route=route))
            yield SeriesInfo(f"request{kind:d}", "_bucket", "", kind, None, Traits())


def _host_rows(chance, host, rounds):
    """(time of arrival, time, body)."""
    source, is_scraped, offset_us = chance.getrandbits(64), host == 1, chance.randrange(INTERVAL_US)
    every_series = [
        _Series(chance.getrandbits(64), info, chance.choice((1, 1, 1, 6)), chance.choice((0, 0, 0, 25)))
        for info in _infos(chance, host)
    ]
    skew_us = start_us = 0
    for number in range(15 if host == 2 else rounds):
        now_us = START * 10**6 + (number + 50 * (number > rounds - 20)) * INTERVAL_US + offset_us
        if chance.random() < (0.15 if skew_us else 0.02):
            skew_us = 0 if skew_us else chance.choice((-40, -3, 3, 40, 9000)) * INTERVAL_US
        if chance.random() < 0.02:
            start_us = now_us
            for series in every_series:
                series.value, series.buckets = 0.0, {}
        time_us = now_us + skew_us + chance.randrange(INTERVAL_US // 5)
        due = [each for each in every_series if number >= each.since and number % each.every == 0]
        points = [
            (each.id, encode(each.info), start_us, each.next_value(chance)) for each in due if chance.random() < 0.95
        ]
        for delay in chance.choices(([0], [5], [0, 1]), (30, 1, 1))[0]:
            for part in [[point] for point in points] if is_scraped else [points]:
                yield now_us + delay * INTERVAL_US, time_us, HEADERS[not skew_us] + encode((source, {}, part))


def unruly_rows(seed, rounds=100):
    chance = random.Random(seed)
    arrivals = sorted((row for host in range(3) for row in _host_rows(chance, host, rounds)), key=lambda row: row[0])
    return join_rows([("default/shop", time_us, body) for _, time_us, body in arrivals], range(len(arrivals)))[0]
