"""Logging for the long-running commands."""

import logging

from worker.text import printable

# Faust names a service's logger after the module of its class, which adds the last two.
_LIBRARIES = ("aiokafka", "faust", "mode", "asyncio", "worker.runtime.app", "worker.runtime.internals")


class _OneLineFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLineFormatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for name in _LIBRARIES:
        # The libraries log each retry, and at their own debug level they dump requests, SASL ones included.
        logging.getLogger(name).setLevel(logging.INFO if level == "debug" else logging.CRITICAL)
