"""Makes the detector that a configuration asks for.

Profiles are imported on first use, because they load numba, which commands that detect nothing should not wait for.
"""

from riocpd_core.config import DetectorConfig
from riocpd_core.detector import Detector

_DEFAULTS = DetectorConfig()


def create_detector(config: DetectorConfig = _DEFAULTS) -> Detector:
    """A detector that has seen nothing."""
    if config.profile == "paper":
        from riocpd_core.paper import PaperDetector

        return PaperDetector(config)
    from riocpd_core.adaptive import AdaptiveDetector

    return AdaptiveDetector(config)


def load_detector(data: bytes, config: DetectorConfig = _DEFAULTS) -> Detector:
    """The detector whose `to_bytes` gave `data`, from now on under `config`.

    Raises `CorruptStateError`, `NewerStateError`, or `IncompatibleStateError` if `config` gives the state another
    meaning.
    """
    if config.profile == "paper":
        from riocpd_core.paper import PaperDetector

        return PaperDetector.from_bytes(data, config)
    from riocpd_core.adaptive import AdaptiveDetector

    return AdaptiveDetector.from_bytes(data, config)
