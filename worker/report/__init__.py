"""Backtests: scores against known incidents, and a self-contained HTML report."""

from worker.report.backtest import Backtest
from worker.report.labels import Labels, read_labels

__all__ = ["Backtest", "Labels", "read_labels"]
