"""Settings for reaching Kafka and for keeping state on it."""

from pydantic import Field

from worker.settings.base import Duration, Section
from worker.settings.certificates import Certificates
from worker.settings.sasl import SaslSettings as SaslSettings

_REVIEW_SECONDS = 30


class TlsSettings(Certificates):
    enabled: bool = False

    @property
    def in_use(self) -> bool:
        return self.enabled or self.ca_file is not None or self.cert_file is not None


class StateSettings(Section):
    partitions: int | None = Field(default=None, ge=1, le=1024)
    """Of the re-key topic and the changelog. None takes the count that they have, or 8 to create them."""
    replication_factor: int | None = Field(default=None, ge=1)
    """For the topics that the worker creates. None is 3, or the number of brokers if that is less."""
    standby_replicas: int = Field(default=0, ge=0)
    checkpoint_interval: Duration = Field(default=300, gt=0)
    """The longest time between two checkpoints."""
    max_replay: Duration = Field(default=20, gt=0)
    """A checkpoint comes sooner once the worker has spent this long on rows that a successor would apply again."""
    key_ttl: Duration = Field(default=7 * 86400, gt=0)
    cache_mb: int = Field(default=512, ge=1)
    rocksdb_mb: int = Field(default=128, ge=8)

    @property
    def review_interval(self) -> float:
        """For what is cheap to store."""
        return min(_REVIEW_SECONDS, self.checkpoint_interval, self.key_ttl)


class TimeoutSettings(Section):
    connect: Duration = Field(default=10, gt=0)
    answer: Duration = Field(default=10, ge=1)
    """How long a broker may leave a request unanswered before its connections are made anew."""
    session: Duration = Field(default=10, ge=1)
    stall: Duration = Field(default=120, gt=0)
    shutdown: Duration = Field(default=20, gt=0)
    reorder: Duration = 0.2
    """How long a record waits for earlier records of its key on other input partitions."""
    unavailable: Duration = Field(default=30, gt=0)
    """How long the other input partitions wait for one that has no leader."""
    transaction: Duration = Field(default=8, gt=0)
    """How long they wait for records that a producer's open transaction hides."""
    rollout: Duration = 900
    """How long rows of a detector that this worker lacks are kept for a worker that has it."""
