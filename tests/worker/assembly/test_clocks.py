"""Points are aligned by event time, whatever single hosts do."""

import random
from dataclasses import replace

import pytest

from tests.support.encoders import START, Report, line_protocol, otlp_proto, prometheus, vector
from tests.support.fleet import INCIDENT, INTERVAL, fleet, only_the_incident, step_of
from tests.support.offline import Offline

HOUR, CENTURY = 3600, 100 * 365 * 86400


def records(steps, encode=prometheus):
    return [record for reports in steps for report in reports for record in encode(report)]


def skewed(steps, offset, first=0, last=10**6, hosts=("host-1",)):
    return [
        [
            replace(each, time=each.time + offset) if each.host in hosts and first <= step <= last else each
            for each in reports
        ]
        for step, reports in enumerate(steps)
    ]


def run(steps, encode=prometheus, **settings):
    return Offline(**settings).feed(records(steps, encode))


def keeps_up(offline):
    return 390 <= step_of(offline.times[-1]) < 400 and offline.key.status == "active"


def test_a_sample_waits_for_a_grace_that_is_set_and_no_longer():
    offline = run(fleet(steps=50), detectors=[{"name": "d", "grace": "30s"}])
    assert [step_of(time) for time in offline.times] == list(range(46))
    assert offline.key.interval_us == INTERVAL * 1_000_000


def test_disorder_within_the_grace_changes_nothing():
    reports = [report for step in fleet() for report in step]
    delays = random.Random(1)
    shuffled = sorted(reports, key=lambda report: report.time + delays.uniform(0, 30) * (report.time > START + 60))
    in_order, disordered = run([reports]).flush(), run([shuffled]).flush()
    assert disordered.samples == in_order.samples
    assert not disordered.rejects


def test_the_order_of_equal_times_does_not_reach_the_state():
    def state(seed):
        steps = [records([step], prometheus) for step in fleet(steps=60)]
        for step in steps:
            random.Random(seed).shuffle(step)
        return Offline().feed(record for step in steps for record in step).key.to_bytes()

    assert len({state(seed) for seed in range(6)}) == 1


def test_late_and_repeated_points_are_counted_and_change_nothing():
    steps = list(fleet(steps=60))
    with_extras = [*steps[:40], [steps[10][0], steps[39][0]], *steps[40:]]
    offline = run(with_extras)
    assert offline.rejects == {"late": 4, "repeated": 4}
    assert offline.samples == run(steps).samples


@pytest.mark.parametrize("hosts", [2, 3])
@pytest.mark.parametrize("offset", [-CENTURY // 2, -200, 45, 200, CENTURY])
@pytest.mark.parametrize(("first", "last"), [(180, 180), (180, 220), (180, 10**6)])
def test_a_host_whose_clock_goes_wrong(hosts, offset, first, last):
    offline = run(skewed(fleet(hosts), offset, first, last))
    # With half of its hosts gone for good a key really is noisier, which may be reported: see docs/samples.md.
    loses_half = hosts == 2 and last > INCIDENT
    assert only_the_incident(offline.events[-1:] if loses_half else offline.events)
    assert keeps_up(offline)
    assert len(offline.times) >= 390


@pytest.mark.parametrize("offset", [-HOUR, CENTURY])
@pytest.mark.parametrize("host", ["host-0", "host-2"])
def test_a_host_that_was_always_wrong_is_left_out_and_counted(offset, host):
    offline = run(skewed(fleet(), offset, hosts=[host]))
    without = run([each for each in reports if each.host != host] for reports in fleet())
    assert offline.samples == without.samples
    assert offline.rejects["late" if offset < 0 else "time_jump"] > 380 * 4


@pytest.mark.parametrize("offset", [-HOUR, HOUR])
@pytest.mark.parametrize("host", ["host-0", "host-1"])
def test_the_time_of_the_record_settles_which_of_two_hosts_is_right(offset, host):
    offline = Offline()
    for step, reports in enumerate(skewed(fleet(2), offset, hosts=[host])):
        offline.feed(records([reports]), record_time_ms=(START + step * INTERVAL + 1) * 1000)
    assert only_the_incident(offline.events)


def test_two_hosts_with_nothing_to_choose_between_them_follow_the_earlier():
    assert only_the_incident(run(skewed(fleet(2), HOUR)).events)


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 19), (180, 180), (180, 183), (180, 199)])
def test_a_lone_host_comes_back_from_the_future(first, last):
    steps = skewed(fleet(1), CENTURY, first, last, ["host-0"])
    offline = run(steps)
    assert only_the_incident(offline.events)
    assert keeps_up(offline)
    samples = len(offline.times)
    assert len(offline.feed(records(steps)).times) == samples


def test_the_majority_takes_the_key_back_from_a_wrong_host_that_outlasted_it():
    steps = [
        [each for each in reports if each.host == "host-1" or not 150 <= step < 200]
        for step, reports in enumerate(skewed(fleet(), CENTURY))
    ]
    offline = run(steps)
    assert keeps_up(offline)
    assert only_the_incident(offline.events[-1:])


@pytest.mark.parametrize("hosts", [2, 3])
def test_a_host_that_goes_quiet_stalls_nothing(hosts):
    offline = run(fleet(hosts, serving=lambda step: range(hosts if step < 200 else hosts - 1), incident=None))
    assert keeps_up(offline)
    assert not offline.rejects


@pytest.mark.parametrize("gap", [100, HOUR, 365 * 86400])
@pytest.mark.parametrize("hosts", [1, 3])
def test_a_real_gap_loses_nothing(gap, hosts):
    steps = skewed(fleet(hosts), gap, 200, hosts=[f"host-{number}" for number in range(hosts)])
    offline = run(steps).flush()
    assert len(offline.times) == 400
    assert not offline.rejects
    assert [event.metrics[0].name for event in offline.events] == ["latency"]
    assert len(offline.feed(records(steps)).flush().times) == 400


@pytest.mark.parametrize("phase", [0, 2.5, 5, 7.5])
def test_jitter_across_the_edge_of_an_interval_gives_each_scrape_one_sample(phase):
    jitter = random.Random(2)
    reports = [
        Report("shop", START + step * 10 + phase + jitter.uniform(-0.9, 0.9), {"n": step % 7}) for step in range(200)
    ]
    offline = run([reports], line_protocol).flush()
    assert offline.column("n") == [step % 7 for step in range(200)]


@pytest.mark.parametrize("seconds", [1, 4, 15, 25, 60, 300])
def test_the_interval_is_found_under_jitter(seconds):
    jitter = random.Random(3)
    reports = [Report("shop", START + (step + jitter.uniform(-0.1, 0.1)) * seconds, {"n": 1.0}) for step in range(10)]
    assert run([reports], otlp_proto).key.interval_us == seconds * 1_000_000


@pytest.mark.parametrize(
    ("periods", "flush"), [([1] * 4, 10), ([10] * 2, 30), ([60] * 7, 5), ([1, 60, 60], 10), ([10, 300, 300, 300], 10)]
)
def test_hosts_that_scrape_and_flush_out_of_step_lose_no_point(periods, flush):
    chance = random.Random(4)
    arrivals = []
    for host, period in enumerate(periods):
        scrape_phase, flush_phase = chance.uniform(0, period), chance.uniform(0, flush)
        for step in range(240 * min(periods) // period):
            time = START + scrape_phase + (step + chance.uniform(-0.05, 0.05)) * period
            report = Report("shop", time, {}, {"jobs_total": time - START}, f"host-{host}")
            arrivals.append((time + (flush_phase - time) % flush, host, time, report))
    offline = run([[report for *_, report in sorted(arrivals)]], vector)
    rates = offline.column("jobs_total:rate")
    assert len(rates) > 150
    assert rates[-50:] == pytest.approx([len(periods)] * 50, rel=0.001)
    assert not offline.rejects


def test_a_set_interval_averages_gauges_and_keeps_rates_per_second():
    reports = [Report("shop", START + second, {"n": second % 2}, {"jobs_total": 3 * second}) for second in range(600)]
    offline = run([reports], detectors=[{"name": "slow", "interval": "1m", "grace": "5s"}])
    assert offline.values == [pytest.approx({"n": 0.5, "jobs_total:rate": 3}, abs=0.01)] * 10


@pytest.mark.parametrize("offset", [-HOUR, 200, CENTURY])
def test_saving_after_every_row_changes_nothing(offset):
    steps = skewed(fleet(2, steps=120), offset, 40, 70, ["host-0", "host-1"][: 1 + (offset == CENTURY)])
    straight, reloaded = run(steps), run(steps, reload=True)
    assert reloaded.samples == straight.samples
    assert reloaded.key.to_bytes() == straight.key.to_bytes()
