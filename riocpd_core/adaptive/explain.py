"""Turns a crossing of the threshold into a `Change`."""

import numpy as np

from riocpd_core.adaptive.layout import *
from riocpd_core.change import Change, MetricChange, PairChange

KINDS = ["level"] * 3 + ["spread"] * 2 + ["correlation"] * 2


def explain(key, metrics, names):
    ratios = metrics["ratios"]
    evidence = ratios.max(axis=1)
    order = np.argsort(-evidence, kind="stable")[:10]
    order = order[evidence[order] >= min(0.8, evidence.max() / 2)]
    now = int(key["samples"]) - 1
    found = tuple(
        MetricChange(names[i], float(evidence[i] / evidence[order].sum()), float(metrics["long_mean"][i]) / STORED_UNIT, float(metrics["last"][i]) / STORED_UNIT)
        for i in order
    )
    return Change(int(key["times"][now % TIMES]), int(key["times"][(now - 6) % TIMES]), KINDS[ratios[order[0]].argmax()], float(key["score"]), 3.0, "warning", found, ())
