"""The router when Kafka goes away. The broker is the test's own."""

import pytest

from tests.support.events import make_event
from tests.support.kafka import Kafka
from worker.localkafka import local_broker


@pytest.fixture
def node():
    with local_broker() as node:
        yield node


@pytest.fixture
def kafka(node):
    return Kafka(node.address)


def test_the_router_outlasts_a_short_outage_and_exits_in_a_long_one(node, settings, start_router, publish, recorder):
    server = recorder()
    receivers = {"hook": {"type": "webhook", "url": server.url}}
    timeouts = settings["timeouts"] | {"connect": 3}
    patient = start_router(receivers, timeouts=timeouts)
    stopped = start_router(receivers, timeouts=timeouts, group="stopped")
    impatient = start_router(receivers, timeouts=timeouts | {"stall": 8}, group="impatient")

    node.kill()
    assert stopped.stop(patience_seconds=15) == 0
    patient.wait_for(lambda: patient.get("/readyz")[0] == 503, "/readyz to fail")
    impatient.wait_for(lambda: impatient.get("/healthz")[0] == 503, "/healthz to fail")
    assert impatient.wait_exit() == 1
    assert impatient.output().splitlines()[-1].startswith("riocpd: ")
    assert "Traceback" not in impatient.output() + stopped.output()

    node.launch()
    node.wait_until_ready()
    event = make_event()
    publish(event)
    assert [request.json()["id"] for request in server.wait_requests(1)] == [event.id]
    patient.wait_ready()
