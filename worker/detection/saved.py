"""A key's state as bytes: a version byte, then MessagePack of `SavedKey`."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from riocpd_core import Detector, load_detector
from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError
from worker.assembly.saved import SavedAssembler
from worker.assembly.timeline import Sample, Timeline
from worker.detection.plan import Plan
from worker.inputs.json_text import DECODE_ERRORS

VERSION = 2
"""Version 1 began the assembler with a budget, and lacked the fields that have defaults at the end of its structs."""


_HeldSample = tuple[int, dict[int, float], dict[int, int]]


class SavedKey(msgspec.Struct, array_like=True):
    detector: bytes
    timeline: Timeline
    """Without its held samples."""
    texts: list[str]
    held: list[_HeldSample]
    """Each name and label is a place in the detector's names followed by `texts`, since most are shared."""
    assembler: SavedAssembler | None
    grouping: int
    failures: int
    trouble: str


class KeyParts(NamedTuple):
    detector: Detector
    timeline: Timeline
    assembler: SavedAssembler | None = None
    failures: int = 0
    trouble: str = ""


_decode = msgspec.msgpack.Decoder(SavedKey).decode
_decode_fields = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode
_ASSEMBLER_FIELD = SavedKey.__struct_fields__.index("assembler")
_encode = msgspec.msgpack.Encoder().encode
_BIN_HEAD_BYTES = {0xC4: 2, 0xC5: 3, 0xC6: 5}
"""By MessagePack's marker. The detector's bytes come first, after the version and the array's marker."""


def encode_state(parts: KeyParts, plan: Plan) -> bytes:
    detector, timeline, assembler, failures, trouble = parts
    texts: list[str] = []
    held: list[_HeldSample] = []
    if timeline.held:
        texts, held = _pack_held(timeline.held, detector.names)
        timeline = msgspec.structs.replace(timeline, held=())
    grouping = plan.grouping if assembler else 0
    saved = SavedKey(
        detector.to_bytes(), timeline, texts, held, assembler, grouping, failures, trouble if failures else ""
    )
    return bytes([VERSION]) + _encode(saved)


def steady_span(data: bytes, detector: Detector) -> range:
    """The detector's own, as places in what `encode_state` has made of it."""
    start, span = 2 + _BIN_HEAD_BYTES[data[2]], detector.steady_span
    return range(start + span.start, start + span.stop)


def decode_state(data: bytes, plan: Plan) -> KeyParts:
    version = data[0] if data else 0
    if version > VERSION:
        raise NewerStateError(f"a key's state has version {version}, and this release reads up to version {VERSION}")
    if version < 1:
        raise CorruptStateError("the data is not the state of a key")
    try:
        saved = _decode(memoryview(data)[1:]) if version == VERSION else _from_version_1(memoryview(data)[1:])
        is_of_host = saved.assembler and saved.assembler.is_of_host
        detector = load_detector(saved.detector, plan.host_config if is_of_host else plan.config)
        if saved.held:
            saved.timeline.held = _unpack_held(saved.held, [*detector.names, *saved.texts])
    except (*DECODE_ERRORS, IndexError) as error:
        raise CorruptStateError(f"the state of a key is damaged: {error}") from None
    if saved.assembler:
        _check_assembler(saved.assembler, saved.grouping, plan)
    return KeyParts(detector, saved.timeline, saved.assembler, saved.failures, saved.trouble)


def _from_version_1(data: memoryview) -> SavedKey:
    fields = _decode_fields(data)
    if assembler := msgspec.msgpack.decode(fields[_ASSEMBLER_FIELD], type=list[msgspec.Raw] | None):
        fields[_ASSEMBLER_FIELD] = msgspec.Raw(_encode(assembler[1:]))
    saved = _decode(_encode(fields))
    for metric in saved.assembler.metrics if saved.assembler else ():
        metric.reconsider()
    return saved


def _pack_held(samples: Sequence[Sample], known: Sequence[str]) -> tuple[list[str], list[_HeldSample]]:
    places = {name: place for place, name in enumerate(known)}

    def place(text: str) -> int:
        return places.setdefault(text, len(places))

    held = [
        (
            time_us,
            {place(name): values[name] for name in sorted(values)},
            {place(a): place(b) for a, b in sorted(labels.items())},
        )
        for time_us, values, labels in samples
    ]
    return list(places)[len(known) :], held


def _unpack_held(held: list[_HeldSample], texts: list[str]) -> tuple[Sample, ...]:
    return tuple(
        Sample(time_us, {texts[name]: x for name, x in values.items()}, {texts[a]: texts[b] for a, b in labels.items()})
        for time_us, values, labels in held
    )


def _check_assembler(saved: SavedAssembler, grouping: int, plan: Plan) -> None:
    clock = saved.clock
    if saved.contradicts_itself():
        raise CorruptStateError("the state of a key contradicts itself")
    if grouping != plan.grouping:
        raise IncompatibleStateError("the detector's `key` or `match` has changed")
    if plan.interval_us and clock.interval_us not in (0, plan.interval_us):
        raise IncompatibleStateError("the detector's `interval` has changed")
    if any(each.aggregate != plan.selection.aggregate_of(each.stem + each.role) for each in saved.metrics):
        raise IncompatibleStateError("the detector's `aggregate` has changed")
