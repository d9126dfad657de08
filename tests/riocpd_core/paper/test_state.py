import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from riocpd_core import (
    MAX_METRICS,
    ConfigError,
    CorruptStateError,
    DetectorConfig,
    IncompatibleStateError,
    NewerStateError,
    TooManyMetricsError,
    create_detector,
    load_detector,
)
from riocpd_core.envelope import Envelope
from riocpd_core.paper.limits import check_bounded, fits, largest_state_bytes

CONFIG = DetectorConfig(profile="paper", window=6, lag=2, history=8, threshold=2.5)
NAMES = ("cpu", "latency", "requests")
# Whole numbers from a formula, so that the stream is the same on every machine and numpy release.
VALUES = np.array([[t * t % 17, t * t % 17 + t % 3, 7 * t % 11] for t in range(120)], float)
VALUES[80:, 1] = 5 * VALUES[80:, 2]
# Written by release 0.1.0 after the first 61 rows. Never regenerate it: later releases must keep reading it.
STORED = Path(__file__).parents[1] / "fixtures" / "paper-v1.state"


def test_stored_version_1_resumes():
    fresh, stored = create_detector(CONFIG), load_detector(STORED.read_bytes(), CONFIG)
    assert stored.to_bytes() == STORED.read_bytes()
    assert (stored.names, stored.samples_seen, stored.is_warm) == (NAMES, 61, True)
    fresh.update_many(VALUES[:61], NAMES)
    resumed, expected = (detector.update_many(VALUES[61:], NAMES) for detector in (stored, fresh))
    assert [change.detected_at for change in resumed] == [change.detected_at for change in expected] != []
    assert [change.score for change in resumed] == pytest.approx([change.score for change in expected])


def test_the_threshold_can_change_without_losing_the_state():
    detector = load_detector(STORED.read_bytes(), replace(CONFIG, threshold=9.0))
    detector.update_many(VALUES[61:63], NAMES)
    assert detector.threshold == 9


@pytest.mark.parametrize(("setting", "value"), [("window", 7), ("lag", 1), ("history", None)])
def test_settings_that_shape_the_state_cannot(setting, value):
    with pytest.raises(IncompatibleStateError, match=setting):
        load_detector(STORED.read_bytes(), replace(CONFIG, **{setting: value}))


def test_a_later_version_is_refused():
    with pytest.raises(NewerStateError):
        load_detector(Envelope(b"PAPR", version=2).seal(b"anything"), CONFIG)


COUNT_OFFSETS = {"metrics": 17, "rows": 29, "windows": 37, "distances": 45, "wait": 53}


@pytest.mark.parametrize("count", COUNT_OFFSETS)
@pytest.mark.parametrize("wrong", [0, 9, -1])
def test_a_wrong_count_under_a_sound_checksum_never_reaches_the_kernel(count, wrong):
    envelope = Envelope(b"PAPR", version=1)
    payload = bytearray(envelope.open(STORED.read_bytes())[1])
    struct.pack_into("<i" if count == "metrics" else "<q", payload, COUNT_OFFSETS[count], wrong)
    with pytest.raises(CorruptStateError, match="malformed"):
        load_detector(envelope.seal(payload), CONFIG)


@pytest.mark.parametrize("lag", [1, 4, 50])
def test_the_state_never_passes_its_stated_bound(lag):
    config = replace(CONFIG, lag=lag, threshold=1e9)
    detector, largest = create_detector(config), 0
    for row in np.tile(VALUES, (5, 1)):
        detector.update_many([row], NAMES)
        largest = max(largest, len(detector.to_bytes()))
    assert largest <= largest_state_bytes(config, NAMES) <= largest + 100


def test_the_most_metrics_with_long_names_fit_at_the_defaults():
    assert fits(DetectorConfig(profile="paper"), [f"{index:0256}" for index in range(MAX_METRICS)])


def test_a_sample_whose_state_would_not_fit_is_refused_before_any_row_is_taken():
    detector, values = create_detector(DetectorConfig(profile="paper", history=5_000)), np.ones((2, 30))
    values[0, 3:] = np.nan
    with pytest.raises(TooManyMetricsError, match=r"30 metrics need .* bytes of state"):
        detector.update_many(values, [f"m{index}" for index in range(30)])
    assert (detector.samples_seen, detector.names) == (0, ())


def test_metrics_that_left_make_way_for_new_ones():
    detector = create_detector(DetectorConfig(profile="paper", history=5_000))
    for prefix in "ab":
        detector.update({f"{prefix}{index}": 1.0 for index in range(10)})
    assert detector.names == tuple(f"b{index}" for index in range(10))


def test_an_unbounded_history_cannot_promise_a_bound():
    check_bounded(CONFIG)
    with pytest.raises(ConfigError, match="history"):
        check_bounded(replace(CONFIG, history=None))
