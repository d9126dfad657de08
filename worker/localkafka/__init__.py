"""A real Apache Kafka on loopback, without Docker, for trying and testing riocpd."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from worker.localkafka.errors import LocalKafkaError
from worker.localkafka.node import KafkaNode
from worker.locks import exclusive

__all__ = ["KafkaNode", "LocalKafkaError", "local_broker"]


@contextmanager
def local_broker(port: int = 0, data_dir: Path | None = None) -> Iterator[KafkaNode]:
    """A one-node cluster that is ready to serve. Without `data_dir`, its data is deleted when it stops."""
    with ExitStack() as stack:
        directory = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="riocpd-kafka-")))
        node = KafkaNode(directory, port)
        if "," in str(directory.absolute()):
            raise LocalKafkaError(f"Kafka cannot keep its data in a path with a comma: {directory.absolute()}")
        stack.enter_context(exclusive(directory, "broker"))
        stack.callback(node.kill)
        node.launch()
        node.wait_until_ready()
        if data_dir:
            stack.callback(node.stop)
        yield node
