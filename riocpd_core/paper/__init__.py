"""Profile `paper`: RIO-CPD as Deng et al. published it. docs/paper.md lists what their text leaves open.

The lesser choices:

- The paper has both y >= rho and y > rho, and defines y both as a maximum of sums, which can be negative, and as a
  recursion. Here it is y > rho, and the recursion.
- `threshold: variance` takes the population variance of the distances since the restart, without the current one, and
  rho is at least 1e-6. Until there are two, y accumulates untested, and score and threshold read 0.
- Log-Cholesky depends on the order of the metrics, so they are sorted by name. A sample with no value is skipped.
- `pairs` compare the mean, rescaled to a unit diagonal, with the newest matrix. A metric's share is its part of their
  squared differences, and its `before` and `after` are its medians in the oldest and the newest window.
- The paper writes exp(lambda P) for exp(lambda log P). The algorithm does not use it.
"""

from riocpd_core.paper.detector import PaperDetector

__all__ = ["PaperDetector"]
