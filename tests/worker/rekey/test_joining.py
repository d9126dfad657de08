import random
from dataclasses import replace

import pytest

from tests.support import encoders
from tests.support.fleet import fleet, only_the_incident
from tests.support.offline import Offline
from worker.detection import metric_names
from worker.rekey.joining import join_rows
from worker.rekey.packs import Packer, Source, decode_pack, decode_rows


def rows_of(records, **settings):
    splitter = Offline(**settings).splitter
    return [row for record in records for row in splitter.split("metrics", None, record, -1)]


def joined_in_fetches(rows, seed):
    size = random.Random(seed).randrange(5, 200)
    fetches = (rows[start : start + size] for start in range(0, len(rows), size))
    return [row for fetch in fetches for row in join_rows(fetch, list(range(len(fetch))))[0]]


def troubled(reports, seed):
    """Wrong clocks that come and go, on one host or on all, with repeats and stragglers."""
    chance, offsets = random.Random(seed), {}
    for report in reports:
        if chance.random() < 0.01:
            hosts = chance.choice([[report.host], ["host-0", "host-1", "host-2"]])
            offsets |= dict.fromkeys(hosts, chance.choice([0, 0, 0, 3600, -3600, 45]))
        shifted = replace(report, time=report.time + offsets.get(report.host, 0) - 70 * (chance.random() < 0.03))
        yield from [shifted] * (1 + (chance.random() < 0.03))


def test_a_scrape_becomes_one_row_and_gives_the_same_event():
    rows = rows_of(record for step in fleet() for report in step for record in encoders.prometheus(report))
    joined, offsets = join_rows(rows, list(range(len(rows))))
    assert offsets == list(range(0, len(rows), 4))
    assert metric_names(joined[0][2]) == ["cpu", "latency", "memory", "requests_total"]
    assert only_the_incident(Offline().apply(joined).events)


@pytest.mark.parametrize("seed", range(12))
def test_where_fetches_end_reaches_neither_the_state_nor_the_counts(seed):
    settings = {"detectors": [{"name": "default", "labels": ["instance"] * (seed % 2)}]}
    reports = troubled((report for step in fleet(hosts=1 + seed % 3) for report in step), seed)
    rows = rows_of((record for report in reports for record in encoders.prometheus(report)), **settings)
    joined = joined_in_fetches(rows, seed)
    assert len(joined) < len(rows) / 2
    apart, together = Offline(**settings).apply(rows), Offline(**settings).apply(joined)
    assert together.key.to_bytes() == apart.key.to_bytes()
    assert (together.samples, together.events) == (apart.samples, apart.events)
    assert together.rejects == apart.rejects != {}
    assert together.pipeline.counts.points == len(rows)


def test_a_long_scrape_is_cut_into_several_rows():
    report = encoders.Report("shop", encoders.START, {f"m{index:03d}": 1.0 for index in range(201)})
    joined, offsets = join_rows(rows_of(encoders.prometheus(report)), list(range(201)))
    assert offsets == [0, 100, 200]
    assert [name for _, _, body in joined for name in metric_names(body)] == list(report.gauges)


@pytest.mark.parametrize("encode", [encoders.native, encoders.otlp_proto])
def test_whole_samples_and_rows_of_several_points_stay_apart(encode):
    rows = rows_of(encode(next(fleet())[0]) * 3)
    assert join_rows(rows, [0, 1, 2]) == (rows, [0, 1, 2])


def test_a_stored_row_of_separate_points_opens():
    body = bytes.fromhex(
        "020293cf25a72f53be313424809294cff758e5aaa2e9905dc40995a3637075a0a003c000cb3fe0000000000000"
        "94cf5c10428d13892430c40995a36d656da0a003c000cb4000000000000000"
    )
    rows = [("default/shop", (encoders.START + 10 * step) * 1_000_000, body) for step in range(3)]
    assert Offline().apply(rows).flush().values == [{"cpu": 0.5, "mem": 2.0}] * 3


def test_a_scrape_is_joined_behind_a_native_record():
    report = next(fleet())[0]
    packer = Packer(Source("metrics", 0), 1)
    packer.rows = rows_of([*encoders.native(report), *encoders.prometheus(report)])
    packer.offsets, packer.record_times_ms = list(range(5)), [0]
    ((_, pack),) = packer.drain(5)
    assert decode_rows(decode_pack(pack)[1]).offsets == [0, 1]
