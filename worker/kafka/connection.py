"""How every Kafka client of riocpd connects."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn, get_ip_port_afi
from aiokafka.errors import IllegalSaslStateError, KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError
from aiokafka.protocol.metadata import MetadataRequest

from riocpd_core.errors import RiocpdError
from worker.kafka.request_size import limit_produce_requests
from worker.kafka.sasl_sessions import RenewingConnection
from worker.kafka.tokens import TokenError, token_cache
from worker.settings import Settings
from worker.settings.base import read_secret

_STOP_SECONDS = 1
_QUOTED_CHARACTERS = 200
_MAX_IDLE_MS = 180_000
"""Azure drops a connection that has been idle for 240 s."""


class BrokerError(RiocpdError):
    """Kafka cannot be reached, or refuses what riocpd needs."""


def client_options(settings: Settings) -> dict[str, Any]:
    """Keyword arguments that suit aiokafka's consumer, producer and admin client alike."""
    limit_produce_requests()
    RenewingConnection.install(settings.timeouts.answer)
    options = _connection_options(settings)
    return options | {"bootstrap_servers": list(settings.brokers), "connections_max_idle_ms": _MAX_IDLE_MS}


def _connection_options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {"client_id": "riocpd"}
    protocol = "PLAINTEXT"
    if settings.tls.in_use:
        protocol = "SSL"
        options["ssl_context"] = settings.tls.ssl_context("setting tls.")
    if (sasl := settings.sasl).mechanism:
        protocol = f"SASL_{protocol}"
        if sasl.uses_tokens:
            options["sasl_mechanism"] = "OAUTHBEARER"
            options["sasl_oauth_token_provider"] = token_cache(sasl, settings.timeouts.connect)
        else:
            options["sasl_mechanism"] = sasl.mechanism
            options["sasl_plain_username"] = read_secret(None, sasl.username_file) or sasl.username
            options["sasl_plain_password"] = read_secret(sasl.password, sasl.password_file)
    return options | {"security_protocol": protocol}


@asynccontextmanager
async def connected_admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    """An admin client, or a one-line `BrokerError`. Commands open it first, to find out whether Kafka is there."""
    await _require_token(settings)
    admin = AIOKafkaAdminClient(**client_options(settings))
    # The brokers are tried in turn, and all but the last may hang.
    seconds = settings.timeouts.connect + settings.timeouts.answer * (len(settings.brokers) - 1)
    try:
        try:
            await asyncio.wait_for(admin.start(), seconds)
        except TimeoutError:
            raise _unreachable(settings, _no_answer(seconds)) from None
        except (KafkaError, OSError):
            raise _unreachable(settings, await _find_cause(settings)) from None
        yield admin
    finally:
        with suppress(KafkaError):
            await admin.close()


async def stop_client(client: AIOKafkaClient | AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """For one with nothing left to say. Closing TLS during a fetch can wait 30 s, and without Kafka it can raise."""
    stopping = client.close() if isinstance(client, AIOKafkaClient) else client.stop()
    await asyncio.wait([asyncio.gather(stopping, return_exceptions=True)], timeout=_STOP_SECONDS)


async def _require_token(settings: Settings) -> None:
    """Apart from connecting, so that the broker is not blamed for the token server."""
    if settings.sasl.uses_tokens:
        try:
            await token_cache(settings.sasl, settings.timeouts.connect).token()
        except TokenError as error:
            raise BrokerError(str(error)) from None


def _unreachable(settings: Settings, cause: str) -> BrokerError:
    return BrokerError(f"cannot reach Kafka at {','.join(settings.brokers)}: {cause}")


def _no_answer(seconds: float) -> str:
    return f"no answer within {seconds:g} s"


async def _find_cause(settings: Settings) -> str:
    """aiokafka only logs why it could not bootstrap, so connect once more to see."""
    options = _connection_options(settings)
    causes = await asyncio.gather(*(_try(settings, broker, options) for broker in settings.brokers))
    return "; ".join(dict.fromkeys(causes))


async def _try(settings: Settings, broker: str, options: dict[str, Any]) -> str:
    host, port, _ = get_ip_port_afi(broker)
    connection = None
    try:
        async with asyncio.timeout(settings.timeouts.connect):
            connection = await create_conn(host, port, **options)
            await connection.send(MetadataRequest([]))
    except (KafkaError, OSError) as error:
        if connection and not settings.sasl.mechanism:
            return "the broker closed the connection; if it needs SASL, set sasl.mechanism and the credentials"
        return _explain(settings, error)
    finally:
        if connection:
            connection.close()
    return "the broker has only just begun to answer; try again"


def _explain(settings: Settings, error: Exception) -> str:
    match error:
        case ConnectionRefusedError():
            return "nothing listens there; start a broker (`riocpd broker` runs a local one) or set brokers"
        case socket.gaierror():
            return "the host name does not resolve"
        case TimeoutError():
            return _no_answer(settings.timeouts.connect)
        case ssl.SSLCertVerificationError():
            return f"its TLS certificate is not trusted ({error.verify_message}); check tls.ca_file and the host name"
        case TokenError():
            return str(error)
        case SaslAuthenticationFailed() if settings.sasl.uses_tokens:
            return _explain_refused_token(settings, error)
        case SaslAuthenticationFailed():
            return "the broker refused the SASL user name or password"
        case UnsupportedSaslMechanismError():
            return f"the broker does not offer the SASL mechanism {settings.sasl.mechanism}; check sasl.mechanism"
        case IllegalSaslStateError():
            return "this listener does not use SASL; unset sasl, or use another port"
        case KafkaError() if settings.tls.in_use:
            return "the broker closed the TLS connection; it may need a tls.cert_file that it trusts"
        case KafkaError():
            return "the connection was closed; check that this is Kafka's port, and set tls.enabled if it uses TLS"
        case ssl.SSLError() | ConnectionError() if settings.tls.in_use:
            return "the TLS handshake failed; check that this listener uses TLS, and whether it needs tls.cert_file"
        case _:
            return str(error) or type(error).__name__


def _explain_refused_token(settings: Settings, error: Exception) -> str:
    answer = token_cache(settings.sasl, settings.timeouts.connect).redact(str(error.args[0]))[:_QUOTED_CHARACTERS]
    if settings.sasl.oauth:
        advice = "check sasl.oauth.scope and extensions, and the issuer and audience that the broker expects"
    else:
        advice = "check sasl.aws_region, and that the IAM policy allows kafka-cluster:Connect"
    return f"the broker refused the token ({answer}); {advice}"
