"""`riocpd replay`: publishes recorded samples to the input topic."""

from pathlib import Path
from typing import Annotated

import typer

from riocpd_core.errors import ConfigError
from worker.cli import options
from worker.cli.file_flags import FILES_HELP, total_bytes, with_file_flags
from worker.cli.progress import print_notes, progress_bar
from worker.outputs.terminal import plural, say
from worker.sources.errors import SourceError
from worker.sources.notes import Notes
from worker.sources.options import ReadOptions


@with_file_flags
def replay(
    reading: ReadOptions,
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help=FILES_HELP, readable=False)],
    config: options.Config = None,
    brokers: options.Brokers = None,
    topic: options.TargetTopic = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="Keep the recording's pace, N times as fast. Default: all at once."),
    ] = None,
) -> None:
    """Publish recorded samples to the input topic, for the worker to read.

    Every file is checked to its end before anything is published. Samples keep their own times.
    CSV rows become native records, and the lines of a dump go as they are. A missing topic is created.
    """
    import asyncio
    import heapq
    from contextlib import ExitStack
    from operator import attrgetter

    from worker.cli.input_topics import topic_to_publish_to, with_input_topics
    from worker.kafka.publishing import publish
    from worker.settings import load_settings
    from worker.sources.recording import open_recording

    if speed is not None and not speed > 0:
        raise ConfigError("--speed must be more than 0")
    settings = with_input_topics(load_settings(config, {"brokers": brokers}), [topic] if topic else [])
    target = topic_to_publish_to(settings)
    notes = Notes()
    with ExitStack() as stack:
        with progress_bar("Reading", total_bytes(files)) as advance:
            recording = stack.enter_context(open_recording(files, settings, target.name, reading, notes, advance))
        if recording.first_refusal and not reading.skip_bad:
            raise SourceError(f"{recording.first_refusal}. Nothing was published; --skip-bad leaves out such lines")
        if recording.sample_count and (target.format not in ("auto", "native") or target.fields):
            raise ConfigError(f"CSV becomes native records, but topic {target.name} is set to another format")
        print_notes(notes)
        records = heapq.merge(recording.native_records(), recording.dump_records(), key=attrgetter("time_us"))
        with progress_bar("Publishing", recording.sample_count + recording.dump_count) as advance:
            count = asyncio.run(publish(settings, target.name, records, speed, advance))
    say(f"published {plural(count, 'record')} to {target.name}")
