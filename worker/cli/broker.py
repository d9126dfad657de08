"""`riocpd broker`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def broker(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Port to serve; 0 takes a free one.")] = 9092,
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keeps topics and kafka.log across restarts. Default: deleted on exit."),
    ] = None,
) -> None:
    """Run a one-node Apache Kafka on loopback, until Ctrl-C.

    Prints `ready 127.0.0.1:PORT` once it serves. The first run downloads Kafka (about 45 MB).
    """
    from worker.interrupts import interrupt_on_termination
    from worker.localkafka import local_broker

    interrupt_on_termination()
    with suppress(KeyboardInterrupt), local_broker(port, data_dir) as node:
        print(f"ready {node.address}", flush=True)
        node.watch()
