"""What differs between two trees of settings, and which of that a running command cannot take on."""

from collections.abc import Collection, Iterator

from pydantic import BaseModel

from worker.settings.model import Settings

_WORKER_RELOADS = (
    *("detector", "detectors", "maintenance", "incidents", "limits", "silent_after", "log_level", "routing"),
    *("state.checkpoint_interval", "state.max_replay", "state.key_ttl", "state.cache_mb"),
    *("timeouts.reorder", "timeouts.rollout"),
)
_WORKER_TOPICS_REST_ON = ("incidents.enabled", "incidents.topic", "limits.max_record_bytes")
_ROUTER_KEEPS = (
    *("brokers", "tls", "sasl", "group", "output_topic", "dead_letter_topic", "incidents.topic"),
    *("http_host", "routing.http_port"),
)


def changed_settings(old: Settings, new: Settings) -> list[str]:
    """Dotted names, and never a value, which may be a secret."""
    return list(dict.fromkeys(_differences(old, new, "")))


def restarts_worker(name: str) -> bool:
    return name in _WORKER_TOPICS_REST_ON or not _is_among(name, _WORKER_RELOADS)


def restarts_router(name: str) -> bool:
    return _is_among(name, _ROUTER_KEEPS)


def _differences(old: BaseModel, new: BaseModel, prefix: str) -> Iterator[str]:
    for name, field in type(old).model_fields.items():
        before, after = getattr(old, name), getattr(new, name)
        if isinstance(before, BaseModel) and type(before) is type(after):
            yield from _differences(before, after, f"{prefix}{name}.")
        elif before != after:
            yield f"{prefix}{field.validation_alias or name}"


def _is_among(name: str, sections: Collection[str]) -> bool:
    return any(f"{name}.".startswith(f"{section}.") for section in sections)
