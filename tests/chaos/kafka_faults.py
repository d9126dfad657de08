"""Faults of brokers and topics."""

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

from tests.support.kafka import TIMEOUT, send

_OUTAGE_SECONDS = 60
_TINY_MESSAGE_BYTES = 200


def restart_broker(trial):
    node = trial.random.choice(list(trial.nodes.values()))
    node.stop()
    _bring_back(trial, node)


def kill_broker(trial):
    node = trial.random.choice(list(trial.nodes.values()))
    node.kill()
    _bring_back(trial, node)


def outage_of_60_seconds(trial):
    (node,) = trial.nodes.values()
    node.kill()
    trial.sleep(_OUTAGE_SECONDS)
    _bring_back(trial, node)


def lose_leader(trial):
    """Kills the leader of a partition that the workers need, and keeps it down until events flow without it."""
    settings = trial.settings
    topics = [settings.output_topic, settings.changelog_topic, settings.rekey_topic, settings.topics[1].name]
    topic = trial.random.choice([*topics, "__transaction_state", "__consumer_offsets"])
    node = trial.nodes[trial.kafka.partitions(topic)[0].leader]
    node.kill()
    trial.wait_for_events()
    _bring_back(trial, node)


def refuse_sends(trial):
    """A topic takes no record of useful size, until a worker has been refused."""
    settings = trial.settings
    topic = trial.random.choice([settings.output_topic, settings.changelog_topic, settings.rekey_topic])
    trial.settle()
    resource = ConfigResource(ResourceType.TOPIC, topic)
    usual = trial.kafka.admin.describe_configs([resource])[resource].result(TIMEOUT)["max.message.bytes"].value
    earlier = len(trial.fleet.own_exits)
    _limit_size(trial, topic, _TINY_MESSAGE_BYTES)
    trial.wait(lambda: any(topic in line for _, line in trial.fleet.own_exits[earlier:]), "a refused worker to exit")
    _limit_size(trial, topic, usual)


def abort_input_transaction(trial):
    """Samples of the near future, which would make the real ones late.

    While it is open, it hides the real records of most input partitions, and not those of the rest.
    """
    producer = trial.kafka.producer({"transactional.id": trial.kafka.name("aborter")})
    producer.init_transactions(TIMEOUT)
    producer.begin_transaction()
    spared = trial.random.randrange(2)
    for tick in range(trial.feeder.ticks + 30, trial.feeder.ticks + 40):
        for topic, record in trial.feeder.records_of(tick):
            if record.partition != spared:
                send(producer, topic, record)
    producer.flush(TIMEOUT)
    trial.sleep(trial.random.uniform(0.5, 3))
    producer.abort_transaction(TIMEOUT)


def _limit_size(trial, topic, size):
    entry = ConfigEntry("max.message.bytes", str(size), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=[entry])
    trial.kafka.admin.incremental_alter_configs([resource])[resource].result(TIMEOUT)


def _bring_back(trial, node):
    node.launch()
    node.wait_until_ready()

    def is_in_sync():
        topics = trial.kafka.admin.list_topics(timeout=TIMEOUT).topics.values()
        return all(len(p.isrs) == len(p.replicas) and p.leader > 0 for t in topics for p in t.partitions.values())

    trial.wait(is_in_sync, "the replicas to catch up", interval=0.3)
