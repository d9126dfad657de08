"""The recipes of docs/inputs.md work, and the reference names every reason and key label."""

import pytest
import yaml

from tests.support import encoders
from tests.support.fleet import INCIDENT, fleet, step_of
from tests.support.offline import Offline
from tests.support.recipes import DOCS, RECIPES
from worker.detection import STUCK_REASONS
from worker.inputs.conventions import KEY_LABELS
from worker.model.rows import REJECT_REASONS


def any_json(report):
    return [
        encoders.to_json(
            {"meta": {"at": report.time, "svc": report.service, "box": report.host}, "stats": report.values}
        )
    ]


PRODUCERS = {
    "OpenTelemetry Collector": (encoders.otlp_proto, "shop"),
    "Telegraf": (encoders.line_protocol, "shop"),
    "prometheus-kafka-adapter": (encoders.prometheus, "shop"),
    "Vector": (encoders.vector, "shop"),
    "Metricbeat": (encoders.metricbeat, "host-0"),
    "Any JSON": (any_json, "shop"),
}


@pytest.mark.parametrize("producer", sorted(RECIPES.keys() | PRODUCERS.keys()))
def test_recipe(producer):
    encode, key = PRODUCERS[producer]
    offline = Offline(**yaml.safe_load(RECIPES[producer][-1]))
    offline.feed(record for (report,) in fleet(1, INCIDENT + 20) for record in encode(report))
    (event,) = offline.events
    assert (event.key, event.metrics[0].name.removeprefix("stats.")) == (key, "latency")
    assert step_of(event.detected_at) >= INCIDENT
    assert not offline.rejects


@pytest.mark.parametrize(
    ("page", "names"), [("formats.md", REJECT_REASONS), ("keys.md", STUCK_REASONS), ("samples.md", KEY_LABELS)]
)
def test_every_name_is_explained(page, names):
    text = (DOCS / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
