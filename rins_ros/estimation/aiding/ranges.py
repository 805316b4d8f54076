"""Ranges to anchors."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.aiding.common import AGE, REFERENCE, SLOT, VALUE, VARIANCE, fuse_row, ignored
from rins_ros.estimation.algebra import (
    Array,
    add_outer,
    add_part,
    apply,
    block,
    cross,
    identity,
    mul,
    norm,
    plus,
    scaled,
    transposed,
)
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.constraints import constrain_jacobian
from rins_ros.estimation.state import (
    ATT,
    BLOCKED,
    LAST_INNOVATION,
    LOG_NOISE,
    PERSISTENCE,
    POS,
    RANGE_BIAS,
    VEL,
    Model,
    Work,
)
from rins_ros.estimation.update import Noise, Outcome

# Chances, from one range to the next, that a line of sight becomes or stays blocked.
BECOMES_BLOCKED, STAYS_BLOCKED = 0.03, 0.7
_MEDIAN_STEP = 0.954  # the median difference of two draws, in sigmas
_CHANCE_PERSISTENCE = 0.15  # twice what white innovations show by chance


@kernel
def lever_m(state: Array, rate: Array, age_s: float, offset_m: Array) -> Array:
    """Where a point of the body was `age_s` ago, in the present body frame."""
    velocity = plus(state[VEL : VEL + 3], 1.0, cross(rate, offset_m))
    return plus(offset_m, -age_s, velocity)


@kernel
def range_model(
    state: Array, rotation: Array, lever: Array, age_s: float, anchor_m: Array, slot: int
) -> tuple[float, Array]:
    """The distance from the antenna at `lever` to an anchor, plus that anchor's bias."""
    sight = plus(plus(state[POS : POS + 3], 1.0, apply(rotation, lever)), -1.0, anchor_m)
    distance = norm(sight)
    direction = scaled(1.0 / max(distance, 1e-9), sight)
    direction_body = apply(transposed(rotation), direction)
    h = np.zeros(len(state))
    add_part(h, POS, 1.0, direction)
    add_part(h, VEL, -age_s, direction_body)
    add_part(h, ATT, 1.0, cross(lever, direction_body))
    h[RANGE_BIAS + slot] = 1.0
    return distance + state[RANGE_BIAS + slot], h


@kernel
def range_curvature_m2(covariance: Array, direction: Array, distance_m: float) -> float:
    """`½ tr((H₂P)²)`: the variance that linearising a range leaves out."""
    across = identity(3)
    add_outer(across, -1.0, direction, direction)
    bent = mul(across, block(covariance, POS, POS, 3))
    square = mul(bent, bent)
    return float(0.5 * (square[0, 0] + square[1, 1] + square[2, 2]) / max(distance_m, 0.1) ** 2)


@kernel
def _learn(work: Work, slot: int, outcome: Outcome, sigma_m: float) -> None:
    """What an anchor's innovations say about it. Both noise and bias are only ever raised above the settings."""
    memory = work.memory
    last, memory[LAST_INNOVATION + slot] = memory[LAST_INNOVATION + slot], outcome.innovation
    memory[BLOCKED + slot] = 1.0 - outcome.good_probability
    # Differences are blind to the filter's own error, and their median to outliers.
    nudge = 0.01 if abs(outcome.innovation - last) > _MEDIAN_STEP * sigma_m else -0.01
    memory[LOG_NOISE + slot] = min(max(memory[LOG_NOISE + slot] + nudge, 0.0), 1.5)
    # Innovations that keep their sign mean a bias that moves faster than modelled.
    product = min(max(outcome.innovation / outcome.sigma, -3.0), 3.0) * min(max(last / outcome.sigma, -3.0), 3.0)
    memory[PERSISTENCE + slot] += 0.01 * (product - memory[PERSISTENCE + slot])
    if RANGE_BIAS + slot < len(work.correction):
        excess = max(memory[PERSISTENCE + slot] - _CHANCE_PERSISTENCE, 0.0)
        work.covariance[RANGE_BIAS + slot, RANGE_BIAS + slot] += 0.15 * sigma_m**2 * excess


@kernel
def fuse_range(work: Work, reading: Array, rate: Array, nulls: Array, curved: bool, model: Model) -> Outcome:
    slot = int(reading[SLOT])
    lever = lever_m(work.state, rate, reading[AGE], model.tag_offset_m)
    distance, h = range_model(work.state, work.rotation, lever, reading[AGE], reading[REFERENCE:], slot)
    residual = reading[VALUE] - distance
    if distance - work.state[RANGE_BIAS + slot] < 0.1:  # on top of the anchor a range has no direction
        return ignored(residual)
    sigma_m = math.sqrt(reading[VARIANCE]) * math.exp(work.memory[LOG_NOISE + slot])
    noise = Noise(sigma_m**2, 0.0, 0.0, 0.0)
    if model.robust:
        curvature = 0.0 if curved else range_curvature_m2(work.covariance, h[:3], distance)
        blocked = BECOMES_BLOCKED + (STAYS_BLOCKED - BECOMES_BLOCKED) * work.memory[BLOCKED + slot]
        noise = Noise(sigma_m**2 + curvature, blocked, 0.02, 2.0**2)
    constrain_jacobian(h[: len(work.correction)], nulls)
    outcome = fuse_row(work, h, residual, noise)
    if model.robust:
        _learn(work, slot, outcome, sigma_m)
    return outcome
