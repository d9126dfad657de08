"""What the commands that read print: events on standard output, notes and progress on standard error."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from worker.files.notes import Notes
from worker.text import printable

if TYPE_CHECKING:
    from worker.outputs.events import Event

_SEVERITY_COLOURS = {"info": "cyan", "warning": "yellow", "critical": "red"}
_METRICS_SHOWN = 3


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def say(line: str, *, to_stderr: bool = False) -> None:
    """Prints a line that holds users' text, whatever the terminal's encoding."""
    if to_stderr:
        print(printable(line), file=sys.stderr)
    else:
        _write(printable(line))


def _write(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    typer.echo(text, sys.stdout)


def print_event(event: "Event") -> None:
    """Two lines for a person."""
    severity = typer.style(f"{event.severity:<8}", fg=_SEVERITY_COLOURS[event.severity], bold=True)
    details = [
        f"{event.kind} since {event.changed_at:%Y-%m-%d %H:%M:%S}",
        ", ".join(f"{metric.name} {metric.share:.0%}" for metric in event.metrics[:_METRICS_SHOWN]),
        " ".join(f"{name}={value}" for name, value in event.labels.items()),
        "" if event.detector == "default" else f"detector {event.detector}",
    ]
    _write(f"{event.detected_at:%Y-%m-%d %H:%M:%S %Z}  {severity}  {printable(event.summary)}")
    _write(typer.style("    " + printable("; ".join(filter(None, details))), dim=True))


def print_json(event: "Event") -> None:
    """As UTF-8 whatever the locale. A terminal gets escapes for control characters, which JSON leaves in part."""
    from worker.outputs.events import encode_event

    line = encode_event(event)
    if sys.stdout.isatty():
        text = line.decode()
        _write("".join(f"\\u{ord(c):04x}" if "\x7f" <= c <= "\x9f" else c for c in text))
    else:
        sys.stdout.buffer.write(line + b"\n")
        sys.stdout.buffer.flush()


def warn(message: str) -> None:
    say(f"riocpd: {message}", to_stderr=True)


def print_notes(notes: Notes) -> None:
    for note in notes.drain():
        warn(f"note: {note}")


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to advance the bar by. Only a terminal shows it, and it vanishes when it is done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(label, total=total)
        yield lambda amount: progress.advance(task, amount)
