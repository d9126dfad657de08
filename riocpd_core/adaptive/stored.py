"""The stored form of a detector.

envelope "ADPT" of: metrics, uint16 | Log-Euclidean, bool | 1 zero byte | the buffer's size, uint32 | the buffer |
names, each ended by 0xFF
"""

import struct
from typing import get_args

import numpy as np

from riocpd_core.adaptive import version_1
from riocpd_core.adaptive.calendar import ring_length
from riocpd_core.adaptive.layout import (
    CELL,
    DISTANCES,
    KEY_BYTES,
    METRIC,
    OPEN_CHANGES,
    PEERS,
    ROWS,
    Buffer,
    Record,
)
from riocpd_core.adaptive.roster import Roster, find_roster
from riocpd_core.adaptive.state import SLOT_LENGTHS, key_of, metrics_of, rearrange
from riocpd_core.adaptive.timezones import offset_at
from riocpd_core.adaptive.tuning import TICKS_A_SECOND, Tuning
from riocpd_core.change import Kind
from riocpd_core.config import DetectorConfig
from riocpd_core.envelope import PAYLOAD_START, Envelope
from riocpd_core.errors import CorruptStateError, IncompatibleStateError

_ENVELOPE = Envelope(b"ADPT", version=2)
_HEADER = struct.Struct("<H?xI")


def encode(state: Buffer, roster: Roster) -> bytes:
    header = _HEADER.pack(len(roster.names), roster.config.metric == "log_euclidean", len(state))
    return _ENVELOPE.seal(header, state.data, roster.encoded)


def calendar_span(state: Buffer, roster: Roster) -> range:
    """In what `encode` gives."""
    start = PAYLOAD_START + _HEADER.size
    return range(start + KEY_BYTES + len(roster.names) * METRIC.itemsize, start + len(state))


def decode(data: bytes, config: DetectorConfig, tuning: Tuning) -> tuple[Buffer, Roster]:
    version, payload = _ENVELOPE.open(data)
    try:
        if version == 1:
            count, log_euclidean, old, names = version_1.split(payload)
        else:
            count, log_euclidean, size = _HEADER.unpack_from(payload)
            old, names = np.frombuffer(payload, np.uint8, size, _HEADER.size), payload[_HEADER.size + size :]
        roster = find_roster(config, tuning, bytes(names))
    except (struct.error, ValueError) as error:
        raise CorruptStateError(f"the state is malformed: {error}") from error
    if len(roster.slots) != count or len(roster.names) != count:
        raise CorruptStateError("the state's metrics do not match their names")
    if log_euclidean != (config.metric == "log_euclidean"):
        raise IncompatibleStateError(f"the state was not built with metric {config.metric}")
    if version == 1:
        return version_1.upgrade(old, roster), roster
    state = old.copy()
    if not _is_sound(state, count):
        raise CorruptStateError("the state contradicts itself")
    key = key_of(state)
    if bool(key["slot_seconds"]) != bool(config.time_unit):
        state = rearrange(state, range(count), bool(config.time_unit))
    elif key["slot_seconds"] and key["slot"] >= key["first_slot"]:
        _adopt_timezone(key, offset_at(config.timezone, int(key["time"]) // TICKS_A_SECOND[config.time_unit]))
    return state, roster


def _is_sound(state: Buffer, count: int) -> bool:
    """The kernel uses these as indices and divisors, unchecked."""
    cell_bytes = len(state) - KEY_BYTES - count * METRIC.itemsize
    if cell_bytes < 0 or cell_bytes % (max(count, 1) * CELL.itemsize):
        return False
    key = key_of(state)
    if key["width"] != count or not 0 <= key["newest_row"] < ROWS or not 0 <= key["rows"] <= ROWS or key["stride"] < 1:
        return False
    if key["slot_seconds"] not in SLOT_LENGTHS or not 0 <= key["row"] < ring_length(key["slot_seconds"] or 1200):
        return False
    entries, metrics = key["open"][: key["open_count"]], metrics_of(state)
    if not 0 <= key["open_count"] <= OPEN_CHANGES:
        return False
    if len(entries) and (entries["slots"].max() >= count or entries["kind"].max() >= len(get_args(Kind))):
        return False
    peers, finding = metrics["peers"], metrics["finding"]
    return not count or bool(
        peers["slots"].max() < count
        and peers["count"].max() <= PEERS
        and finding["cause"].max() < DISTANCES
        and finding["direction"].max() <= 1
    )


def _adopt_timezone(key: Record, offset: int) -> None:
    """Under a new `timezone`, what was learned stays at the moments at which it happened."""
    if offset != key["offset"]:
        slots = round((offset - int(key["offset"])) / int(key["slot_seconds"]))
        for field in ("slot", "first_slot", "shifted_slot"):
            key[field] += slots
        key["offset"], key["next_slot_at"] = offset, key["slot_at"]
