"""Named detectors."""

import pytest

from riocpd_core import ConfigError
from riocpd_core.simulation import Fault, simulate_service
from tests.support.encoders import START, prometheus_sample, to_json
from tests.support.offline import Offline
from worker.settings import load_settings

POINTS = [
    ("cpu", {"job": "shop", "env": "prod", "pod": "a"}, 1),
    ("cpu", {"job": "shop", "env": "prod", "pod": "b"}, 3),
    ("cpu", {"job": "shop", "env": "dev", "pod": "c"}, 8),
    ("go_threads", {"job": "shop", "env": "prod", "pod": "a", "code": "500"}, 9),
]


def samples(*detectors, **settings):
    offline = Offline(detectors=detectors, **settings)
    offline.feed(prometheus_sample(name, labels, START, value) for name, labels, value in POINTS).flush()
    return {stream: each[0][1] for stream, each in offline.samples.items()}


@pytest.mark.parametrize(
    ("detector", "expected"),
    [
        ({}, {"d/shop": {"cpu": 4, "go_threads": 9}}),
        ({"metrics": "go_*"}, {"d/shop": {"go_threads": 9}}),
        ({"metrics": "!go_*", "match": {"env": "prod"}}, {"d/shop": {"cpu": 2}}),
        ({"match": {"env": "!prod"}}, {"d/shop": {"cpu": 8}}),
        ({"match": {"code": [500, "4*"]}}, {"d/shop": {"go_threads": 9}}),
        ({"metrics": "cpu", "key": ["env", "job"]}, {"d/prod/shop": {"cpu": 2}, "d/dev/shop": {"cpu": 8}}),
        ({"metrics": "cpu", "by": "env"}, {"d/shop": {'cpu{env="prod"}': 2, 'cpu{env="dev"}': 8}}),
        ({"key": "absent"}, {}),
    ],
)
def test_selection_and_grouping(detector, expected):
    assert samples({"name": "d", **detector}) == expected


def test_detectors_run_side_by_side_on_their_own_topics():
    detectors = [{"name": "a", "metrics": "cpu"}, {"name": "b", "key": "code"}, {"name": "c", "topics": "other"}]
    assert samples(*detectors, topics=["metrics", "other"]) == {"a/shop": {"cpu": 4}, "b/500": {"go_threads": 9}}


def native_incident(labels):
    simulation = simulate_service(240, [Fault(200, "level", "cpu")], seed=1)
    for step, sample in enumerate(simulation.samples()):
        yield to_json({"key": "shop", "timestamp": START + 10 * step, "metrics": sample, "labels": labels})


def test_native_records_under_named_detectors():
    detectors = [
        {"name": "all"},
        {"name": "cpu", "metrics": "cpu", "labels": "team", "match": {"key": "sh*"}},
        {"name": "rest", "metrics": "!cpu"},
        {"name": "dev", "match": {"env": "dev"}},
        {"name": "regrouped", "key": "team", "labels": ["env", "absent"]},
    ]
    offline = Offline(detectors=detectors).feed(native_incident({"team": "web", "env": "prod"})).flush()
    assert {(event.detector, event.key): event.labels for event in offline.events} == {
        ("all", "shop"): {"env": "prod", "team": "web"},
        ("cpu", "shop"): {"team": "web"},
        ("regrouped", "web"): {"env": "prod"},
    }
    assert offline.keys["cpu/shop"].detector.names == ("cpu",)
    assert "dev/shop" not in offline.keys


def test_whole_samples_go_in_blocks_unless_a_detector_regroups_them():
    splitter = Offline(
        detectors=[{"name": "a", "metrics": "cpu"}, {"name": "b", "metrics": "io", "interval": 60}]
    ).splitter
    assert splitter.sample_streams("metrics", "shop", ["cpu"], {}) == ["a/shop"]
    assert splitter.sample_streams("metrics", "shop", ["cpu", "io"], {}) is None


def test_a_point_from_elsewhere_joins_those_from_records():
    offline = Offline().feed([prometheus_sample("cpu", {"job": "shop", "pod": "a"}, START, 1)])
    offline.apply(offline.splitter.split_point("", "cpu", {"job": "shop", "pod": "b"}, START * 10**6, 3))
    assert offline.flush().values == [{"cpu": 2}]


def test_own_detector_settings_override_only_what_they_name():
    settings = Offline(detector={"window": 30, "lag": 2}, detectors=[{"name": "d", "detector": {"lag": 1}}]).settings
    config = settings.detectors[0].detector_config(settings.detector)
    assert (config.window, config.lag) == (30, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detectors: [{name: a, detector: {windw: 3}}]", r"unknown setting detectors\.0\.detector\.windw"),
        ("detectors: [{name: a, detector: {window: 1}}]", "window must be"),
        ("detectors: [{name: a, aggregate: median}]", r"detectors\.0\.aggregate"),
        ("detectors: [{name: a}, {name: a}]", "two are named 'a'"),
        ("detectors: [{name: a, topics: other}]", "'other', which is not in topics"),
        ("topics: [{name: a, format: vector, fields: {}}]", "fields apply to format json"),
        ("topics: [{name: a, fields: {name: x}}]", "both name and value"),
    ],
)
def test_wrong_settings_are_named(tmp_path, text, message):
    (tmp_path / "riocpd.yaml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        Offline(**load_settings(tmp_path / "riocpd.yaml").model_dump(include={"topics", "detectors"}))
