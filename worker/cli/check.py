"""`riocpd check`: validates the settings, tries the receivers, and shows what the worker would make of its input."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli import options
from worker.outputs.terminal import plural, say
from worker.sources.errors import SourceError

if TYPE_CHECKING:
    from worker.backtest.label_survey import LabelSurvey
    from worker.backtest.topic_survey import KeySurvey, TopicSurvey
    from worker.settings import Settings
    from worker.settings.routing import RoutingSettings

_KEYS_SHOWN = 20
_METRICS_SHOWN = 12
_LABELS_SHOWN = 8


def check(
    config: options.Config = None,
    brokers: options.Brokers = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Validate the settings only; no broker is needed.")
    ] = False,
    records: Annotated[
        int,
        typer.Option(
            min=1,
            metavar="N",
            help="About how many of each topic's newest records to read. With many keys, raise it to see intervals.",
        ),
    ] = 5000,
    show_all: Annotated[bool, typer.Option("--all", help="List every key and metric.")] = False,
    receivers: Annotated[bool, typer.Option(help="Try each receiver, in a way that notifies nobody.")] = True,
) -> None:
    """Validate the settings, try the receivers, and show each topic's formats and rejects, and what each key watches.

    It joins no group and writes nothing. It fails if a receiver does, or if a topic is missing or has no usable record.
    """
    import asyncio

    from riocpd_core.paper.limits import check_bounded
    from worker.inputs.selection import selections
    from worker.settings import load_settings

    settings = load_settings(config, {"brokers": brokers})
    for each in settings.detector_configs:
        check_bounded(each)
    say(f"settings: valid; detectors: {', '.join(selection.name for selection in selections(settings))}")
    if offline:
        return

    from worker.backtest.topic_survey import survey_topics
    from worker.kafka.topic_search import matching_topics

    problems = _try_receivers(settings.routing) if receivers and settings.routing.receivers else []
    matched = asyncio.run(matching_topics(settings)) if settings.topic_patterns else []
    topics = (*settings.topics, *filter(None, map(settings.input_topic, matched)))
    survey = asyncio.run(survey_topics(settings.model_copy(update={"topics": topics}), records))
    say(f"kafka: reached at {','.join(settings.brokers)}")
    for line in _describe_patterns(settings, matched):
        say(line)
    for name in (topic.name for topic in topics):
        if (topic := survey.topics.get(name)) is None:
            problems.append(f"topic {name} does not exist; the worker would create it, empty")
            continue
        for line in _describe_topic(name, topic):
            say(line)
        if 0 < topic.records - topic.empty == topic.unwatched + topic.rejects.total():
            problems.append(f"no record of topic {name} would be used")
    keys = {detector: list(found) for detector, found in groupby(survey.keys, attrgetter("detector"))}
    for selection in selections(settings):
        for line in _describe_detector(selection.name, keys.get(selection.name, []), show_all):
            say(line)
    for note in survey.notes.drain():
        say(f"note: {note}")
    if problems:
        raise SourceError("; ".join(problems))


def _try_receivers(routing: "RoutingSettings") -> list[str]:
    import asyncio

    from worker.routing.probes import probe_receivers

    findings = asyncio.run(probe_receivers(routing))
    for name, works, detail in findings:
        say(f"{name}: {'reached' if works else 'fails'}: {detail}")
    return [f"{finding.name} fails" for finding in findings if not finding.works]


def _describe_patterns(settings: "Settings", matched: list[str]) -> Iterator[str]:
    for each in settings.topic_patterns:
        names = [name for name in matched if settings.pattern_for(name) is each]
        yield f"pattern {each.pattern}: matches {', '.join(names) or 'no topic yet'}"


def _describe_topic(name: str, topic: "TopicSurvey") -> Iterator[str]:
    sampled = f"read the newest {plural(topic.records, 'record')}" if topic.records else "empty"
    yield f"topic {name}: {plural(topic.partitions, 'partition')}; {sampled}"
    if topic.formats:
        yield "  format: " + ", ".join(f"{format_} ({count:,})" for format_, count in topic.formats.most_common())
    if topic.empty:
        yield f"  {plural(topic.empty, 'empty OTLP request')}"
    if topic.unwatched:
        yield f"  no detector selects {plural(topic.unwatched, 'record')}"
    for reason, count in topic.rejects.most_common():
        yield f"  would reject {count:,} as {reason}, such as {topic.examples[reason]}"
    if topic.records and not topic.rejects:
        yield "  would reject none as unreadable"


def _describe_detector(name: str, keys: list["KeySurvey"], show_all: bool) -> Iterator[str]:
    yield f"detector {name}: {plural(len(keys), 'key')}"
    for key in keys if show_all else keys[:_KEYS_SHOWN]:
        interval = f"interval {key.interval_us / 1e6:g}s" if key.interval_us else "interval not known yet"
        metrics = key.metrics if show_all else key.metrics[:_METRICS_SHOWN]
        yield f"  {key.key}: {interval}, {plural(key.samples, 'sample')}, {plural(len(key.metrics), 'metric')}"
        yield "    " + ", ".join(metrics) + (", ..." if len(metrics) < len(key.metrics) else "")
        yield from _describe_labels(key.labels, show_all)
    if not show_all and len(keys) > _KEYS_SHOWN:
        yield f"  and {len(keys) - _KEYS_SHOWN:,} more; --all lists them"


def _describe_labels(labels: "LabelSurvey", show_all: bool) -> Iterator[str]:
    if labels.apart:
        yield f"    watched apart: {', '.join(sorted(labels.apart))}"
    if labels.counted_once:
        yield f"    counted once: {', '.join(sorted(labels.counted_once))}"
    if summed := labels.summed_away():
        texts = [f"{label} ({count:,} values)" for label, count in summed.items()]
        shown = texts if show_all else texts[:_LABELS_SHOWN]
        yield f"    summed away: {', '.join(shown)}" + (", ..." if len(shown) < len(texts) else "")
        label = next(iter(summed))
        yield f"    a detector with `by: [{label}]` has a metric for each value, and one with it in `key` a key"
