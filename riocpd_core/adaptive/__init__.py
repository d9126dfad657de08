"""Profile `adaptive`. docs/method.md describes the method."""

from riocpd_core.adaptive.detector import AdaptiveDetector

__all__ = ["AdaptiveDetector"]
