"""Keys whose series report at different rates, where most series are passed over in most intervals."""

import random

import pytest

from tests.support.encoders import START
from tests.support.offline import Offline
from worker.assembly import attendance
from worker.assembly.metric import Metric


def unruly_lines(seed, seconds=400):
    """Gauges and counters of two hosts. Slow ones jitter, come out of turn, and stay away for a while."""
    chance, lines = random.Random(seed), []
    series = [
        (f"m{number // 2},service=shop,host=h{number % 2}", chance.choice((1, 5, 20, 60))) for number in range(16)
    ]
    series += [(f"quick{number},service=shop,host=h0", 1) for number in range(20)]
    away_from = [chance.randrange(seconds * 2) for _ in series]
    for second in range(seconds):
        for number, (head, period) in enumerate(series):
            if (second % period == 0 or chance.random() < 0.01) and not 0 <= second - away_from[number] < 100:
                field = f"counter={second * 3 + number}" if number % 4 < 2 else f"gauge={chance.random():.3f}"
                lines.append(f"{head} {field} {(START + second) * 1000 + chance.randrange(200)}000000".encode())
    return lines


def samples_after_each_line(lines):
    run = Offline()
    return [run.feed([line]).pipeline.counts.samples for line in lines], run.samples, run.key.to_bytes()


@pytest.mark.parametrize("seed", range(4))
def test_passing_over_idle_series_changes_no_sample_and_not_when_it_closes(seed, monkeypatch):
    lines = unruly_lines(seed)
    quick = samples_after_each_line(lines)
    assert quick[0][-1] > 350
    monkeypatch.setattr(attendance, "_rests_until", lambda *_: 0)
    monkeypatch.setattr("worker.assembly.roll.Roll.due", lambda roll, _: dict.fromkeys(roll._places))
    assert samples_after_each_line(lines) == quick


def test_a_slow_series_is_looked_at_about_once_for_each_of_its_points(monkeypatch):
    looks = []

    def counted(function):
        return lambda *arguments: looks.append(None) or function(*arguments)

    monkeypatch.setattr(Metric, "value", counted(Metric.value))
    monkeypatch.setattr(attendance, "_has_reported", counted(attendance._has_reported))
    lines = [
        f"m{number},service=shop,host=h gauge={second % 7} {START + second}000000000".encode()
        for second in range(1200)
        for number in range(1 if second % 60 else 100)
    ]
    assert len(Offline().feed(lines).values) > 1150
    assert len(looks) < 8 * len(lines)  # Every series in every interval would be 75 times.
