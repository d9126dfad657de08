"""Tells a record's format from the record alone."""

import re
from typing import Any

from worker.inputs.formats.otlp_proto import parse_otlp_proto
from worker.inputs.json_text import check_nesting, parse_json
from worker.model.rows import RejectedError
from worker.settings.inputs import Format

_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*+(?:(\{\s*+"resource(?:M|_m)etrics")|[{\[])')
_LINE_START = re.compile(rb"(?:\s++|#[^\n]*+)*+(?:[^\\\s]++|\\.)++ ++(?:[^\\\s=]++|\\.)++=")
_RESOURCE_METRICS_TAG = b"\n"


def parse(data: bytes, format: Format, max_nesting: int) -> Any:
    """What the format's reader takes."""
    if format == "otlp_proto":
        return parse_otlp_proto(data)
    if format == "line_protocol":
        return data
    check_nesting(data, max_nesting)
    return data if format == "otlp_json" else parse_json(data)


def recognise(data: bytes, max_nesting: int) -> tuple[Format, Any]:
    """The format, and what `parse` gives for it."""
    not_protobuf = None
    if data.startswith(_RESOURCE_METRICS_TAG):
        # The tag is also a newline, so this may still be text.
        try:
            return "otlp_proto", parse_otlp_proto(data)
        except RejectedError as refusal:
            not_protobuf = refusal
    if start := _JSON_START.match(data):
        if start[1]:
            return "otlp_json", parse(data, "otlp_json", max_nesting)
        document = parse(data, "json", max_nesting)
        format = _json_format(document)
        return format, data if format == "otlp_json" else document
    if _LINE_START.match(data):
        return "line_protocol", data
    raise not_protobuf or RejectedError("unknown_format", "the record is not JSON, OTLP or line protocol")


def _json_format(document: object) -> Format:
    if isinstance(document, dict):
        if "metrics" in document:
            many = document["metrics"]
            return "telegraf_json" if isinstance(many, list) and many and isinstance(many[0], dict) else "native"
        if "resourceMetrics" in document or "resource_metrics" in document:
            return "otlp_json"
        if "name" in document and "fields" in document:
            return "telegraf_json"
        if "value" in document and "labels" in document:
            return "prometheus"
        event = document.get("metric", document)
        if isinstance(event, dict) and "name" in event and event.get("kind") in ("absolute", "incremental"):
            return "vector"
        if "metricset" in document and "@timestamp" in document:
            return "json"
    detail = "the JSON has no `metrics` and is in no other known format: set the topic's `fields` to read it"
    raise RejectedError("unknown_format", detail)
