"""What is read and how it is watched: topics, detectors and limits. docs/configuration.md describes each setting."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, StringConstraints, field_validator, model_validator

from riocpd_core.config import DetectorConfig
from worker.settings.base import Duration, Section, TopicName

Format = Literal["native", "otlp_proto", "otlp_json", "line_protocol", "telegraf_json", "prometheus", "vector", "json"]
Aggregate = Literal["sum", "mean", "min", "max"]


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


def _number_as_text(value: object) -> object:
    # YAML reads `status: 500` as a number, but labels are text.
    return str(value).lower() if isinstance(value, int) else value


def _without_time_unit(value: object) -> object:
    if isinstance(value, dict) and value.get("time_unit") is not None:
        raise ValueError("time_unit is only for the Python API: riocpd reads the unit of times from its input")
    return value


DetectorSettings = Annotated[DetectorConfig, BeforeValidator(_without_time_unit)]
Text = Annotated[str, BeforeValidator(_number_as_text), StringConstraints(min_length=1)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_one_or_many)]


class FieldPaths(Section):
    """Where format `json` finds the parts of a record. A path joins the names of nested fields with dots."""

    timestamp: Text | None = None
    metrics: Texts = ("*",)
    labels: Texts = ()
    name: Text | None = None
    """For records that hold one point: the field that names the metric, with `value`."""
    value: Text | None = None

    @model_validator(mode="after")
    def _name_goes_with_value(self) -> Self:
        if (self.name is None) != (self.value is None):
            raise ValueError("needs both name and value, or neither")
        return self


class TopicFormat(Section):
    format: Format | Literal["auto"] = "auto"
    fields: FieldPaths | None = None

    @model_validator(mode="after")
    def _fields_are_for_json(self) -> Self:
        if self.fields and self.format not in ("auto", "json"):
            raise ValueError(f"fields apply to format json, not {self.format}")
        return self


class TopicSettings(TopicFormat):
    name: TopicName

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"name": value} if isinstance(value, str) else value


class TopicPattern(TopicFormat):
    pattern: str = Field(min_length=1, max_length=1000)
    """A regular expression for the whole name."""

    def matches(self, name: str) -> bool:
        return re.fullmatch(self.pattern, name) is not None

    def topic(self, name: str) -> TopicSettings:
        # Unchecked, since Kafka allows more names than the settings do.
        return TopicSettings.model_construct(name=name, format=self.format, fields=self.fields)

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"should be a regular expression: {error}") from None
        return pattern


def _name_or_pattern(value: object) -> TopicSettings | TopicPattern:
    is_pattern = isinstance(value, TopicPattern) or (isinstance(value, dict) and "pattern" in value)
    if is_pattern and isinstance(value, dict) and "name" in value:
        raise ValueError("takes a name or a pattern, not both")
    return TopicPattern.model_validate(value) if is_pattern else TopicSettings.model_validate(value)


TopicEntry = Annotated[TopicSettings | TopicPattern, PlainValidator(_name_or_pattern)]


class _DetectorSection(Section):
    detector: DetectorSettings


class NamedDetector(Section):
    name: str = Field(pattern=r"^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,62}$")
    topics: Annotated[tuple[TopicName, ...], BeforeValidator(_one_or_many)] = ()
    metrics: Texts = ()
    match: dict[str, Texts] = Field(default_factory=dict)
    key: Texts = ()
    labels: Texts | None = Field(default=None, max_length=16)
    by: Texts = ("state", "mode", "direction")
    routes: int = Field(default=32, ge=0, le=128)
    interval: Duration | None = Field(default=None, ge=0.001, le=86400)
    grace: Duration | None = Field(default=None, le=86400)
    aggregate: dict[str, Aggregate] = Field(default_factory=dict)
    counters: Texts = ()
    gauges: Texts = ()
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(default=(0.95,), max_length=8)
    detector: dict[str, Any] = Field(default_factory=dict)
    """Those of the top-level `detector` settings that differ for this one."""

    def detector_config(self, defaults: DetectorConfig) -> DetectorConfig:
        """As the detector gets it. The times of rows are in epoch microseconds."""
        own = _DetectorSection.model_validate({"detector": self.detector}).detector
        return replace(replace(defaults, **{name: getattr(own, name) for name in self.detector}), time_unit="us")

    @field_validator("aggregate", mode="before")
    @classmethod
    def _for_every_metric(cls, value: object) -> object:
        return {"*": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _detector_is_valid(self) -> Self:
        self.detector_config(DetectorConfig())
        return self


class Limits(Section):
    max_keys: int = Field(default=1_000_000, ge=1)
    max_metrics: int = Field(default=512, ge=1, le=512)
    max_series: int = Field(default=250_000, ge=1)
    """Of one key."""
    max_source_series: int = Field(default=10_000, ge=1)
    """Of one host, pod or process in one key."""
    max_name_length: int = Field(default=256, ge=1, le=256)
    """In bytes of UTF-8: of a key, a metric's name, and the name and the value of an event's label."""
    max_labels: int = Field(default=64, ge=0, le=64)
    max_record_bytes: int = Field(default=1_048_576, ge=1)
    max_nesting: int = Field(default=32, ge=2, le=128)
