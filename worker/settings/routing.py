"""Settings of `riocpd route`. docs/configuration.md describes each one."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, SecretStr, StringConstraints, field_validator, model_validator

from riocpd_core.change import Severity
from worker.model.incident import IncidentKind
from worker.settings.base import Duration, Section, is_http_url
from worker.settings.certificates import Certificates
from worker.settings.templates import LinkTemplate, MessageTemplate

_T = TypeVar("_T")
_PAGING_MAX_AGE_SECONDS = 3600
_ALERTMANAGER_ONLY = ("labels", "hold", "resend_interval", "max_held_alerts")
_OWN_HEADERS = re.compile(r"content-(length|type)|transfer-encoding|idempotency-key|ce-.*")

OneOrMore = Annotated[tuple[_T, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else (v,))]
ReceiverName = Annotated[str, StringConstraints(pattern=r"^[a-zA-Z0-9][a-zA-Z0-9_-]{0,47}$")]
LabelName = Annotated[str, StringConstraints(pattern=r"^[a-zA-Z_][a-zA-Z0-9_]*$")]
Send = Literal["events", "incidents"]
HeaderName = Annotated[str, StringConstraints(pattern=r"^[a-zA-Z0-9!#$%&'*+.^_`|~-]+$", to_lower=True)]
_HeaderValue = Annotated[SecretStr, BeforeValidator(lambda v: str(v) if type(v) is int else v)]


class ReceiverSettings(Certificates):
    type: Literal["alertmanager", "grafana", "webhook", "slack"]
    send: Send = "events"
    url: OneOrMore[SecretStr] = ()
    """Several are the replicas of one Alertmanager."""
    url_file: Path | None = None

    token: SecretStr | None = None
    token_file: Path | None = None
    username: str | None = Field(default=None, pattern=r"^[^:]+$")
    password: SecretStr | None = None
    password_file: Path | None = None
    headers: dict[HeaderName, _HeaderValue] = Field(default_factory=dict)
    header_files: dict[HeaderName, Path] = Field(default_factory=dict)
    proxy: SecretStr | None = None

    links: dict[LabelName, LinkTemplate] = Field(default_factory=dict)
    message: MessageTemplate | None = None

    timeout: Duration = Field(default=10, gt=0)
    max_backoff: Duration = Field(default=30, gt=0)
    max_age: Duration | None = Field(default=_PAGING_MAX_AGE_SECONDS, gt=0)
    """Older events are not sent. None sends them all, and is the default for Grafana, which pages nobody."""

    labels: dict[LabelName, str] = Field(default_factory=dict)
    hold: Duration = Field(default=900, ge=1, le=7 * 86400)
    resend_interval: Duration = Field(default=30, gt=0)
    max_held_alerts: int = Field(default=10_000, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _annotate_at_any_age(cls, value: object) -> object:
        return {"max_age": None} | value if isinstance(value, dict) and value.get("type") == "grafana" else value

    @field_validator("url")
    @classmethod
    def _http_only(cls, urls: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        if not all(is_http_url(url.get_secret_value()) for url in urls):
            raise ValueError("should be an http:// or https:// address")
        return urls

    @field_validator("proxy")
    @classmethod
    def _http_proxy_only(cls, proxy: SecretStr | None) -> SecretStr | None:
        if proxy is not None and not is_http_url(proxy.get_secret_value()):
            raise ValueError("should be an http:// or https:// address")
        return proxy

    @field_validator("headers", "header_files")
    @classmethod
    def _none_of_our_own(cls, headers: dict[str, _T]) -> dict[str, _T]:
        if own := next(filter(_OWN_HEADERS.fullmatch, headers), None):
            raise ValueError(f"riocpd sets the header {own} itself")
        return headers

    @model_validator(mode="after")
    def _one_address_and_one_login(self) -> Self:
        if bool(self.url) == bool(self.url_file):
            raise ValueError("needs either url or url_file")
        if bool(self.username) != bool(self.password or self.password_file):
            raise ValueError("needs both username and password (or password_file), or neither")
        if self.username and (self.token or self.token_file):
            raise ValueError("takes a token or a username, not both")
        return self

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type == "alertmanager":
            if self.resend_interval >= self.hold:
                raise ValueError("resend_interval should be shorter than hold")
        elif len(self.url) > 1:
            raise ValueError("only type alertmanager takes more than one url")
        elif misplaced := next((name for name in _ALERTMANAGER_ONLY if name in self.model_fields_set), None):
            raise ValueError(f"only type alertmanager takes {misplaced}")
        return self


class Match(Section):
    """Every part that is set must fit, by any one of its values. Texts are shell-style patterns."""

    detector: OneOrMore[str] | None = Field(default=None, min_length=1)
    key: OneOrMore[str] | None = Field(default=None, min_length=1)
    labels: dict[str, Annotated[OneOrMore[str], Field(min_length=1)]] = Field(default_factory=dict)
    kind: OneOrMore[IncidentKind] | None = Field(default=None, min_length=1)
    severity: OneOrMore[Severity] | None = Field(default=None, min_length=1)


class Rule(Section):
    match: Match = Match()
    receivers: OneOrMore[str]
    stop: bool = False
    """Whether an event that matches skips the later rules."""


class RoutingSettings(Section):
    receivers: dict[ReceiverName, ReceiverSettings] = Field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    """With none, every receiver gets everything."""
    http_port: int = Field(default=9465, ge=0, le=65535)

    def taking(self, send: Send) -> set[str]:
        return {name for name, receiver in self.receivers.items() if receiver.send == send}

    @model_validator(mode="after")
    def _rules_and_receivers_agree(self) -> Self:
        named = {name for rule in self.rules for name in rule.receivers}
        if unknown := named - self.receivers.keys():
            raise ValueError(f"a rule names the receiver {min(unknown)!r}, which is not under receivers")
        if self.rules and (unused := self.receivers.keys() - named):
            raise ValueError(f"no rule names the receiver {min(unused)!r}, so it would get nothing")
        return self
