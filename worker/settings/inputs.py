"""Settings for what is read and how it is watched: topics, detectors and limits."""

from pydantic import Field, model_validator

from worker.settings.base import Section, TopicName


class TopicSettings(Section):
    name: TopicName

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"name": value} if isinstance(value, str) else value


class NamedDetector(Section):
    name: str = Field(pattern=r"^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,62}$")


class Limits(Section):
    max_keys: int = Field(default=1_000_000, ge=1)
    max_metrics: int = Field(default=512, ge=1, le=512)
    max_name_length: int = Field(default=256, ge=1, le=1024)
    max_record_bytes: int = Field(default=1_048_576, ge=1)
    max_nesting: int = Field(default=32, ge=2, le=128)
