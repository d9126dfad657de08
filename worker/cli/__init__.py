"""The `riocpd` command. Each subcommand has a module, which imports its heavy parts only when it runs."""

import atexit
import gc
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from riocpd_core.errors import ConfigError, RiocpdError
from worker.cli.broker import broker
from worker.cli.check import check
from worker.cli.demo import demo
from worker.cli.detect import detect
from worker.cli.keys import keys
from worker.cli.replay import replay
from worker.cli.resend import resend
from worker.cli.route import route
from worker.cli.run import run
from worker.cli.simulate import simulate
from worker.cli.tail import tail
from worker.text import printable

GC_THRESHOLDS = (100_000, 50, 100)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(run)
app.command()(route)
app.command()(resend)
app.command()(broker)
app.command()(demo)
app.command()(detect)
app.command()(replay)
app.command()(check)
app.command()(tail)
app.command()(simulate)
app.add_typer(keys, name="keys")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"riocpd {version('riocpd')}")
        raise typer.Exit


@app.callback()
def _riocpd(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Tell when a service's metrics change how they behave, and which ones."""


def main() -> None:
    # Imports and batches make many objects and few cycles. The default collector would take a third of the start-up,
    # and scan every key again and again.
    gc.set_threshold(*GC_THRESHOLDS)
    atexit.register(gc.freeze)
    try:
        app()
    except RiocpdError as error:
        print(f"riocpd: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
