"""`riocpd detect`: the worker's detection on recorded samples."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from riocpd_core.config import Metric, Profile
from riocpd_core.errors import ConfigError
from worker.cli import options
from worker.cli.file_flags import FILES_HELP, with_file_flags
from worker.cli.progress import print_notes
from worker.outputs.terminal import plural, print_event, print_incident, print_json, say, warn
from worker.sources.errors import SourceError
from worker.sources.notes import Notes
from worker.sources.options import ReadOptions

if TYPE_CHECKING:
    from worker.backtest.backtest import Backtest
    from worker.model.incident import Incident
    from worker.settings import Settings

_PROFILE_OF_SETTING = {
    "false_alarm_interval": "adaptive",
    **dict.fromkeys(("window", "lag", "threshold", "history"), "paper"),
}


def _detector(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Detector")


def _source(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Other sources, and the range of time")


@with_file_flags
def detect(
    reading: ReadOptions,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE", help=FILES_HELP, readable=False)] = None,
    config: options.Config = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON record a line, and nothing else.")] = False,
    incidents: Annotated[
        bool, typer.Option("--incidents", help="Print the last record of each incident, in place of the events.")
    ] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the backtest as an HTML page.")] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Known incidents to score against: a CSV of key,start,end or a labels.json."),
    ] = None,
    profile: Annotated[Profile | None, _detector(None, "Default: adaptive.")] = None,
    metric: Annotated[
        Metric | None, _detector("NAME", "The geometry of correlations: log_cholesky (default) or log_euclidean.")
    ] = None,
    false_alarm_interval: Annotated[
        int | None, _detector("N", "Expected samples between false alarms (adaptive). Higher is less sensitive.")
    ] = None,
    window: Annotated[int | None, _detector("N", "Samples in a window (paper).")] = None,
    lag: Annotated[int | None, _detector("N", "Samples from one window to the next (paper).")] = None,
    threshold: Annotated[str | None, _detector("X", "A number, or variance (paper).")] = None,
    history: Annotated[int | None, _detector("N", "Windows that the mean and the radius cover (paper).")] = None,
    topics: Annotated[
        list[str] | None,
        _source(
            "--topic",
            "NAME",
            "Read this topic to its present end, with the detectors that read it. Repeatable. "
            "With files, read them as its records.",
        ),
    ] = None,
    brokers: Annotated[str | None, _source("--brokers", "HOST:PORT,...", "Kafka bootstrap servers.")] = None,
    prometheus: Annotated[str | None, _source("--prometheus", "URL", "Query this Prometheus server.")] = None,
    queries: Annotated[
        list[str] | None, _source("--query", "PROMQL", "An expression, or NAME=expression. Repeatable.")
    ] = None,
    step: Annotated[str, _source("--step", "DURATION", "Time between the samples of a query.")] = "1m",
    token_file: Annotated[Path | None, _source("--token-file", "FILE", "A bearer token for Prometheus.")] = None,
    headers: Annotated[
        list[str] | None, _source("--header", "'NAME: VALUE'", "For Prometheus, such as X-Scope-OrgID. Repeatable.")
    ] = None,
    header_file: Annotated[
        Path | None, _source("--header-file", "FILE", "Secret headers, one a line, kept out of the process list.")
    ] = None,
    start: Annotated[
        str | None, _source("--from", "TIME", "Such as 2026-01-31T12:00Z or 6h (ago). Default: all; 24h for a query.")
    ] = None,
    end: Annotated[str | None, _source("--to", "TIME", "The end of the range, which is not included.")] = None,
) -> None:
    """Find the changes in files, in part of a topic or in PromQL queries, as the worker would.

    riocpd detect checkout.csv --report checkout.html

    riocpd detect --config riocpd.yaml --topic metrics --from 6h

    riocpd detect --prometheus http://127.0.0.1:9090 --query 'cpu=rate(process_cpu_seconds_total\\[5m])' --from 7d
    """
    from worker.backtest.incidents import OfflineIncidents
    from worker.backtest.offline import OfflineRun
    from worker.cli.input_topics import with_input_topics
    from worker.cli.sources import Sources
    from worker.settings import load_settings
    from worker.settings.base import read_secret
    from worker.sources.time_range import duration_us, parse_time_range

    if bool(prometheus) != bool(queries):
        raise ConfigError("--prometheus and --query go together")
    if (headers or header_file) and not prometheus:
        raise ConfigError("--header and --header-file go with --prometheus")
    if (files and prometheus) or not (files or topics or prometheus):
        raise ConfigError("name one source: FILE..., --topic NAME, or --prometheus URL with --query; see --help")
    detector_flags = {
        "profile": profile,
        "metric": metric,
        "false_alarm_interval": false_alarm_interval,
        "window": window,
        "lag": lag,
        "threshold": _parse_threshold(threshold),
        "history": history,
    }
    flags = {f"detector.{name}": value for name, value in detector_flags.items()}
    # A configured zone wins: --timezone may only say how a file was exported.
    settings = load_settings(config, {"brokers": brokers, **flags}, default_timezone=str(reading.zone))
    settings = with_input_topics(settings, topics or [])
    _warn_of_idle_flags(settings, [name for name, value in detector_flags.items() if value is not None])
    time_range = parse_time_range(start, end, reading.timezone)
    backtest = _start_backtest(report, labels, reading)

    notes = Notes()
    emit = (lambda _: None) if incidents else print_json if as_json else print_event
    run = OfflineRun(settings, notes, emit, backtest, incidents=OfflineIncidents(settings) if incidents else None)
    sources = Sources(settings, time_range, run, notes)
    if files:
        sources.files(files, reading)
    elif prometheus and queries:
        from worker.sources.headers import read_headers
        from worker.sources.prometheus import Prometheus

        server = Prometheus(prometheus, read_secret(None, token_file), read_headers(headers or [], header_file), notes)
        sources.prometheus(server, queries, duration_us("--step", step), reading.key or "prometheus")
    else:
        sources.topics()
    run.finish()
    run.note_warming_keys()
    print_notes(notes)
    if not run.states:
        in_range = " in this range of time" if start or end or prometheus else ""
        raise SourceError(f"there are no samples{in_range} that a detector watches")
    found = run.incidents.finish() if run.incidents else []
    for incident in found:
        (print_json if as_json else print_incident)(incident)
    if not as_json:
        samples = sum(state.detector.samples_seen for state in run.states.values())
        counts = f"{plural(len(found), 'incident')} of " * incidents + plural(run.event_count, "event")
        say(f"{counts} in {plural(samples, 'sample')} of {plural(len(run.states), 'key')}")
    if backtest:
        _finish_backtest(backtest, report, found if incidents else None, as_json)


def _parse_threshold(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "variance" else float(text)
    except ValueError:
        raise ConfigError("--threshold must be a positive number or variance") from None


def _warn_of_idle_flags(settings: "Settings", given: list[str]) -> None:
    for name in given:
        needed = _PROFILE_OF_SETTING.get(name)
        if needed and all(config.profile != needed for config in settings.detector_configs):
            warn(f"note: --{name.replace('_', '-')} has no effect without --profile {needed}")


def _start_backtest(report: Path | None, labels: Path | None, reading: ReadOptions) -> "Backtest | None":
    if report is None and labels is None:
        return None
    from worker.backtest.backtest import Backtest
    from worker.backtest.labels import read_labels

    if report:
        if report.suffix.lower() not in (".html", ".htm") and report.is_file():
            raise ConfigError(f"--report: {report} exists and is no HTML file; name the page to write")
        if report.is_dir() or not os.access(report if report.exists() else report.parent, os.W_OK):
            raise ConfigError(f"--report: cannot write {report}")
    return Backtest(read_labels(labels, reading) if labels else None, draw=report is not None)


def _finish_backtest(
    backtest: "Backtest", report: Path | None, incidents: "list[Incident] | None", as_json: bool
) -> None:
    lines = list(backtest.score_lines())
    if report:
        try:
            backtest.write_report(report, incidents)
        except OSError as error:
            raise SourceError(f"cannot write {report}: {error.strerror}") from None
        lines.append(f"wrote {report}")
    for line in lines:
        say(line, to_stderr=as_json)
