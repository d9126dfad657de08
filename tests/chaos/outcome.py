"""What a trial should leave on Kafka, what it did leave, and how the two differ."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from tests.support.changelog import pipeline_state
from worker.backtest.incidents import OfflineIncidents
from worker.detection import Pipeline, native_record
from worker.inputs import Splitter
from worker.model.incident import Incident
from worker.model.rows import RejectedError
from worker.outputs.events import decode_event, encode_event
from worker.outputs.incidents import decode_incident
from worker.state.formats import CHECKPOINT_KEY
from worker.state.incidents import decode_incidents
from worker.state.parts import is_part


class Outcome(NamedTuple):
    events: list[bytes]
    dead_letters: list[tuple[str, bytes]]
    states: dict[str, bytes]
    incidents: list[Incident]


class Oracle:
    """One undisturbed pass over the records, with no Kafka and no saving or loading."""

    def __init__(self, settings):
        self._splitter, self._pipeline = Splitter(settings), Pipeline(settings)
        self._events, self._dead_letters, self._states = [], [], {}
        self._incidents = OfflineIncidents(settings)

    def feed(self, topic, record):
        try:
            rows = self._splitter.split(topic, record.key, record.value, record.timestamp_ms)
        except RejectedError as refusal:
            self._dead_letters.append((refusal.reason, record.value))
            return
        self._incidents.expect(rows)
        for stream, time_us, body in rows:
            if stream not in self._states:
                self._states[stream] = self._pipeline.new(stream)
            try:
                events = self._states[stream].apply(time_us, body)
                self._events += map(encode_event, events)
                self._incidents.hear(stream, self._states[stream], events)
            except RejectedError as refusal:
                self._dead_letters.append((refusal.reason, native_record(body)))

    def outcome(self):
        states = {stream: state.to_bytes() for stream, state in self._states.items()}
        return Outcome(self._events, self._dead_letters, states, self._incidents.finish())


def read_outcome(kafka, settings):
    latest = {record.key: record.value for record in kafka.scan(settings.changelog_topic)}
    latest.pop(CHECKPOINT_KEY, None)
    letters = kafka.scan(settings.dead_letter_topic)
    return Outcome(
        events=[record.value for record in kafka.scan(settings.output_topic)],
        dead_letters=[(letter.headers["riocpd_reason"].decode(), letter.value) for letter in letters],
        states={key.decode(): pipeline_state(key, latest) for key in latest if latest[key] and not is_part(key)},
        incidents=[decode_incident(record.value) for record in kafka.scan(settings.incidents.topic)],
    )


def grouped_until_us(kafka, settings):
    """How far the stored state of the incidents has come. It is one record here, being small."""
    states = [record.value for record in kafka.scan(settings.signal_topic) if record.key]
    return decode_incidents(states[-1:]).inbox.clocks.sane_us if states else -1


def differences(expected, actual):
    """Examples by kind of difference. Empty if the outcomes are the same."""
    wanted, seen = _grouped(expected.events, "id"), _grouped(actual.events, "id")
    wanted_letters, seen_letters = Counter(expected.dead_letters), Counter(actual.dead_letters)
    wanted_runs, seen_runs = _grouped(expected.events, "key"), _grouped(actual.events, "key")
    found = {
        "events missing": [wanted[name][0] for name in wanted.keys() - seen.keys()],
        "events unexpected": [seen[name][0] for name in seen.keys() - wanted.keys()],
        "events repeated": [copy for copies in seen.values() for copy in copies[1:]],
        "events different": [seen[name][0] for name in wanted.keys() & seen.keys() if seen[name][0] != wanted[name][0]],
        "keys with events out of order": [
            key for key, own in seen_runs.items() if own != wanted_runs[key] and sorted(own) == sorted(wanted_runs[key])
        ],
        "dead letters missing": list((wanted_letters - seen_letters).elements()),
        "dead letters unexpected": list((seen_letters - wanted_letters).elements()),
        "states different": sorted(
            stream
            for stream in expected.states.keys() | actual.states.keys()
            if expected.states.get(stream) != actual.states.get(stream)
        ),
        **_incident_differences(expected.incidents, actual.incidents),
    }
    return {kind: examples for kind, examples in found.items() if examples}


def _incident_differences(last_records, all_records):
    wanted, seen = {incident.id: incident for incident in last_records}, defaultdict(list)
    for record in all_records:
        seen[record.id].append(record)
    return {
        "incidents missing": [wanted[name] for name in wanted.keys() - seen.keys()],
        "incidents unexpected": [seen[name][-1] for name in seen.keys() - wanted.keys()],
        "incidents different": [
            seen[name][-1] for name in wanted.keys() & seen.keys() if seen[name][-1] != wanted[name]
        ],
        "incidents never open": [own[0] for own in seen.values() if own[0].resolution],
        "incident records repeated": [
            later
            for own in seen.values()
            for earlier, later in pairwise(own)
            if earlier.resolution or later.revision <= earlier.revision
        ],
    }


def _grouped(events, attribute):
    groups = defaultdict(list)
    for event in events:
        groups[getattr(decode_event(event), attribute)].append(event)
    return groups
