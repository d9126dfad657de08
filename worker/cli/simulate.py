"""`riocpd simulate`"""

from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from worker.cli import options


class Format(StrEnum):
    native = "native"
    otlp_proto = "otlp_proto"


def simulate(
    config: options.Config = None,
    brokers: options.Brokers = None,
    topic: options.TargetTopic = None,
    services: Annotated[
        int | None, typer.Option(min=1, max=1000, metavar="N", help="How many services. Default: 5.")
    ] = None,
    interval: Annotated[
        float, typer.Option(min=0.001, max=3600, metavar="SECONDS", help="Time between a service's samples.")
    ] = 1.0,
    record_format: Annotated[
        Format, typer.Option("--format", help="otlp_proto is what an OpenTelemetry Collector writes.")
    ] = Format.native,
    backfill: Annotated[
        int | None,
        typer.Option(min=0, max=100_000, metavar="N", help="Begin with N samples of each service's past, at once."),
    ] = None,
    drill: Annotated[
        bool,
        typer.Option("--drill", help="Play one outage of four services named drill-*, after a backfill, and end."),
    ] = False,
) -> None:
    """Publish simulated services with recurring faults to an input topic, until Ctrl-C.

    The first fault comes after 200 samples. Each service has one every 1,200 samples, which lasts for 300:
    a change of level, of spread or of correlation in turn.
    """
    import math
    import time
    from itertools import islice

    from worker.cli.input_topics import topic_to_publish_to, with_input_topics
    from worker.demo import services as simulated
    from worker.interrupts import run_interruptibly
    from worker.kafka.publishing import publish
    from worker.logs import configure_logging
    from worker.settings import load_settings

    if math.isnan(interval):
        raise typer.BadParameter("should be a number", param_hint="--interval")
    if record_format is Format.otlp_proto and not interval.is_integer():
        raise typer.BadParameter("should be whole seconds for otlp_proto", param_hint="--interval")
    if drill and (services is not None or backfill is not None):
        raise typer.BadParameter("has its own services and backfill", param_hint="--drill")
    settings = load_settings(config, {"brokers": brokers})
    configure_logging(settings.log_level)
    target = topic_to_publish_to(with_input_topics(settings, [topic] if topic else [])).name

    if drill:
        script, samples, past = simulated.DRILL, simulated.OUTAGE_SAMPLES, simulated.DRILL_BACKFILL
    else:
        script, samples, past = simulated.recurring_faults(services or 5), simulated.RECURRING_SAMPLES, backfill or 0
    interval_us = round(interval * 1e6)
    encode = simulated.otlp_records if record_format is Format.otlp_proto else simulated.native_records
    records = encode(script, samples, int(time.time()) * 1_000_000 - past * interval_us, interval_us)

    async def play() -> None:
        if past:
            await publish(settings, target, islice(records, past * len(script)), speed=None, advance=lambda _: None)
        live = islice(records, (samples - past) * len(script) if drill else None)
        await publish(settings, target, live, speed=1, advance=lambda _: None)

    with suppress(KeyboardInterrupt):
        pace = f"one sample each every {interval:g} s"
        print(f"Publishing {len(script)} simulated services to {target}, {pace}.", flush=True)
        if drill:
            begins, ends = ((at - past) * interval for at in (simulated.OUTAGE_START, simulated.OUTAGE_END))
            print(f"The outage begins in {begins:g} s, and ends in {ends:g} s.", flush=True)
        run_interruptibly(play())
