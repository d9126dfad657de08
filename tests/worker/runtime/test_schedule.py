import pytest

from worker.runtime.schedule import Schedule
from worker.settings.kafka import StateSettings

LARGE = 30 << 20


def checkpoints(unsaved_bytes=LARGE, busy=0.0, share=1.0, **settings):
    """Their moments in 15 minutes, for one of eight partitions of a worker that detects for a `busy` part of it."""
    schedule, moments = Schedule(StateSettings(**settings), share), []
    schedule.note_checkpoint(0)
    for now in range(1, 901):
        schedule.note_work(busy / 8, partitions=8)
        if now >= schedule.review_at:
            if schedule.needs_checkpoint(now, unsaved_bytes):
                moments.append(now)
                schedule.note_checkpoint(now)
            else:
                schedule.note_review(now)
                assert schedule.review_at <= now + 30
    return moments


def test_a_large_state_with_little_input_waits_for_the_interval():
    assert checkpoints(busy=0.02) == [300, 600, 900]


def test_a_small_state_is_stored_at_each_review():
    assert checkpoints(unsaved_bytes=1 << 20) == list(range(30, 901, 30))


def test_a_busy_worker_leaves_no_more_to_replay_than_the_limit():
    assert checkpoints(busy=0.5, max_replay=16) == list(range(32, 901, 32))


@pytest.mark.parametrize("setting", ["checkpoint_interval", "key_ttl"])
@pytest.mark.parametrize("seconds", [3, 100])
def test_a_shorter_interval_is_kept(setting, seconds):
    assert checkpoints(**{setting: seconds}) == list(range(seconds, 901, seconds))


def test_partitions_take_turns():
    assert checkpoints(share=0.25) == [75, 375, 675]
    assert checkpoints(share=0.25, busy=0.5, max_replay=16)[:3] == [8, 40, 72]
