"""Telegraf's two encodings: InfluxDB line protocol, and JSON."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import repeat
from typing import Any

import msgspec

from worker.inputs.conventions import KEY_LABELS
from worker.inputs.json_text import Scalar, convert, malformed, text_labels, to_float
from worker.inputs.routes import Batch, Router, check_identity
from worker.inputs.times import timestamp_to_us
from worker.model.points import Kind
from worker.model.rows import RejectedError

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,\r\n"]++'
_FIELD = re.compile(rf"({_NAME})=({_VALUE})", re.DOTALL)
_LINE = re.compile(
    rf"((?:[^\\ \n]++|\\.)++) ++((?:{_NAME}=(?:{_VALUE}),?)++)(?: ++(-?[0-9]{{1,25}}))?[ \r]*+(?:\n|\Z)", re.DOTALL
)
_BLANKS_AND_COMMENTS = re.compile(r"(?:[\s\ufeff]++|#[^\n]*+)++")
_HEAD = re.compile(rf"((?:[^\\,]|\\.)++)((?:,{_NAME}=(?:[^\\,]|\\.)++)*+)", re.DOTALL)
_TAG = re.compile(rf",({_NAME})=((?:[^\\,]|\\.)++)", re.DOTALL)
_ESCAPE = re.compile(r"\\([ ,=\\])")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), 0.0
)
_NAMELESS_FIELDS = {"value": Kind.UNTYPED, "gauge": Kind.GAUGE, "counter": Kind.COUNTER}
_MAX_BAD_LINES = 100


class _Metric(msgspec.Struct):
    name: str
    fields: dict[str, Any] | None
    tags: dict[str, Scalar] | None = None
    timestamp: Any = None


def read_lines(data: bytes, batch: Batch) -> None:
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        raise RejectedError("invalid_text", f"byte {error.start} of the record is not UTF-8") from None
    bad_lines = 0
    for position, line in _lines(text):
        try:
            if line is None:
                raise ValueError("should be `name,tag=value field=1.5 time`")
            _read_line(line, batch)
        except RejectedError as refusal:
            batch.refuse(refusal)
        except ValueError as error:
            number = text.count("\n", 0, position) + 1
            bad_line = malformed("line protocol", f"line {number} {error}")
            if (bad_lines := bad_lines + 1) > _MAX_BAD_LINES:
                raise bad_line from None
            batch.refuse(bad_line)


def read_telegraf_json(document: Any, batch: Batch) -> None:
    many = document.get("metrics") if isinstance(document, dict) else None
    for each in many if isinstance(many, list) else [document]:
        try:
            metric = convert(each, _Metric, "Telegraf JSON")
            time_us = timestamp_to_us(metric.timestamp, batch.record_time_ms)
            tags = text_labels(metric.tags)
            check_identity(metric.name, tags)
        except RejectedError as refusal:
            batch.refuse(refusal)
            continue
        fields = metric.fields or {}
        for field, value in fields.items():
            if isinstance(value, int | float):
                routes = batch.routes(*_describe(metric.name, tags, field, "+Inf" in fields))
                batch.add(routes, time_us, to_float(value))


def _lines(text: str) -> Iterator[tuple[int, re.Match[str] | None]]:
    """Where each line starts, and its parts if it has them. A newline in a string does not end a line."""
    position = 0
    while position < len(text):
        if not text[position].isalpha() and (blank := _BLANKS_AND_COMMENTS.match(text, position)):
            position = blank.end()
            continue
        line = _LINE.match(text, position)
        yield position, line
        position = line.end() if line else text.find("\n", position) + 1 or len(text)


def _read_line(line: re.Match[str], batch: Batch) -> None:
    head, fields, timestamp = line.groups()
    time_us = timestamp_to_us(timestamp and int(timestamp), batch.record_time_ms)
    is_histogram = "+Inf=" in fields
    known = batch.router.known
    # Among many keyless lines the quick way would be tried in vain for each.
    if not batch.usual_no_key and (plain := _plain_numbers(fields)):
        found: list[Any] = [known.get((head, name, is_histogram)) for name in plain[0]]
        if None not in found:
            batch.add_each(zip(found, repeat(time_us), plain[1], repeat(0)))
            return
    parsed_head = may_have_key = None
    for field, value in _any_numbers(fields):
        identity = head, field, is_histogram
        routes = known.get(identity)
        if routes is None:
            if batch.usual_no_key:
                # A refusal is not cached and costs as much as a new series. A record has room for 120,000.
                if may_have_key is None:
                    may_have_key = bool(_key_tags(batch.router).match(head))
                if not may_have_key:
                    batch.refuse(batch.usual_no_key)
                    continue
            parsed_head = parsed_head or _parse_head(head)
            routes = batch.learn(identity, *_describe(*parsed_head, _unescape(field), is_histogram))
        batch.add(routes, time_us, value)


def _plain_numbers(fields: str) -> tuple[list[str], list[float]] | None:
    """The quick way, for fields that are all numbers and have nothing escaped."""
    if '"' in fields or "\\" in fields or fields.count("=") != fields.count(",") + 1:
        return None
    parts = f"{fields},".replace("u,", "i,").replace("i,", ",").replace(",", "=").split("=")
    try:
        return parts[:-1:2], list(map(float, parts[1::2]))
    except ValueError:
        return None


def _any_numbers(fields: str) -> list[tuple[str, float]]:
    return [(field, _number(text)) for field, text in _FIELD.findall(fields) if text[0] != '"']


@lru_cache(maxsize=64)
def _key_tags(router: Router) -> re.Pattern[str]:
    """Matches at least each head whose tags give some detector a key."""

    def has(label: str) -> str:
        comes_from_field = label in ("le", "quantile")
        return "" if comes_from_field else "(?=.*," + "".join(rf"\\?{re.escape(each)}" for each in label) + "=)"

    configured = ["".join(map(has, each.settings.key)) for each in router.selections if each.settings.key]
    usual = [f".*,(?:{'|'.join(map(re.escape, KEY_LABELS))})=" for each in router.selections if not each.settings.key]
    return re.compile("|".join(usual[:1] + configured), re.DOTALL)


def _number(text: str) -> float:
    try:
        return float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        if text not in _BOOLEANS:
            raise ValueError(f"has the value {text[:40]!r}, which is no number, boolean or quoted string") from None
        return _BOOLEANS[text]


def _parse_head(head: str) -> tuple[str, dict[str, str]]:
    parts = _HEAD.fullmatch(head)
    if parts is None:
        raise ValueError("has a tag that is not `name=value`")
    tags = {_unescape(name): _unescape(value) for name, value in _TAG.findall(parts[2])}
    check_identity(parts[1], tags)
    return _unescape(parts[1]), tags


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


def _describe(
    measurement: str, tags: dict[str, str], field: str, is_histogram: bool
) -> tuple[str, Kind, dict[str, str]]:
    """A field's metric, kind and labels. It undoes both ways in which Telegraf passes Prometheus metrics on."""
    if field in _NAMELESS_FIELDS:
        return measurement, _NAMELESS_FIELDS[field], tags
    if measurement in ("prometheus", "prometheus_remote_write"):
        return field, Kind.UNTYPED, tags
    number = to_float(field)
    if is_histogram and not math.isnan(number):
        return f"{measurement}_bucket", Kind.COUNTER, tags | {"le": field}
    if 0 < number < 1:
        return measurement, Kind.GAUGE, tags | {"quantile": field}
    return f"{measurement}_{field}", Kind.UNTYPED, tags
