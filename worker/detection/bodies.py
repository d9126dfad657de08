"""Looks into the body of a row."""

from riocpd_core.errors import NewerStateError, RiocpdError
from worker.assembly.bodies import read_infos
from worker.inputs.native import NativeRecord, decode_native
from worker.model.rows import NATIVE_ROW, POINTS_ROW, POINTS_ROWS, RejectedError

_MAX_NESTING = 128


def native_record(body: bytes) -> bytes | None:
    """The record that a native row was made from. None for a row of points."""
    return body[1:] if body and body[0] == NATIVE_ROW else None


def read_native(body: bytes) -> NativeRecord:
    return decode_native(body[1:], _MAX_NESTING)


def metric_names(body: bytes) -> list[str]:
    """As the producer names them: before a detector's patterns for a native row, and before rates are taken."""
    if body and body[0] == NATIVE_ROW:
        return list(read_native(body).metrics)
    if not body or body[0] not in POINTS_ROWS:
        raise unreadable(body)
    return list(dict.fromkeys(info.stem + info.role + info.split for info in read_infos(body)))


def feeds_a_host(body: bytes) -> bool:
    """Whether a row of points is for the key of one host of a service or a job."""
    return any(info.traits and info.traits.is_of_host for info in read_infos(body))


def unreadable(body: bytes) -> RiocpdError:
    """The error for a body whose first byte names no known layout."""
    if body and body[0] > POINTS_ROW:
        return NewerStateError(f"a row has layout {body[0]}, and this release reads layouts up to {POINTS_ROW}")
    return RejectedError("malformed", "a row has no layout")
