"""A receiver's address and login. All of it is secret, and files are read for each request so that they can rotate."""

import re
import ssl
from base64 import b64encode
from typing import NamedTuple

from yarl import URL

from riocpd_core.errors import ConfigError
from worker.settings.base import read_secret
from worker.settings.routing import ReceiverSettings, is_http_url

_WORD = re.compile(r"[^\W_]{4,}")


class Access(NamedTuple):
    url: URL
    headers: dict[str, str]
    secrets: str

    def redact(self, text: str) -> str:
        """`text` without any word of the secrets. Servers like to quote the request in their errors."""
        for word in sorted(set(_WORD.findall(self.secrets)), key=len, reverse=True):
            text = text.replace(word, "***")
        return text


def read_access(settings: ReceiverSettings, replica: int) -> Access:
    url = _read_url(settings, replica)
    token = read_secret(settings.token, settings.token_file)
    password = read_secret(settings.password, settings.password_file)
    headers = {}
    if token is not None:
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise ConfigError("the token should be one word of ASCII characters")
        headers["Authorization"] = f"Bearer {token.strip()}"
    elif settings.username:
        headers["Authorization"] = f"Basic {_basic(settings.username, password)}"
    if url.user or url.password:
        if headers:
            raise ConfigError("the url holds a login, so it takes no token or username")
        headers["Authorization"] = f"Basic {_basic(url.user, url.password)}"
    parts = (url.path_qs, url.raw_path_qs, url.password, password, *headers.values())
    return Access(url.with_user(None), headers, " ".join(filter(None, parts)))


def ssl_context(settings: ReceiverSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise ConfigError(f"ca_file {settings.ca_file} holds no PEM certificate") from None
    except OSError as error:
        raise ConfigError(f"cannot load ca_file {settings.ca_file}: {error.strerror}") from None


def _read_url(settings: ReceiverSettings, replica: int) -> URL:
    text = (read_secret(settings.url[replica] if settings.url else None, settings.url_file) or "").strip()
    if not is_http_url(text):
        raise ConfigError(f"{settings.url_file} should hold one http:// or https:// address")
    try:
        return URL(text, encoded=text.isascii())  # Quoting it anew would spoil a signed address.
    except ValueError:
        raise ConfigError("the url is not a valid address") from None


def _basic(username: str | None, password: str | None) -> str:
    return b64encode(f"{username or ''}:{password or ''}".encode()).decode()
