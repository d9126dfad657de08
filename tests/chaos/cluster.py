"""A local Kafka cluster whose nodes can be stopped and killed."""

from contextlib import contextmanager

from worker.localkafka import KafkaNode
from worker.localkafka.processes import LOOPBACK


@contextmanager
def local_cluster(directory, size):
    """Nodes by id, each both broker and controller."""
    nodes = {number: KafkaNode(directory / f"kafka-{number}") for number in range(1, size + 1)}
    voters = ",".join(f"{number}@{LOOPBACK}:{node.controller_port}" for number, node in nodes.items())
    try:
        for number, node in nodes.items():
            node.properties |= {
                "node.id": number,
                "controller.quorum.voters": voters,
                "auto.create.topics.enable": "false",
                "offsets.topic.replication.factor": size,
                "transaction.state.log.replication.factor": size,
                "transaction.state.log.min.isr": min(size, 2),
                "min.insync.replicas": min(size, 2),
                # Leaders move back to a node that has returned, which is one more disturbance.
                "leader.imbalance.check.interval.seconds": 10,
            }
            node.launch()
        for node in nodes.values():
            node.wait_until_ready()
        yield nodes
    finally:
        for node in nodes.values():
            node.kill()
