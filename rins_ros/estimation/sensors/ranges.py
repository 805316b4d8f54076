"""Ranges to anchors: their model, and their errors. docs/how-it-works/sensor-models.md explains both."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.adapter import PAIR_SIZE, WINDOW_SIZE, Span, adapt, adapt_white, normalised
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GRAVITY, GYRO_BIAS, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, fuse, fuse_partly, reopen, significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import EYE, Array, Mat3, Vec3, cross, mat, norm, outer, put, trace, vec
from rins_ros.estimation.observability.constraints import constrain_jacobian
from rins_ros.estimation.sensors.hover import is_hovering
from rins_ros.estimation.sensors.sensor import Observation, Value, ignored
from rins_ros.estimation.sensors.surveys import surveyed_m

EXCLUDED_M2 = 1e4  # the variance of a range that is watched and not fused
SECTORS = 16  # of azimuth about the body; an arm or a battery hides about one
_MOST_ERROR_M = 0.6  # white or wandering; more than that is NLOS
_MOST_WALK_M = 0.25  # of the offset; a DW1000's bias changes by about so much with the signal's level
_FIRST_RANGES = 10.0  # of a link, which show the offset against the start pose
_NEAREST_M = 0.1  # nearer to the anchor, a range has no direction
_WILD_SHARE, _WILD_M = 0.02, 2.0  # as from a reflection
_LEAST_WEIGHT = 0.1  # of an outlier in what is learned, so that a link cannot stay rejected for good
_HOVER_M_S = 0.05  # a sway that shows no delay
_REST_SHARE = 0.1  # of a hover's fading; at rest only the radio's warming changes a range
# Midway between a moving mean (2/3, 5/9) and a first-order filter (1, 1): `k`, and the force's lag over `τ`.
_BEND, _FORCE_LAG = 5.0 / 6.0, 7.0 / 9.0
_SMOOTHING_S = 0.5  # of a radio that is not known to smooth yet
_MOST_NLOS = 0.9  # so that a good range is always recognised


@kernel
def range_model(state: Array, rotation: Mat3, anchor_m: Vec3, seen: Observation, model: Model) -> tuple[float, Array]:
    """`‖p + R l − a‖` as it was when the range was taken, plus its offsets."""
    at, v, accel = model.at, vec(state, VEL), seen.accel
    age_s = seen.age_s + float(state[at.range_delay])
    antenna = exp(-age_s * seen.rate) @ vec(model.range.antennas_m[seen.tag])
    lever = antenna - age_s * v + 0.5 * age_s * age_s * accel
    sight = vec(state, POS) + rotation @ lever - anchor_m
    direction = 1.0 / max(norm(sight), 1e-9) * sight
    direction_body = rotation.T @ direction
    h = zeros(len(state))
    put(h, POS, direction)
    put(h, VEL, -age_s * direction_body)
    put(h, ATT, cross(lever, direction_body))
    h[at.range_delay] = direction_body @ (age_s * accel - v - cross(seen.rate, antenna))
    offset, bias, wander = at.range_offset + seen.tag, at.range_bias + seen.slot, at.range_wander + seen.slot
    h[offset] = h[bias] = h[wander] = 1.0
    return norm(sight) + state[offset] + state[bias] + state[wander], h


@kernel
def smoothed_range_model(
    state: Array, rotation: Mat3, anchor_m: Vec3, seen: Observation, force_m_s2: Vec3, model: Model
) -> tuple[float, Array]:
    """A filter that lags by `τ` turns `p` into `p − τ v + k τ² a`, where the force in `a` is smoothed too."""
    accel = force_m_s2 - vec(state, ACCEL_BIAS) - GRAVITY * rotation.z
    range_m, h = range_model(state, rotation, anchor_m, Observation(*seen[:7], 2.0 * _BEND * accel, *seen[8:]), model)
    by_accel = _BEND * (seen.age_s + float(state[model.at.range_delay])) ** 2 * (rotation.T @ vec(h, POS))
    put(h, ACCEL_BIAS, -by_accel)
    put(h, ATT, vec(h, ATT) + cross(GRAVITY * rotation.z, by_accel))
    return range_m, h


@kernel
def range_curvature_m2(covariance: Mat3, direction: Vec3, distance_m: float) -> float:
    """`½ tr((H₂P)²)`: the variance that linearising a range leaves out."""
    bent = (EYE - outer(direction, direction)) @ covariance
    return 0.5 * trace(bent @ bent) / max(distance_m, _NEAREST_M) ** 2


@kernel
def fade_per_s(speed_m_s: Value, turning_rad_s: Value, model: Model) -> Value:
    """The wandering error goes with place and heading, so it fades with the way flown and the angle turned."""
    return 1.0 / model.range.wander_s + speed_m_s / model.tuning.fade_m + turning_rad_s / model.tuning.fade_rad


@kernel
def excess_m2(memory: Array, slot: int, model: Model) -> float:
    """By how much a link's wandering error exceeds that of a good one."""
    return float(max(memory[model.at.wander_m + slot] ** 2 - model.tuning.least_wander_m**2, 0.0) * model.core.robust)


@kernel
def mean_excess_m2(memory: Array, model: Model) -> float:
    total_m2 = 0.0
    for slot in range(int(model.range.slots)):
        total_m2 += excess_m2(memory, slot, model)
    return float(total_m2 / model.range.slots)


@kernel
def _smooth_force(work: Work, step: Step, model: Model) -> None:
    """As the radio would, or as one might."""
    at, state = model.at, work.state
    earlier = exp(-step.dt_s * (step.gyro_rad_s - vec(state, GYRO_BIAS))) @ vec(work.memory, at.range_force)
    time_s = _FORCE_LAG * max(state[at.range_delay], 0.0) if work.memory[at.range_is_smoothed] else _SMOOTHING_S
    share = step.dt_s / (step.dt_s + min(time_s, work.memory[at.moving_s]))
    put(work.memory, at.range_force, earlier + share * (step.accel_m_s2 - earlier))


@kernel
def drift_ranges(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    at, speed = model.at, norm(vec(work.state, VEL))
    if at.range_wander >= len(work.correction):
        return
    _smooth_force(work, step, model)
    rate_per_s = fade_per_s(speed, norm(step.smooth_gyro_rad_s - vec(work.state, GYRO_BIAS)), model)
    # At rest nothing is averaged away.
    fading = math.exp(-step.dt_s * (_REST_SHARE / model.range.wander_s if step.resting else rate_per_s))
    for slot in range(int(model.range.slots)):
        i, wander_m = at.range_wander + slot, work.memory[at.wander_m + slot]
        walk_psd[i] = wander_m**2 * (1.0 - fading**2) / step.dt_s
        # A poor link has a bias that changes with the place too.
        walk_psd[at.range_bias + slot] += model.tuning.link_share**2 * excess_m2(work.memory, slot, model) * speed
        if not step.resting:
            transition[i, i] = fading
            work.state[i] *= fading
    # So does what the links share.
    walk_m2 = model.tuning.offset_walk**2 * mean_excess_m2(work.memory, model)
    most_m2 = min(walk_m2, min(model.range.offset_sigma_m, _MOST_WALK_M) ** 2)
    share = min(speed * step.dt_s / model.tuning.offset_fade_m, 1.0)
    work.memory[at.offset_walked_m2] += share * (most_m2 - work.memory[at.offset_walked_m2])


@kernel
def _adapt_link(work: Work, seen: Observation, outcome: Outcome, model: Model) -> None:
    memory, at, slot = work.memory, model.at, seen.slot
    span = Span(seen.value.z, math.sqrt(seen.variance), _MOST_ERROR_M)
    adapt_white(memory, at.white_m + slot, at.white_m_window + PAIR_SIZE * slot, outcome, span)
    if at.range_wander < len(work.correction) and memory[at.moving_s] > 0.0:
        weight = max(outcome.good_probability, _LEAST_WEIGHT)
        value, window_at = Vec3(weight * normalised(outcome), 0.0, 0.0), at.wander_m_window + WINDOW_SIZE * slot
        span = Span(model.range.least_wander_m, max(seen.value.y, model.range.least_wander_m), _MOST_ERROR_M)
        adapt(memory, at.wander_m + slot, window_at, value, weight, span, model)


@kernel
def _offset_share(memory: Array, seen: Observation, model: Model) -> float:
    """In flight only the bending of the ranges shows the offset, which a poor link's errors mimic. A hover has none."""
    at = model.at
    if memory[at.moving_s] == 0.0 or memory[at.range_count + seen.slot] <= _FIRST_RANGES:
        return 1.0
    if seen.curved and is_hovering(memory, model):
        return 0.0
    errors_m2 = memory[at.wander_m + seen.slot] ** 2 + memory[at.white_m + seen.slot] ** 2
    return float(1.0 / (1.0 + errors_m2 / model.tuning.mimic_m**2))


@kernel
def _nlos_probability(shadow: float, was_nlos: float, model: Model) -> float:
    onset = max(shadow, model.tuning.nlos_onset)
    return float(min(onset + (1.0 - onset) * model.tuning.nlos_stay * was_nlos, _MOST_NLOS))


@kernel
def evidence_of(outcome: Outcome, noise: Noise, white_m2: float, nlos: float) -> Outcome:
    """With the likelihood that it would have had under this white noise and this prior of NLOS, in place of `noise`."""
    used_m2, good = outcome.sigma**2, outcome.good_probability
    plain_m2 = used_m2 - noise.variance + white_m2
    denser = math.sqrt(used_m2 / plain_m2) * math.exp(-0.5 * outcome.innovation**2 * (1.0 / plain_m2 - 1.0 / used_m2))
    used_bad, bad = noise.nlos_probability + noise.wild_probability, nlos + noise.wild_probability
    ratio = good * denser * (1.0 - bad) / (1.0 - used_bad) + (1.0 - good) * bad / used_bad
    return Outcome(outcome.innovation, outcome.sigma, good, outcome.log_likelihood + math.log(ratio + 1e-12))


@kernel
def fuse_range(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at, slot, rotation = work.memory, model.at, seen.slot, mat(work.rotation)
    anchor_m = surveyed_m(memory, seen.reference, model)
    if memory[at.range_is_smoothed]:
        expected, h = smoothed_range_model(work.state, rotation, anchor_m, seen, vec(memory, at.range_force), model)
    else:
        expected, h = range_model(work.state, rotation, anchor_m, seen, model)
    residual = seen.value.x - expected
    distance = norm(vec(work.state, POS) + rotation @ vec(model.range.antennas_m[seen.tag]) - anchor_m)
    if distance < _NEAREST_M:
        return ignored(residual)
    if seen.variance >= EXCLUDED_M2:  # against the plain distance
        return ignored(residual + work.state[at.range_bias + slot] + work.state[at.range_wander + slot])
    constrain_jacobian(h, seen.nulls)
    if not model.core.robust:
        return fuse(work, h, residual, Noise(seen.variance, 0.0, 0.0, 0.0))

    if memory[at.range_count + slot] == 0.0:
        memory[at.white_m + slot] = math.sqrt(seen.variance)
        memory[at.wander_m + slot] = max(seen.value.y, model.range.least_wander_m)
    memory[at.range_count + slot] += 1.0
    sight = rotation.T @ -vec(h, POS)
    h[at.range_delay] = significant(h[at.range_delay], mat(work.covariance, VEL, VEL) @ sight @ sight + _HOVER_M_S**2)
    # NLOS is a Markov chain, which begins more often in the directions in which the airframe hides the antenna.
    sector = at.shadow + seen.tag * SECTORS + int((math.atan2(sight.y, sight.x) / math.tau + 1.0) * SECTORS) % SECTORS
    nlos = _nlos_probability(memory[sector], memory[at.nlos + slot], model)
    curvature = 0.0 if seen.curved else range_curvature_m2(mat(work.covariance, POS, POS), vec(h, POS), distance)
    noise = Noise(memory[at.white_m + slot] ** 2 + curvature, nlos, _WILD_SHARE, _WILD_M**2)
    outcome = fuse_partly(work, h, residual, noise, at.range_offset + seen.tag, _offset_share(memory, seen, model))
    _adapt_link(work, seen, outcome, model)
    # No hypothesis may gain by its own map of the shadow, nor lose at rest by a curvature that is then no noise.
    white_m2 = noise.variance - curvature * (memory[at.moving_s] == 0.0)
    evidence = evidence_of(outcome, noise, white_m2, _nlos_probability(0.0, memory[at.nlos + slot], model))
    was_nlos, memory[at.nlos + slot] = memory[at.nlos + slot], 1.0 - outcome.good_probability
    # An obstacle's edge delays a signal a little too, so a run of NLOS puts the wandering error in doubt.
    is_run = was_nlos * memory[at.nlos + slot] * (0.0 < outcome.innovation < _WILD_M)
    reopen(work, at.range_wander + slot, (model.tuning.nlos_wander_m * is_run) ** 2)
    memory[sector] += model.tuning.shadow_gain * (memory[at.nlos + slot] * (outcome.innovation > 0.0) - memory[sector])
    return evidence
