"""Ranges to anchors: their model, and what a radio's errors teach. docs/sensors.md explains both."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter.learning import clipped, persistence, towards_jitter
from rins_ros.estimation.filter.state import ATT, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.vectors import EYE, Array, Mat3, Vec3, cross, mat, norm, outer, put, trace, vec
from rins_ros.estimation.observability.constraints import constrain_jacobian
from rins_ros.estimation.sensors.sensor import Observation, ignored

BENCHED_M2 = 1e4  # the variance of a range that is left out
SECTORS = 16  # of azimuth about the body
_MOST_LOG_NOISE = 2.0
# The wandering error: the way and the turn over which it fades, and how its size is learned with each range.
_FADE_M, _FADE_RAD, _MOST_FADE_PER_S = 0.87, 0.92, 3.0
_KEEP, _WANDER_RISE, _WANDER_FALL, _WANDER_LEAK, _MOST_WANDER_M = 0.85, 0.019, 0.01, 0.0048, 0.6
_BIAS_WALK = 0.054  # of an anchor's constant, per √m and metre of wander
# Obstacles: the odds for each range, and the errors that come with a share of blocked ones.
_BECOMES_BLOCKED, _STAYS_BLOCKED, _SHADOW_GAIN, _LONE_M = 0.045, 0.7, 0.033, 0.85
_BLOCKED_WANDER_M, _BLIND_WALK = 0.31, 0.23
# In a hand a body is near the antenna, and without drag nothing would show that error.
_HAND_WANDER_M, _HAND_DRAG_NOISE = 0.15, 1.0
# A burst of jitter beyond the usual shows a poor link at once. It counts as noise, and in part as wander.
_JITTER_GAIN, _USUAL_JITTER, _BURST_NOISE, _BURST_WANDER = 0.21, 2.7, 0.82, 0.41
_LEAST_SPEED_M_S, _CALIBRATED_SHARE = 0.2, 0.5


@kernel
def range_model(state: Array, rotation: Mat3, accel: Vec3, seen: Observation, model: Model) -> tuple[float, Array]:
    """`‖p + R l − a‖` as it was when the range was taken, plus its offsets. `accel` is in the body frame."""
    at, v = model.at, vec(state, VEL)
    age_s = seen.age_s + float(state[at.range_delay])
    antenna = exp(-age_s * seen.rate) @ vec(model.range.antennas_m[seen.tag])
    lever = antenna - age_s * v + 0.5 * age_s * age_s * accel
    sight = vec(state, POS) + rotation @ lever - seen.reference
    direction = 1.0 / max(norm(sight), 1e-9) * sight
    direction_body = rotation.T @ direction
    h = np.zeros(len(state))
    put(h, POS, direction)
    put(h, VEL, -age_s * direction_body)
    put(h, ATT, cross(lever, direction_body))
    h[at.range_delay] = direction_body @ (age_s * accel - v - cross(seen.rate, antenna))
    offset, bias, wander = at.range_offset + seen.tag, at.range_bias + seen.slot, at.range_wander + seen.slot
    h[offset] = h[bias] = h[wander] = 1.0
    return norm(sight) + state[offset] + state[bias] + state[wander], h


@kernel
def range_curvature_m2(covariance: Mat3, direction: Vec3, distance_m: float) -> float:
    """`½ tr((H₂P)²)`: the variance that linearising a range leaves out."""
    bent = (EYE - outer(direction, direction)) @ covariance
    return 0.5 * trace(bent @ bent) / max(distance_m, 0.1) ** 2


@kernel
def drift_ranges(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """The wandering error goes with place and heading, so it fades with the way flown and the angle turned."""
    memory, at, dt, rotation = work.memory, model.at, step.dt_s, mat(work.rotation)
    v, rate = vec(work.state, VEL), step.gyro_rad_s - vec(work.state, at.gyro_bias)
    # The acceleration as the middle of the delay saw it.
    accel = 1.0 / dt * (rotation @ (v - before)) + rotation @ cross(rate, 0.5 * (v + before))
    _follow(memory, at.range_accel, accel, dt / (dt + max(float(work.state[at.range_delay]) / 3.0, 0.06)))
    # A wobble goes nowhere, so it is smoothed away.
    speed = norm(_follow(memory, at.range_course, rotation @ v, dt / (dt + 0.3)))
    turning = norm(_follow(memory, at.range_turning, rate, dt / (dt + 0.3)))
    if at.range_wander >= len(work.correction):
        return
    by_time = 1.0 / model.range.wander_s
    fade_per_s = 0.0 if step.resting else min(by_time + speed / _FADE_M + turning / _FADE_RAD, _MOST_FADE_PER_S)
    fading = math.exp(-dt * fade_per_s)
    in_hand = memory[at.drag_fails] * clipped(2.0 * memory[at.drag_noise] / _HAND_DRAG_NOISE - 1.0, 0.0, 1.0)
    least_bad = 1.0
    for slot in range(int(model.range.slots)):
        least_bad = min(least_bad, memory[at.bad_share + slot])
    for axis in range(3):
        walk_psd[POS + axis] += (_BLIND_WALK * max(least_bad - 0.05, 0.0)) ** 2 * speed
    for slot in range(int(model.range.slots)):
        i = at.range_wander + slot
        transition[i, i] = fading
        work.state[i] *= fading
        walk_psd[at.range_bias + slot] += (_BIAS_WALK * memory[at.wander_m + slot]) ** 2 * speed
        shaded_m = max(_BLOCKED_WANDER_M * memory[at.bad_share + slot], _HAND_WANDER_M * in_hand)
        renewal_per_s = 2.0 * by_time if step.resting else (1.0 - fading**2) / dt
        walk_psd[i] = max(memory[at.wander_m + slot], shaded_m) ** 2 * renewal_per_s


@kernel
def _follow(memory: Array, at: int, target: Vec3, gain: float) -> Vec3:
    mean = vec(memory, at) + gain * (target - vec(memory, at))
    put(memory, at, mean)
    return mean


@kernel
def _learn(work: Work, seen: Observation, outcome: Outcome, sigma_m: float, sector: int, model: Model) -> None:
    """White noise shows in the differences of innovations, and wandering error in their sum."""
    memory, at, slot = work.memory, model.at, seen.slot
    count = memory[at.range_count + slot] = memory[at.range_count + slot] + 1.0
    last, memory[at.last_innovation + slot] = memory[at.last_innovation + slot], outcome.innovation
    bad = 1.0 - outcome.good_probability
    both_good = (1.0 - bad) * (1.0 - memory[at.blocked + slot])
    # An outlier on its own does no harm. A run of them that agree is an obstacle, whose edges pass for good ranges.
    is_lone = abs(outcome.innovation - last) > _LONE_M
    memory[at.blocked + slot] = bad
    memory[at.bad_share + slot] += 0.02 * (bad * (not is_lone) - memory[at.bad_share + slot])
    memory[sector] += _SHADOW_GAIN * ((bad if outcome.innovation > 0.0 else 0.0) - memory[sector])

    usual_m = math.sqrt(sigma_m**2 + 0.3 * max(outcome.sigma**2 - sigma_m**2, 0.0))
    nudge = max(1.0 / (count + 10.0), 0.015) * towards_jitter(outcome.innovation - last, usual_m) * max(both_good, 0.3)
    memory[at.log_noise + slot] = clipped(memory[at.log_noise + slot] + nudge, seen.value.z, _MOST_LOG_NOISE)
    memory[at.jitter + slot] += (
        _JITTER_GAIN * (not is_lone) * (min(0.5 * (outcome.innovation - last) ** 2, 0.3**2) - memory[at.jitter + slot])
    )

    sigmas = clipped(outcome.innovation / outcome.sigma, -3.0, 3.0) * max(1.0 - bad, 0.06)
    excess = min(persistence(memory, at.persistence + slot, sigmas, _KEEP), 6.0) - 1.0
    if at.range_wander < len(work.correction) and not work.memory[at.resting]:
        wander_m = memory[at.wander_m + slot] * math.exp(
            (_WANDER_RISE if excess > 0.0 else _WANDER_FALL * (1.0 if model.range.slots > 2.0 else 0.45)) * excess
            - _WANDER_LEAK * math.log((memory[at.wander_m + slot] + 1e-3) / (seen.value.y + 1e-3))
        )
        memory[at.wander_m + slot] = clipped(
            wander_m, model.range.least_wander_m, max(_MOST_WANDER_M, model.range.least_wander_m)
        )


@kernel
def fuse_range(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at, slot, rotation = work.memory, model.at, seen.slot, mat(work.rotation)
    expected, h = range_model(work.state, rotation, rotation.T @ vec(memory, at.range_accel), seen, model)
    residual, distance = (
        seen.value.x - expected,
        norm(vec(work.state, POS) + rotation @ vec(model.range.antennas_m[seen.tag]) - seen.reference),
    )
    if distance < 0.1:  # on top of the anchor a range has no direction
        return ignored(residual)
    if seen.variance >= BENCHED_M2:  # only watched, and against the plain distance
        own_m = work.state[at.range_bias + slot] + work.state[at.range_wander + slot]
        return Outcome(residual + own_m, math.nan, 0.0, 0.0)
    constrain_jacobian(h, seen.nulls)
    if not model.core.robust:
        return fuse(work, h, residual, Noise(seen.variance, 0.0, 0.0, 0.0))

    if memory[at.range_count + slot] == 0.0:
        memory[at.wander_m + slot] = seen.value.y
    sight = rotation.T @ -vec(h, POS)
    # A filter that took its velocity error for motion would learn a delay while hovering.
    if (
        h[at.range_delay] ** 2 < 3.0 * (mat(work.covariance, VEL, VEL) @ sight @ sight)
        or norm(vec(memory, at.range_course)) < _LEAST_SPEED_M_S
        or memory[at.unsettled] > 0.3
    ):
        h[at.range_delay] = 0.0
    sector = at.shadow + seen.tag * SECTORS + int((math.atan2(sight.y, sight.x) / math.tau + 1.0) * SECTORS) % SECTORS
    becomes = max(memory[sector], _BECOMES_BLOCKED)
    blocked = min(becomes + (_STAYS_BLOCKED - becomes * _STAYS_BLOCKED) * memory[at.blocked + slot], 0.9)
    sigma_m = math.sqrt(seen.variance) * math.exp(memory[at.log_noise + slot])
    curvature = 0.0 if seen.curved else range_curvature_m2(mat(work.covariance, POS, POS), vec(h, POS), distance)
    burst = max(memory[at.jitter + slot] - _USUAL_JITTER * sigma_m**2, 0.0)
    reopen(work, at.range_wander + slot, _BURST_WANDER * burst)
    outcome = fuse(work, h, residual, Noise(sigma_m**2 + curvature + _BURST_NOISE * burst, blocked, 0.02, 2.0**2))
    _learn(work, seen, outcome, sigma_m, sector, model)
    return outcome


@kernel
def settle_ranges(work: Work, step: Step, model: Model) -> float:
    """Many radios are calibrated. Once an error is roughly known and near zero, that is the likeliest reason."""
    for k in range(2):
        i, done = model.at.range_delay if k else model.at.range_offset, model.at.range_judged + k
        if (
            i < len(work.correction)
            and not work.memory[done]
            and work.covariance[i, i] < (0.03 if k else 0.08) ** 2
            and not step.resting
        ):
            work.memory[done], h = 1.0, np.zeros(len(work.state))
            h[i] = 1.0
            fuse(
                work,
                h,
                -work.state[i],
                Noise((0.01 if k else 0.02) ** 2, 0.0, 1.0 - _CALIBRATED_SHARE, (0.15 if k else 0.35) ** 2),
            )
    return 0.0
