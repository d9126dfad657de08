"""The compiled kernel gives what its functions give as plain Python, wherever its records lie."""

import math
import sys
from itertools import product

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riocpd_core import CorruptStateError
from tests.support.encoders import START
from tests.support.offline import Offline
from tests.support.unruly import unruly_rows
from worker.assembly.kernel.entries import Kernel
from worker.assembly.kernel.rows import UNKNOWN
from worker.assembly.kernel.totals import exact_sum
from worker.detection.saved import SavedKey
from worker.model.points import HEADERS, Kind, SeriesInfo, Traits, encode
from worker.model.rows import REJECT_REASONS


class PointByPoint(Kernel):
    """Nothing is compiled, and no row goes the short way."""

    def __init__(self):
        self.take_row = lambda key, body, time_us, taken: (UNKNOWN, -1, taken, 0)


def outcome(rows, reload_every=0):
    run, samples = Offline(), []
    for number, row in enumerate(rows, 1):
        run.reload = reload_every and number % reload_every == 0
        samples.append(run.apply([row]).pipeline.counts.samples)
    return samples, run.flush().samples, run.rejects, run.pipeline.counts.points, run.key.to_bytes()


@pytest.mark.parametrize("seed", range(4))
def test_compiled_rows_give_the_samples_of_plain_points_at_the_same_moments(seed, monkeypatch):
    rows = unruly_rows(seed)
    compiled = outcome(rows)
    assert compiled[0][-1] > 70
    assert compiled[2]["late"] and compiled[2]["repeated"]
    assert outcome(rows, reload_every=7) == compiled
    monkeypatch.setattr("worker.assembly.table.load_kernel", PointByPoint)
    assert outcome(rows) == compiled


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([1.0, -1.0, 2.0**-53, 2.0**-106, 1e16]), min_size=1))
def test_a_total_is_rounded_once(values):
    assert exact_sum(list(values)) == math.fsum(values)


def row(step, *points):
    return "default/shop", (START + 10 * step) * 10**6, HEADERS[1] + encode((7, {"team": "shop"}, points))


def info(role="", kind=Kind.GAUGE):
    return encode(SeriesInfo("latency", role, "", kind, None, Traits()))


def test_a_total_that_overflows_is_missing():
    rows = [row(step, (1, info(), 0, 1e308 if step == 9 else 1.0), (2, info(), 0, 1e308)) for step in range(12)]
    assert [time - START for time in Offline().apply(rows).flush().times] == [*range(0, 90, 10), 100, 110]


def test_buckets_may_come_in_any_order_and_numbers_in_any_form():
    def samples(buckets, number):
        rows = [row(step, (1, info("_bucket", Kind.DELTA), 0, buckets), (2, info(), 0, number)) for step in range(9)]
        return Offline().apply(rows).flush().values

    usual = samples({1.0: 0.0, 2.0: 3.0, 4.0: 1.0}, 5.0)
    assert usual[-1]["latency"] == 5 and 2 < usual[-1]["latency:p95"] < 4
    assert samples({4.0: 1, 1: 0.0, 2.0: 3.0}, 5) == usual


def test_a_number_for_a_histogram_is_malformed_and_so_is_the_reverse():
    rows = [row(step, (1, info("_bucket", Kind.DELTA), 0, 1.0), (2, info(), 0, {1.0: 1.0})) for step in range(3)]
    assert Offline().apply(rows).rejects == {"malformed": 6}


def test_a_damaged_row_of_known_series_is_refused_or_taken_like_any_other():
    points = (1, info("_bucket", Kind.COUNTER), 5, {1.0: 0.0, 2.0: 3.0}), (2**63 + 2, info(), 0, 1.5)
    warm = Offline().apply([row(step, *points) for step in range(9)]).key.to_bytes()
    stream, time_us, body = row(9, *points)
    flipped = (
        body[:at] + bytes([body[at] ^ bit]) + body[at + 1 :] for at, bit in product(range(1, len(body)), (1, 16, 128))
    )
    run = Offline()
    for damaged in (*flipped, *(body[:length] for length in range(1, len(body))), body + b"\0"):
        run.keys[stream] = run.pipeline.load(stream, warm)
        before = run.rejects["malformed"]
        run.apply([(stream, time_us, damaged), row(10, *points), row(11, *points)])
        assert run.pipeline.load(stream, saved := run.key.to_bytes()).to_bytes() == saved
        assert len(damaged) == len(body) or run.rejects["malformed"] == before + 1
    assert set(run.rejects) <= set(REJECT_REASONS)


@pytest.mark.parametrize("wrong", [{"reach": 300}, {"time_us": 2**63}, {"id": -1}, {"pending": [(1, {1.0: 1.0}, 0)]}])
def test_a_stored_series_that_its_record_cannot_hold_is_damaged(wrong):
    run = Offline().apply(row(step, (1, info(), 0, 1.0)) for step in range(9))
    data = run.key.to_bytes()
    saved = msgspec.msgpack.decode(data[1:], type=SavedKey)
    series = saved.assembler.metrics[0].series
    series[0] = msgspec.structs.replace(series[0], **wrong)
    with pytest.raises(CorruptStateError, match="a series of a key is damaged"):
        run.pipeline.load("default/shop", data[:1] + msgspec.msgpack.encode(saved))


def test_series_that_come_and_go_leave_the_others_and_no_memory_behind():
    def points(step):
        brief = [(1000 * step + number, info("_count", Kind.DELTA), 0, 1.0) for number in range(1, 30)]
        return (1, info(), 0, float(step)), *brief

    run = Offline().apply(row(step, *points(step)) for step in range(1, 50))
    early = run.key._assembler.memory_bytes
    run.apply(row(step, *points(step)) for step in range(50, 250)).flush()
    assert run.column("latency") == list(range(1, 250))
    assert run.column("latency_count:rate") == [pytest.approx(2.9)] * 249
    assert run.key._assembler.memory_bytes < 1.5 * early


def test_room_for_the_points_of_a_long_wait_is_given_back_at_a_checkpoint():
    gauges = [(number, info(), 0, 1.0) for number in range(50)]
    run = Offline().apply(
        (stream, START * 10**6 + step * 10**6, body) for step in range(200) for stream, _, body in [row(0, *gauges)]
    )
    before = run.key._assembler.memory_bytes
    run.key.to_bytes()
    assert run.key._assembler.memory_bytes < before / 2


def test_a_row_that_the_kernel_leaves_to_python_is_not_held_on_to():
    rows = [row(step, (1, info("_bucket", Kind.DELTA), 0, {2.0: 1.0, 1.0: 1.0})) for step in range(3)]
    before = [sys.getrefcount(each[2]) for each in rows]
    Offline().apply(rows)
    assert [sys.getrefcount(each[2]) for each in rows] == before


def test_a_key_that_has_lost_most_of_its_series_is_small_again():
    many = [(number, info(), 0, 1.0) for number in range(2000)]
    run = Offline().apply(row(step, *many[: 2000 if step < 8 else 1]) for step in range(150))
    reloaded = run.pipeline.load("default/shop", run.key.to_bytes())
    assert run.key.memory_bytes <= reloaded.memory_bytes
