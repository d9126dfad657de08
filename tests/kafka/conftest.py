"""Fixtures for tests on a real Apache Kafka. Set TEST_KAFKA_BROKERS to use a broker that is already running."""

import os

import pytest

from tests.support.commands import Command
from tests.support.kafka import Kafka
from worker.detection.preload import load_point_kernels
from worker.localkafka import local_broker

_SHOWN_CHARACTERS = 8000


@pytest.fixture(scope="session")
def brokers():
    """HOST:PORT of the broker that the tests share."""
    load_point_kernels()  # After a change to them, or else each worker would compile them against the clock.
    if address := os.environ.get("TEST_KAFKA_BROKERS"):
        yield address
    else:
        with local_broker() as node:
            yield node.address


@pytest.fixture
def kafka(brokers):
    client = Kafka(brokers)
    yield client
    client.delete_own_topics()


@pytest.fixture
def start(tmp_path):
    """Starts `riocpd ARGUMENTS` as a `Command`. It is killed after the test, and a failure shows its output."""
    commands = []

    def start_command(*arguments, **options):
        commands.append(Command(tmp_path / f"command-{len(commands)}", *arguments, **options))
        return commands[-1]

    yield start_command
    for command in commands:
        command.kill()
        print(f"--- riocpd {' '.join(command.arguments)}\n{command.output()[-_SHOWN_CHARACTERS:]}")


@pytest.fixture
def start_worker(kafka, start):
    """Starts `riocpd run` and waits until it is ready. Pass a stopped worker's `.settings` to restart it."""
    # Asking for `kafka` first makes the workers end before their topics are deleted.
    return lambda settings, **options: start("run", settings=settings, **options).wait_ready()
