"""The compiled loop over samples."""

import math

import numpy as np

from riocpd_core.adaptive.correlation import review, track
from riocpd_core.adaptive.layout import *
from riocpd_core.adaptive.marginal import observe, restart
from riocpd_core.adaptive.radius import discard, learn, measure
from riocpd_core.adaptive.tuning import SETTINGS
from riocpd_core.compiled import compiled

THRESHOLD = 3.0
ALLOWANCE = 0.8
LARGEST_STEP = 0.55
PATIENCE = 1024
CHANGE, VANISHED = 1, 2
SETTINGS_BYTES = SETTINGS.itemsize


@compiled
def step(state, plan, values, time):
    key, metrics = open_state(state)
    settings = plan[:SETTINGS_BYTES].view(SETTINGS)[0]
    floors = plan[SETTINGS_BYTES:].view(np.float64)
    now = key.samples
    key.samples += 1
    key.times[now % TIMES] = time
    signals = 0
    for i in range(len(metrics)):
        metric = metrics[i]
        value = values[i] * STORED_UNIT
        if math.isfinite(value):
            observe(metric, value, settings, floors[i], settings.sigmas)
        else:
            value = metric.surprise = math.nan
            metric.missed += 1
            if metric.missed >= PATIENCE:
                signals = VANISHED
        metric.recent[now % RECENT] = value
        metric.surprises[now % HISTORY] = NO_SURPRISE if math.isnan(metric.surprise) else round(metric.surprise * SURPRISE_UNIT)
    if settings.correlation and key.samples % EPOCH == 0:
        review(metrics, now % HISTORY, settings)
    evidence = 0.0
    for i in range(len(metrics)):
        metric = metrics[i]
        if metric.missed == 0:
            track(metric, metrics, settings)
            for index in range(DISTANCES):
                if not (settings.level if index < NOISIER else settings.spread if index < LOOSER else settings.correlation):
                    metric.ratios[index] = 0.0
                evidence = max(evidence, metric.ratios[index])
    joint = 0.0
    if key.samples > WARM_UP and key.quiet == 0 and len(metrics) > 0:
        for index in range(LEVEL_WINDOWS):
            total = 0.0
            for i in range(len(metrics)):
                total += min(metrics[i].ratios[index], settings.joint_cap) ** 2
            radius = key.radii[index]
            if key.samples % EPOCH == 0 or radius.value == 0:
                learn(radius, key.samples, 1.0, 1.0, settings)
                radius.value = max(settings.joint_floor, settings.joint_z * radius.typical, settings.joint_margin * radius.peak)
            joint = max(joint, measure(radius, math.sqrt(total / len(metrics))))
    if key.samples > 300:
        evidence = max(evidence, joint)
    key.evidence = evidence
    gain = evidence - ALLOWANCE
    if key.quiet > 0:
        key.quiet -= 1
        key.score = 0.0
        for i in range(len(metrics)):
            for index in range(DISTANCES):
                if metrics[i].ratios[index] > 1.4:
                    restart(metrics[i], 0.0)
        return signals
    key.score = max(0.0, (key.score if key.score <= THRESHOLD else 0.0) + min(gain, LARGEST_STEP))
    if key.score > THRESHOLD:
        signals |= CHANGE
    return signals


@compiled
def run(state, plan, rows, columns, times, trace, start, stop):
    key, _ = open_state(state)
    values = np.empty(len(columns))
    for row in range(start, stop):
        for i in range(len(columns)):
            values[i] = rows[row, columns[i]] if columns[i] >= 0 else math.nan
        signals = step(state, plan, values, times[row])
        if len(trace):
            trace[row, 0], trace[row, 1] = key.score, THRESHOLD
        if signals:
            return row + 1, signals
    return stop, 0


@compiled
def take(state, plan, packed, time):
    return step(state, plan, np.frombuffer(packed, np.float64), time)
