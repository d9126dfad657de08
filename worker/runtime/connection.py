"""How every Kafka client of riocpd connects."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from riocpd_core.errors import ConfigError, RiocpdError
from worker.settings import Settings
from worker.settings.base import read_secret
from worker.settings.kafka import TlsSettings


class BrokerError(RiocpdError):
    """Kafka cannot be reached, or refuses what riocpd needs."""


def client_options(settings: Settings) -> dict[str, Any]:
    """Keyword arguments that suit aiokafka's consumer, producer and admin client alike."""
    options: dict[str, Any] = {"bootstrap_servers": list(settings.brokers), "client_id": "riocpd"}
    protocol = "PLAINTEXT"
    if settings.tls.in_use:
        protocol = "SSL"
        options["ssl_context"] = _ssl_context(settings.tls)
    if (sasl := settings.sasl).mechanism:
        protocol = f"SASL_{protocol}"
        options["sasl_mechanism"] = sasl.mechanism
        options["sasl_plain_username"] = read_secret(None, sasl.username_file) or sasl.username
        options["sasl_plain_password"] = read_secret(sasl.password, sasl.password_file)
    return options | {"security_protocol": protocol}


def _ssl_context(tls: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise ConfigError(f"setting tls.ca_file: cannot load {tls.ca_file}: {error.strerror}") from None
    if tls.cert_file:
        # An empty password keeps OpenSSL from prompting for one.
        password = read_secret(tls.key_password, tls.key_password_file) or ""
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except OSError as error:
            raise ConfigError(f"setting tls.cert_file: cannot load it with its key: {error.strerror}") from None
    return context


@asynccontextmanager
async def connected_admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    """An admin client, or a one-line `BrokerError`. Commands open it first, to find out whether Kafka is there."""
    admin = AIOKafkaAdminClient(**client_options(settings))
    try:
        try:
            await asyncio.wait_for(admin.start(), settings.timeouts.connect)
        except (KafkaError, OSError, TimeoutError):
            raise BrokerError(f"cannot reach Kafka at {','.join(settings.brokers)}") from None
        yield admin
    finally:
        with suppress(KafkaError):
            await admin.close()
