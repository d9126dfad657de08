"""Errors of the detector library, under one root."""


class RiocpdError(Exception):
    """Root of every error that riocpd raises on purpose. Its message is fit to show to a user."""


class ConfigError(RiocpdError, ValueError):
    """A setting is missing, unknown or out of range."""


class SampleError(RiocpdError, ValueError):
    """A sample cannot be used. The detector is unchanged."""


class TooManyMetricsError(SampleError):
    """A sample would take the detector past its limit on metrics. The detector is unchanged."""


class StateError(RiocpdError):
    """Saved state cannot be loaded."""


class CorruptStateError(StateError):
    """Saved state is truncated, fails its checksum or is not state at all."""


class NewerStateError(StateError):
    """Saved state was written by a later release."""


class IncompatibleStateError(StateError):
    """Saved state is sound, but was built under settings that give it another meaning."""
