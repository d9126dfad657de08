"""The state buffer from Python: views of it, changes to its metrics, and its stored form.

envelope "ADPT" of: metrics, uint16 | Log-Euclidean, bool | 1 zero byte | the buffer | names, each ended by 0xFF
"""

import struct
from collections.abc import Sequence

import numpy as np

from riocpd_core.adaptive.layout import BLOCK, KEY, KEY_BYTES, METRIC, NO_SURPRISE, Buffer, Record, Records
from riocpd_core.adaptive.roster import Roster, find_roster
from riocpd_core.adaptive.tuning import Tuning
from riocpd_core.config import DetectorConfig
from riocpd_core.envelope import Envelope
from riocpd_core.errors import CorruptStateError, IncompatibleStateError

_ENVELOPE = Envelope(b"ADPT", version=1)
_HEADER = struct.Struct("<H?x")


def _new_metric() -> Buffer:
    metric = np.zeros(1, METRIC)
    metric["values"], metric["surprises"] = np.nan, NO_SURPRISE
    return metric.view(np.uint8)


_NEW_METRIC = _new_metric()


def key_of(state: Buffer) -> Record:
    return np.frombuffer(state, KEY, count=1)[0]


def metrics_of(state: Buffer) -> Records:
    return np.frombuffer(state, METRIC, offset=KEY_BYTES)


def rearrange(state: Buffer, sources: Sequence[int | None]) -> Buffer:
    """A new buffer that has the metrics of these slots, and a new metric for each None."""
    records = state[KEY_BYTES:].reshape(-1, METRIC.itemsize)  # As bytes, because numpy does not copy padding.
    result = np.concatenate([state[:KEY_BYTES], *(_NEW_METRIC if slot is None else records[slot] for slot in sources)])
    if len(records):
        moved_to = np.full(len(records), -1)
        for slot, source in enumerate(sources):
            if source is not None:
                moved_to[source] = slot
        metrics = metrics_of(result)
        peers = moved_to[metrics["peers"]]
        metrics["peer_count"][((peers < 0) & (np.arange(BLOCK - 1) < metrics["peer_count"][:, None])).any(axis=1)] = 0
        metrics["peers"] = np.maximum(peers, 0)
    return result


def encode(state: Buffer, roster: Roster) -> bytes:
    header = _HEADER.pack(len(roster.names), roster.config.metric == "log_euclidean")
    return _ENVELOPE.seal(header, state.data, roster.encoded)


def decode(data: bytes, config: DetectorConfig, tuning: Tuning) -> tuple[Buffer, Roster]:
    _, payload = _ENVELOPE.open(data)
    try:
        count, log_euclidean = _HEADER.unpack_from(payload)
        size = KEY_BYTES + count * METRIC.itemsize
        state = np.frombuffer(payload, np.uint8, size, _HEADER.size).copy()
        roster = find_roster(config, tuning, bytes(payload[_HEADER.size + size :]))
    except (struct.error, ValueError) as error:
        raise CorruptStateError(f"the state is malformed: {error}") from error
    if len(roster.slots) != count or len(roster.names) != count or (count and _has_stray_peers(metrics_of(state))):
        raise CorruptStateError("the state's metrics do not match their names")
    if log_euclidean != (config.metric == "log_euclidean"):
        raise IncompatibleStateError(f"the state was not built with metric {config.metric}")
    return state, roster


def _has_stray_peers(metrics: Records) -> bool:
    """The kernel uses these as indices, unchecked."""
    return bool(metrics["peers"].max() >= len(metrics) or metrics["peer_count"].max() >= BLOCK)
