"""Maintenance windows. docs/configuration.md describes them."""

import re
from datetime import datetime, time
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from worker.settings.base import Duration, Section
from worker.settings.inputs import Texts

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
_WEEK_SECONDS = 7 * 86400


def _time_of_day(value: object) -> object:
    if isinstance(value, time):
        return value
    if isinstance(value, int) and value >= 60:  # YAML reads an unquoted 22:30 as a number in base 60.
        value = f"{value // 60}:{value % 60:02}"
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", value) if isinstance(value, str) else None
    if match is None:
        raise ValueError("should be a time of day such as 02:30")
    return time(int(match[1]), int(match[2]))


def _days(value: object) -> object:
    days = value if isinstance(value, list | tuple) else [value]
    return [day.lower() if isinstance(day, str) else day for day in days]


class KeyMatch(Section):
    """As in a routing rule: every part that is set must fit, by any one of its shell-style patterns."""

    detector: Texts | None = Field(default=None, min_length=1)
    key: Texts | None = Field(default=None, min_length=1)
    labels: dict[str, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)


class Window(Section):
    """Either once, from `start`, or on `days` from `at`."""

    match: KeyMatch = KeyMatch()
    start: datetime | None = None
    end: datetime | None = None
    at: Annotated[time, BeforeValidator(_time_of_day)] | None = None
    days: Annotated[tuple[Day, ...], BeforeValidator(_days)] = Field(default=DAYS, min_length=1)
    duration: Duration | None = Field(default=None, gt=0, le=520 * _WEEK_SECONDS)
    timezone: str = "UTC"
    """Of `at`, and of a `start` or `end` that has no offset."""

    def in_zone(self, moment: datetime) -> datetime:
        return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(self.timezone))

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("should be an IANA name such as Europe/Berlin") from None
        return name

    @model_validator(mode="after")
    def _is_once_or_recurring(self) -> Self:
        if (self.start is None) == (self.at is None):
            raise ValueError("needs either start, for one window, or at, for a recurring one")
        if self.start is None:
            if self.end or self.duration is None or self.duration >= _WEEK_SECONDS:
                raise ValueError("at needs a duration of less than 7d, and no end")
        elif "days" in self.model_fields_set:
            raise ValueError("days goes with at, not with start")
        elif (self.end is None) == (self.duration is None):
            raise ValueError("start needs either end or duration")
        elif self.end and self.in_zone(self.end) <= self.in_zone(self.start):
            raise ValueError("end should be after start")
        return self
