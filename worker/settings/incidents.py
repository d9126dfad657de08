"""Settings for incidents. docs/configuration.md describes each one."""

from pydantic import Field

from worker.settings.base import Duration, Section, TopicName
from worker.settings.inputs import Texts

_YEAR_SECONDS = 366 * 86400


class IncidentSettings(Section):
    enabled: bool = True
    topic: TopicName = "incidents"
    group_by: Texts = Field(default=(), max_length=16)
    """Labels. Keys that differ in one of them are never in one incident."""
    new_normal_after: Duration | None = Field(default=None, gt=0, le=_YEAR_SECONDS)
    """None is four hours, or 256 of the key's samples if that is longer."""
    expire_after: Duration = Field(default=86400, gt=0, le=_YEAR_SECONDS)
    silence: bool = True
    silence_min_age: Duration = Field(default=0, le=_YEAR_SECONDS)
    """A key that stops when it is younger has ended, and is not silent."""
    input_timeout: Duration = Field(default=30, le=_YEAR_SECONDS)
    wait: Duration = Field(default=2, le=60)
    """How much later than other keys' records of the same time a record may reach Kafka."""
