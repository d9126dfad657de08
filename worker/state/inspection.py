"""Describes stored keys for people. It changes nothing."""

from collections.abc import Iterator

import msgspec

from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError, StateError
from worker.detection import KeyState, Pipeline
from worker.incidents.watch import Watch
from worker.model.events import to_datetime
from worker.model.key_reports import KeyDetails, KeySummary, OpenPage, WatchedMetric
from worker.model.rows import RejectedError, split_stream_id
from worker.settings import Settings
from worker.state.calendars import put_back_calendar
from worker.state.changelog import StoredKey
from worker.state.formats import KeyHeader
from worker.text import spell_utc

_EXPLANATIONS = {
    "no_input": "No input of it has been stored lately: its producer has stopped, or no worker is keeping up.",
    "no_samples": "It has given no sample for a while, though other keys have.",
    "late": "All its recent data is older than its last sample: a replay, or a clock that was set back. "
    "It recovers when the times pass that sample, or when it is reset.",
    "time_jump": "Its timestamps leap about, and none is confirmed. Check the producer's clock and its unit.",
    "too_many_metrics": "All its recent data is past limits.max_metrics. Select fewer metrics, or split the key.",
    "too_many_series": "All its recent data is past a limit on series. Select fewer, or split the key.",
    "no_values": "Points come but give no value, as with counters whose labels differ in every point.",
    "sparse": "No metric has been present often enough to warm up. Select steadier ones.",
    "corrupt": "Its state is damaged. A worker that reads it starts the key afresh.",
    "later_release": "A later release of riocpd wrote its state. Look at it with that release.",
}


def summarise_key(stored: StoredKey, settings: Settings, now: float) -> KeySummary:
    detector, key = split_stream_id(stored.stream)
    summary = KeySummary(
        key=key,
        detector=detector,
        status="unreadable",
        reason="later_release" if isinstance(stored.content, NewerStateError) else "corrupt",
        saved_at=to_datetime(stored.saved_ms * 1000),
        partition=stored.partition,
        state_bytes=stored.size,
    )
    if isinstance(stored.content, tuple):
        header, _ = stored.content
        summary.status, summary.reason = _status_of(header, settings, now)
        summary.open = _open_trouble(header.watch) if header.watch else None
        summary.interval_seconds = header.interval_us / 1e6 or None
        summary.last_input_at = to_datetime(round(header.touched_at * 1000) * 1000)
    return summary


def describe_key(stored: StoredKey, settings: Settings, now: float) -> KeyDetails:
    details = KeyDetails(**msgspec.structs.asdict(summarise_key(stored, settings, now)))
    if details.reason in _EXPLANATIONS:
        details.notes.append(_EXPLANATIONS[details.reason])
    if not isinstance(stored.content, tuple):
        return details
    header, data = stored.content
    if header.watch:
        _add_watch(details, header.watch)
    pipeline = Pipeline(settings)
    try:
        state = pipeline.load(stored.stream, put_back_calendar(data, header.calendar, stored.calendar))
    except (RejectedError, StateError) as error:
        details.notes.append(_why_not_loaded(error))
    else:
        _add_detector(details, state)
        details.notes += _why_quiet(details, state, pipeline)
    return details


def _status_of(header: KeyHeader, settings: Settings, now: float) -> tuple[str, str]:
    """As in the metric `riocpd_keys`, but input may have come since the last checkpoint."""
    idle = now - header.touched_at - settings.state.checkpoint_interval
    if settings.is_silent(idle, header.interval_us):
        return "silent", "no_input"
    if header.watch and header.watch.is_silent and header.status != "stuck":
        return "silent", "no_samples"
    return header.status, header.reason


def _open_trouble(watch: Watch) -> tuple[str, ...]:
    has_page = watch.episode is not None and bool(watch.episode.pages)
    return ("page",) * has_page + ("silence",) * watch.is_silent


def _add_watch(details: KeyDetails, watch: Watch) -> None:
    details.labels = watch.labels
    if (episode := watch.episode) is None:
        return
    details.pages = [OpenPage(event_id, to_datetime(raised_us)) for event_id, raised_us in episode.pages.items()]
    if episode.pages:
        details.paged_metrics = episode.metrics
    elif not episode.is_silent:
        calm = spell_utc(to_datetime(episode.calm_us))
        details.notes.append(f"Its trouble is over, and it leaves its incident at {calm}.")


def _add_detector(details: KeyDetails, state: KeyState) -> None:
    detector, expected = state.detector, state.detector.expected
    details.is_warm, details.samples = detector.is_warm, detector.samples_seen
    details.score, details.threshold = detector.score, detector.threshold
    details.metrics = [WatchedMetric(name, expected.get(name)) for name in detector.names]
    details.last_sample_at = to_datetime(state.heard_us) if state.heard_us >= 0 else None


def _why_quiet(details: KeyDetails, state: KeyState, pipeline: Pipeline) -> Iterator[str]:
    if not details.is_warm:
        yield "It is still learning what is normal, and reports no change until it is warm."
    if state.held_samples:
        yield f"Samples that wait for later ones to confirm their time: {state.held_samples}."
    if (time_us := state.heard_us) >= 0:
        end_us = pipeline.maintenance.end_of(details.detector, details.key, lambda: details.labels, time_us, time_us)
        if end_us is not None:
            end = spell_utc(to_datetime(end_us))
            yield f"Its detector sees nothing during a maintenance window, which ends at {end}."
            return
    if details.pages:
        yield "A change that is open is not reported again, unless it worsens."
    elif details.status == "active" and not details.notes:
        yield "It is watched, and reports a change when its score crosses the threshold."


def _why_not_loaded(error: RejectedError | StateError) -> str:
    if isinstance(error, RejectedError):
        return "These settings have no such detector, so its metrics cannot be shown. Pass the workers' --config."
    if isinstance(error, IncompatibleStateError):
        return f"Its state does not fit these settings ({error}). Pass the workers' --config."
    return _EXPLANATIONS["corrupt" if isinstance(error, CorruptStateError) else "later_release"]
