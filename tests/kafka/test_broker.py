"""`riocpd broker`, as a user runs it."""

import re
import signal
import socket

import psutil

from tests.support.commands import has_ended
from tests.support.kafka import Kafka, send
from tests.support.waiting import wait_until


def started(command):
    address = command.wait_for(lambda: re.search(r"^ready (127\.0\.0\.1:\d+)$", command.output(), re.M), "ready", 240)
    (java,) = [child for child in psutil.Process(command.process.pid).children() if child.name() == "java"]
    return address[1], java


def test_keeps_transactions_across_a_restart_and_leaves_no_java_behind(start, tmp_path):
    data_dir = tmp_path / "dätä \\ dir"
    first = start("broker", "--port", 0, "--data-dir", data_dir)
    address, java = started(first)
    listening = [c.laddr.ip for c in java.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == ["127.0.0.1"] * 2

    kafka = Kafka(address)
    topic = kafka.topic()
    producer = kafka.producer({"transactional.id": "test"})
    producer.init_transactions()
    for value, finish in (("aborted", producer.abort_transaction), ("committed", producer.commit_transaction)):
        producer.begin_transaction()
        send(producer, topic, value)
        producer.flush()
        finish()

    rival = start("broker", "--port", 0, "--data-dir", data_dir)
    assert rival.wait_exit() == 1
    assert rival.output() == f"riocpd: another broker is using {data_dir}; give each its own --data-dir\n"

    first.process.send_signal(signal.SIGINT)
    assert first.wait_exit() == 0
    assert has_ended(java)

    second = start("broker", "--port", address.split(":")[1], "--data-dir", data_dir)
    _, java = started(second)
    assert [record.value for record in kafka.read(topic, at_least=1)] == [b"committed"]
    second.process.kill()
    wait_until(lambda: has_ended(java), "Java to follow its killed parent")


def test_a_busy_port_gets_one_line(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        broker = start("broker", "--port", port)
        assert broker.wait_exit() == 1
    expected = f"riocpd: cannot listen on 127.0.0.1:{port}: address already in use; choose another with --port\n"
    assert broker.output() == expected
