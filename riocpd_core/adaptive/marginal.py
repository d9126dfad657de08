"""Level and spread of one metric."""

import math

from riocpd_core.adaptive.layout import *
from riocpd_core.adaptive.radius import discard, learn, measure
from riocpd_core.compiled import compiled


@compiled
def follow(line: Record, value: float, gap: int, age: int, gain: float, limit: float) -> float:
    error = value - (line.level + line.slope)
    step = min(max(error, -limit), limit)
    slope_gain = gain * gain / (2 - gain) * 0.5
    if age <= 64:
        gain = max(gain, 2 * (2 * age - 1) / (age * (age + 1)))
        slope_gain = max(slope_gain, 6 / (age * (age + 1) + 60)) if age > 1 else 0.0
    line.level += line.slope + gain * step
    line.slope += slope_gain * step / gap
    return error


@compiled
def restart(metric: Record, habit: float) -> None:
    metric.age = 0
    for index in range(DISTANCES):
        metric.ratios[index] = 0.0
        discard(metric.radii[index], habit)
    metric.misfit = metric.own_power = metric.peer_power = 1.0
    metric.rearranged = 0.0


@compiled
def set_radii(metric: Record, settings: Record, floor: float, sigmas: float) -> None:
    level = abs(metric.lines[1].level)
    held = min(max(4 * metric.repeats - 2, 0.0), 1.0)
    least = max(held * floor * level, 1e-14 * level, 1e-300)
    noise = max(metric.usual_noise, settings.long_noise * metric.long_noise)
    metric.noise_floor = max(0.2 * least, 0.25 * abs(metric.lines[0].slope), 0.02 * metric.long_noise, held * 0.3 * metric.jump)
    youth = 1 + settings.youth * 40 / metric.seen
    for index in range(LEVEL_WINDOWS):
        radius = metric.radii[index]
        z = (settings.z0, settings.z1, settings.z2)[index]
        margin = (settings.m0, settings.m1, settings.m2)[index] * settings.margin
        white = (0.5, 0.27, 0.12)[index]
        radius.value = max(
            youth * z * sigmas * 1.25 * max(radius.typical, white) * noise,
            youth * margin * radius.peak,
            least,
            held * settings.jump_floor * metric.jump * (1.0, 0.7, 0.5)[index],
        )
    for index in range(NOISIER, DISTANCES):
        radius = metric.radii[index]
        margin = settings.margin * (settings.m3 if index < LOOSER else settings.m5)
        if index == NOISIER:
            white = settings.z3 * 0.2 * sigmas
        elif index == STEADIER:
            white = settings.z4 * 0.33 * sigmas
        elif index == LOOSER:
            white = settings.z5 * 0.21 * sigmas * math.sqrt(1 + 40 / max(metric.reference_rows, 32))
        else:
            white = settings.z6 * (math.sqrt(metric.peer_count) + 0.8 * sigmas)
        radius.value = max(white, margin * radius.peak, 2.5 * radius.typical)


@compiled
def observe(metric: Record, value: float, settings: Record, floor: float, sigmas: float) -> None:
    fast, medium = metric.lines[0], metric.lines[1]
    gap = metric.missed + 1
    metric.missed = 0
    if metric.seen == 0:
        metric.last = metric.before_last = fast.level = medium.level = metric.long_mean = value
        metric.usual_gap = metric.misfit = metric.own_power = metric.peer_power = 1.0
        gap = 1
    if gap > 1:
        if gap <= 16 * metric.usual_gap:
            drift = medium.slope * (gap - 1)
            metric.last += drift
            metric.before_last += drift
            fast.level += drift
            medium.level += drift
        elif metric.radii[LONG].typical > 0.25:
            restart(metric, 0.0)
    metric.usual_gap += (min(gap, 4 * metric.usual_gap) - metric.usual_gap) / 16
    metric.seen += 1
    metric.age += 1
    last, before_last = metric.last, metric.before_last
    median = max(min(value, last), min(max(value, last), before_last))
    settling = metric.age <= SETTLING or metric.seen <= WARM_UP
    if metric.age > 6 and metric.seen > WARM_UP and settling and abs(median - fast.level - fast.slope) > 1.5 * metric.radii[SHORT].value:
        restart(metric, 0.0)
        metric.age = 1
    age = metric.age
    if age == 1:
        fast.slope = medium.slope = 0.0

    # spread
    move = 0.0 if value == last else abs(value - last - fast.slope)
    if metric.seen > 1:
        metric.repeats += ((value == last) - metric.repeats) / min(metric.seen - 1, 256)
    if move > 0 and metric.last_move == 0 or (move > 0 and metric.repeats < 0.5):
        if metric.jump == 0:
            metric.jump = -move
        elif metric.jump < 0:
            metric.jump = min(move, -metric.jump)
        else:
            metric.jump += (min(move, 3 * metric.jump) - metric.jump) / 8
    usual = metric.usual_noise + metric.noise_floor
    limit = max(5 * usual, 5 * metric.noise)
    if age <= SETTLING:
        limit = max(5 * metric.noise if age > 3 else 0.0, 2 * metric.move_before_last)
    believed = min(move, limit)
    metric.noise += (believed - metric.noise) / max(1, min(age - 2, 48))
    metric.short_noise += (min(move, 5 * usual) - metric.short_noise) / 12
    metric.move_before_last, metric.last_move = metric.last_move, move
    metric.before_last, metric.last = last, value

    # surprise
    scale = metric.noise + metric.noise_floor
    if age > 8 and scale > 0:
        expected = metric.persistence * metric.residual
        surprise = min(max((value - medium.level - medium.slope - expected) / scale, -3.0), 3.0)
        lagged = min(max(metric.residual / scale, -1e3), 1e3)
        metric.persistence += surprise * lagged / (1 + 0.3 * lagged * lagged) / min(metric.seen, 256)
        metric.persistence = min(max(metric.persistence, -0.9), 0.98)
        metric.residual = expected + surprise * scale
        metric.surprise = surprise if metric.repeats < 0.5 else math.nan
    else:
        metric.residual = 0.0
        metric.surprise = math.nan

    # level
    limit = math.inf if settling else metric.radii[SHORT].value
    short = follow(fast, median, gap, age, settings.fast_gain, limit)
    error = follow(medium, median, gap, age, settings.medium_gain, limit)
    metric.medium_offset += (error - metric.medium_offset) / 4
    metric.long_window += (median - metric.long_window) / min(age, 16)
    metric.long_mean += (median - metric.long_mean) / min(age, 128)
    if age <= 8:
        metric.medium_offset = 0.0

    if age <= SETTLING:
        metric.usual_noise = metric.pending_noise = metric.short_noise = metric.noise
    if age > SETTLING or (metric.seen <= WARM_UP and age > EPOCH):
        change = math.log((metric.short_noise + metric.noise_floor) / usual) if age > SETTLING else 0.0
        distances = (
            abs(short),
            abs(metric.medium_offset),
            abs(metric.long_window - metric.long_mean),
            max(change, 0.0),
            max(-change, 0.0) if metric.repeats < 0.5 else 0.0,
        )
        for index in range(LOOSER):
            ratio = measure(metric.radii[index], distances[index])
            metric.ratios[index] = 0.0 if settling else max(ratio, settings.burst_fade * metric.ratios[index])
    if age % EPOCH == 0:
        metric.usual_noise, metric.pending_noise = metric.pending_noise, metric.noise
        if metric.seen <= WARM_UP:
            metric.usual_noise = metric.noise
        metric.long_noise += (metric.noise - metric.long_noise) * EPOCH / min(max(metric.seen, EPOCH), 1024)
        metric.habit *= 1 - EPOCH / settings.habit_memory
        if age > SETTLING or metric.seen <= WARM_UP:
            for index in range(DISTANCES):
                unit = metric.noise if index < LEVEL_WINDOWS else 1.0
                learn(metric.radii[index], metric.seen, unit, 1.0, settings)
    if age % EPOCH == 0 or age <= SETTLING:
        set_radii(metric, settings, floor, sigmas)
