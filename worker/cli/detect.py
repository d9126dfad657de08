"""`riocpd detect`: the worker's detection on recorded samples."""

from pathlib import Path
from typing import Annotated

import typer

from worker.cli import options


def detect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV files, plain or gzipped.")],
    config: options.Config = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON event a line.")] = False,
    profile: Annotated[str | None, typer.Option(help="adaptive or paper.")] = None,
    metric: Annotated[str | None, typer.Option(help="log_cholesky or log_euclidean.")] = None,
) -> None:
    """Find the changes in recorded samples, without Kafka."""
    import gzip

    import numpy as np

    from worker.outputs.events import encode_event
    from worker.pipeline import Pipeline
    from worker.rows import stream_id
    from worker.settings import load_settings

    settings = load_settings(config, {"detector.profile": profile, "detector.metric": metric})
    pipeline = Pipeline(settings)
    for path in files:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            names = file.readline().strip().split(",")[1:]
            table = np.loadtxt(file, delimiter=",", ndmin=2)
        state = pipeline.new(stream_id("default", path.name.removesuffix(".gz").removesuffix(".csv")))
        times = np.rint(table[:, 0] * 1e6).astype(np.int64)
        for event in [*state.apply_block(times, names, table[:, 1:], {}), *state.flush()]:
            print(encode_event(event).decode() if as_json else event.summary)
