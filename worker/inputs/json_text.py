"""JSON as it is found on topics: with bare NaN, byte-order marks, broken text and absurd nesting."""

import json
import math
from typing import Any, TypeVar

import msgspec
import numpy as np

from worker.rows import RejectedError

T = TypeVar("T")

DECODE_ERRORS = (msgspec.DecodeError, UnicodeError, RecursionError)
"""What msgspec raises for bad input."""

Scalar = str | int | float | bool | None

_MAX_DETAIL_LENGTH = 200
_MAX_INTEGER_DIGITS = 25
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1


def check_nesting(data: bytes, limit: int) -> None:
    if data.count(b"{") + data.count(b"[") <= limit:
        return
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    if _DEPTH_STEP[marks[~in_string]].cumsum().max(initial=0) > limit:
        raise RejectedError("too_deep", f"the record is nested more than {limit} deep (limits.max_nesting)")


def parse_json(data: bytes) -> Any:
    """Any JSON value. NaN, infinity and numbers too large for a float become None. Check the nesting first."""
    try:
        return msgspec.json.decode(data)
    except DECODE_ERRORS:
        return msgspec.json.decode(_standard_json(data))


def convert(document: object, shape: type[T], what: str) -> T:
    """`document` as `shape`, or a refusal that names the field at fault."""
    try:
        return msgspec.convert(document, shape, strict=False)
    except (msgspec.ValidationError, OverflowError) as error:
        raise RejectedError("malformed", f"not {what}: {str(error)[:_MAX_DETAIL_LENGTH]}") from None


def label_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def text_labels(labels: dict[str, Scalar] | None) -> dict[str, str]:
    return {name: label_text(value) for name, value in (labels or {}).items() if value is not None}


def to_float(value: object) -> float:
    """NaN for anything that is not a number."""
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _standard_json(data: bytes) -> bytes:
    try:
        return msgspec.json.encode(json.loads(data.decode("utf-8-sig"), parse_int=_parse_integer))
    except UnicodeDecodeError as error:
        raise RejectedError("invalid_text", f"byte {error.start} of the record is not UTF-8") from None
    except UnicodeEncodeError:
        raise RejectedError("invalid_text", "a string holds half of a surrogate pair") from None
    except (ValueError, RecursionError) as error:
        raise RejectedError("malformed", f"not JSON: {error}") from None


def _parse_integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MAX_INTEGER_DIGITS else float(digits)
