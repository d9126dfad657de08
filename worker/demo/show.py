"""Plays a cascade of faults and its recovery through Kafka and a worker, and tells what came out."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from riocpd_core.simulation import Fault
from worker.demo.services import OUTAGE, OUTAGE_END, OUTAGE_SAMPLES, native_records
from worker.demo.worker_process import WorkerProcess
from worker.kafka.publishing import TimedRecord, publish
from worker.kafka.reading import open_reader
from worker.model.events import Event, to_datetime
from worker.model.incident import Incident
from worker.outputs.events import decode_event
from worker.outputs.incidents import decode_incident
from worker.outputs.terminal import plural, print_event, print_incident, say
from worker.settings import Settings

_INTERVAL_US = 10_000_000
_PLAY_SECONDS = 8
_POLL_SECONDS = 0.1
_INCIDENT_SECONDS = 30
_TROUBLE = {
    "correlation": "stops following the other metrics, at the same level and spread",
    "level": "steps up",
    "spread": "becomes erratic",
}


class Show:
    def __init__(self, settings: Settings, worker: WorkerProcess) -> None:
        self._settings = settings
        self._worker = worker
        self._start_us = (int(time.time()) // 60 * 60 * 1_000_000) - OUTAGE_SAMPLES * _INTERVAL_US
        self._events: list[Event] = []
        self._incidents: dict[str, Incident] = {}

    async def run(self, keep_running: bool) -> None:
        self._introduce()
        await self._worker.wait_for("riocpd_ready", 1)
        say(f"The worker's metrics are at {self._worker.metrics_url}")
        say(f"Events, as they arrive on topic {self._settings.output_topic}:")
        say("")
        tasks = [asyncio.create_task(self._read_output()), asyncio.create_task(self._play(keep_running))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _introduce(self) -> None:
        minutes = OUTAGE_SAMPLES * _INTERVAL_US / 60e6
        say("")
        say(f"The last {minutes:.0f} minutes of {len(OUTAGE)} simulated services will play in {_PLAY_SECONDS} seconds.")
        say("Their faults, of which the worker is told nothing:")
        for key, faults in OUTAGE.items():
            for fault in faults:
                began = to_datetime(self._time_us(fault))
                say(f"  {key:<9} from {began:%H:%M:%S %Z}, {fault.metric} {_TROUBLE[fault.kind]}")
            if not faults:
                say(f"  {key:<9} stays healthy")
        say("")

    async def _read_output(self) -> None:
        topics = [self._settings.output_topic, self._settings.incidents.topic]
        async with open_reader(self._settings, topics) as reader:
            beginnings = [replace(span, end=span.start) for span in await reader.spans(topics)]
            async for record in reader.follow(beginnings):
                if record.topic == self._settings.output_topic:
                    self._events.append(event := decode_event(record.value))
                    print_event(event)
                else:
                    incident = decode_incident(record.value)
                    self._incidents[incident.id] = incident

    async def _play(self, keep_running: bool) -> None:
        records = native_records(OUTAGE, OUTAGE_SAMPLES, self._start_us, _INTERVAL_US)
        await self._play_part(records, 0, OUTAGE_END)
        _announce(f"At {to_datetime(self._start_us + OUTAGE_END * _INTERVAL_US):%H:%M:%S %Z} the faults end.")
        await self._play_part(records, OUTAGE_END, OUTAGE_SAMPLES)
        self._conclude()
        if keep_running:
            say(f"Kafka ({self._settings.brokers[0]}) and the worker run on until Ctrl-C.")
        while keep_running:
            self._worker.check()
            await asyncio.sleep(_POLL_SECONDS)

    async def _play_part(self, records: Iterator[TimedRecord], first: int, until: int) -> None:
        """Then waits for its incidents, which come a few seconds after their events, and prints them."""
        part = islice(records, (until - first) * len(OUTAGE))
        speed = OUTAGE_SAMPLES * _INTERVAL_US / 1e6 / _PLAY_SECONDS
        await publish(self._settings, self._settings.topics[0].name, part, speed, lambda _: None)
        totals = await self._worker.wait_for("riocpd_samples_total", until * len(OUTAGE))
        while len(self._events) < totals["riocpd_events_total"]:
            await asyncio.sleep(_POLL_SECONDS)
        deadline = time.monotonic() + _INCIDENT_SECONDS
        while not self._incidents_follow_events() and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        _announce(f"On topic {self._settings.incidents.topic}, for the person on call:")
        for incident in self._incidents.values():
            print_incident(incident)

    def _incidents_follow_events(self) -> bool:
        recovered = {event.recovers for event in self._events}
        paging = {event.key for event in self._events if event.is_page and event.id not in recovered}
        return paging == {key.key for each in self._incidents.values() for key in each.keys if key.until is None}

    def _conclude(self) -> None:
        faults = [(key, fault) for key, faults in OUTAGE.items() for fault in faults]
        changes = [event for event in self._events if not event.recovers]
        found = sum(any(self._reports(event, key, fault) for event in changes) for key, fault in faults)
        resolved = sum(incident.status == "resolved" for incident in self._incidents.values())
        say("")
        say(f"{plural(len(self._incidents), 'incident')} opened, and {resolved} resolved.")
        say(f"Found {found} of {len(faults)} faults, with {plural(len(changes) - found, 'other event')}.")

    def _reports(self, event: Event, key: str, fault: Fault) -> bool:
        blamed = [metric.name for metric in event.metrics[:1]]
        return event.key == key and blamed == [fault.metric] and event.detected_at >= to_datetime(self._time_us(fault))

    def _time_us(self, fault: Fault) -> int:
        return self._start_us + fault.at * _INTERVAL_US


def _announce(text: str) -> None:
    for line in ("", text, ""):
        say(line)
