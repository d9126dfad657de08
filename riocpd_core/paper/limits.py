"""How large the saved state of profile `paper` may grow."""

from collections.abc import Collection

from riocpd_core.config import DetectorConfig
from riocpd_core.detector import MAX_METRICS
from riocpd_core.errors import ConfigError, TooManyMetricsError

MAX_STATE_BYTES = 700_000
"""Leaves room, within one Kafka record, for what the worker stores beside the detector."""

_FIXED_BYTES = 128
_BYTES_PER_METRIC = 12


def stride(config: DetectorConfig) -> int:
    """How many samples a window has that the one before did not."""
    return min(config.lag, config.window)


def largest_state_bytes(config: DetectorConfig, names: Collection[str]) -> int:
    """An upper bound on the saved state. With unbounded history, on that of the first window only."""
    windows = config.history or 0
    rows = config.window + windows * stride(config)
    per_metric = sum(len(name.encode(errors="surrogatepass")) + _BYTES_PER_METRIC for name in names)
    return _FIXED_BYTES + per_metric + 8 * (rows * (len(names) + 1) + windows)


def fits(config: DetectorConfig, names: Collection[str]) -> bool:
    return len(names) <= MAX_METRICS and largest_state_bytes(config, names) <= MAX_STATE_BYTES


def check_fits(config: DetectorConfig, names: Collection[str]) -> None:
    if len(names) > MAX_METRICS:
        raise TooManyMetricsError(f"a sample has {len(names):,} metrics, and the limit is {MAX_METRICS}")
    if not fits(config, names):
        raise TooManyMetricsError(
            f"{len(names)} metrics need {largest_state_bytes(config, names):,} bytes of state with this window, lag "
            f"and history, and the limit is {MAX_STATE_BYTES:,}; lower one of them, or watch fewer metrics"
        )


def check_bounded(config: DetectorConfig) -> None:
    """Refuse settings under which no limit on the state can be kept."""
    if config.profile == "paper" and config.history is None:
        raise ConfigError("history must be a number here: with null, a key's state would outgrow a Kafka record")
