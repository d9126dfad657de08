"""A key that an earlier release stored goes on, warm, and gains the metrics that are new since."""

import random
from pathlib import Path

import msgspec
import pytest

from tests.support.encoders import START, Report, otlp_proto
from tests.support.fleet import INTERVAL, step_of
from tests.support.offline import Offline
from tests.support.shop import FAULT, Shop, pages
from tests.support.unruly import unruly_rows

UPGRADE = FAULT - 20
STORED = Path(__file__).parent / "fixtures" / "shop-v1.state"
"""After the `records` of the steps before `UPGRADE`."""


def records():
    """(step, record). Errors are usual, two replicas report their host's CPU, and every route is slow from `FAULT`."""
    shop = Shop(failing=lambda step, route: 0.05, milliseconds=lambda step, route: 60 if step >= FAULT else 20)
    chance, cpu = random.Random(0), 0.0
    for index, request in enumerate(shop.records()):
        step, replica = divmod(index, 2)
        cpu += 0 if replica else chance.gauss(5, 0.1)
        yield step, request
        (host,) = otlp_proto(Report("shop", START + INTERVAL * step, {}, {"system.cpu.time": cpu}, host=""))
        yield step, host.replace(b"host.name", b"replica.%d" % replica)


def test_a_stored_key_stays_warm_and_pages_only_for_the_fault():
    offline = Offline()
    key = offline.keys["default/shop"] = offline.pipeline.load("default/shop", STORED.read_bytes())
    names = key.detector.names
    assert key.status == "active"
    offline.feed(record for step, record in records() if step >= UPGRADE)
    assert [step_of(time) for time in offline.times] == list(range(UPGRADE - 4, FAULT + 19))
    assert all(values.keys() >= set(names) for values in offline.values)
    assert 'http.server.duration:rate{http.status_code="5xx"}' in offline.values[-1]
    assert round(offline.values[-1]["system.cpu.time:rate"], 1) == 0.5
    ((delay, _, name),) = pages(offline)
    assert (0 <= delay <= 10, name in names) == (True, True)
    assert (offline.rejects, offline.pipeline.counts.restarts) == ({}, {})


def test_state_of_version_2_opens_whole_and_goes_on():
    stored, rows = STORED.with_name("unruly-v2.state").read_bytes(), unruly_rows(0)
    offline, unbroken = Offline(), Offline().apply(rows).flush()
    key = offline.keys["default/shop"] = offline.pipeline.load("default/shop", stored)
    before, after = (msgspec.msgpack.decode(data[1:]) for data in (stored, key.to_bytes()))
    assert after == before
    later = offline.apply(rows[len(rows) // 2 :]).flush().values
    assert len(later) > 30
    assert later == [pytest.approx(values) for values in unbroken.values[-len(later) :]]
