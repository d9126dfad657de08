"""`riocpd tail`: prints the events or the incidents on their topic."""

from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Annotated

import typer

from worker.cli import options
from worker.outputs.terminal import print_event, print_incident, print_json, warn


def tail(
    config: options.Config = None,
    brokers: options.Brokers = None,
    incidents: Annotated[
        bool, typer.Option("--incidents", help="Print incidents: the last that ended, all open ones, then each update.")
    ] = False,
    last: Annotated[int, typer.Option("--last", "-n", min=0, metavar="N", help="Earlier ones to begin with.")] = 20,
    from_beginning: Annotated[bool, typer.Option("--from-beginning", help="Begin with every earlier record.")] = False,
    follow: Annotated[bool, typer.Option("--follow/--no-follow", "-f", help="Wait for new ones.")] = True,
    key: Annotated[str, typer.Option(metavar="PATTERN", help="Only keys like this, such as 'shop-*'.")] = "*",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON record a line.")] = False,
) -> None:
    """Print the latest events or incidents, and then each new one. It joins no group, so it disturbs no reader.

    It waits for a topic that does not exist yet. With --incidents, --key takes those that list such a key.
    """
    from worker.interrupts import run_interruptibly
    from worker.settings import load_settings
    from worker.sources.tails import EventTail, IncidentTail

    settings = load_settings(config, {"brokers": brokers})

    def is_wanted(name: str) -> bool:
        return name == key or fnmatchcase(name, key)

    reader: EventTail | IncidentTail
    if incidents:
        topic = settings.incidents.topic
        reader = IncidentTail(is_wanted, print_json if as_json else print_incident, warn)
    else:
        topic = settings.output_topic
        reader = EventTail(is_wanted, print_json if as_json else print_event, warn)
    with suppress(KeyboardInterrupt):
        run_interruptibly(reader.run(settings, topic, None if from_beginning else last, follow=follow))
