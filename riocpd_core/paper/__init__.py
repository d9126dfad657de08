"""Profile `paper`: RIO-CPD as Deng et al. published it. docs/paper.md lists what their text leaves open."""

from riocpd_core.paper.detector import PaperDetector

__all__ = ["PaperDetector"]
