"""From the hypotheses to one Gaussian."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import ATT, CORE_SIZE, POS, Bank, Model
from rins_ros.estimation.filter.update import truncate
from rins_ros.estimation.fusion.considered import (
    consider_floor,
    consider_links,
    consider_offset,
    consider_pushes,
    consider_smoothing,
    favour_calibrated,
)
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.matrices import add_matrix, add_outer, add_scaled, copy_corner, symmetrise
from rins_ros.estimation.maths.rotations import exp, log
from rins_ros.estimation.maths.scratch import release, unset_matrix, zeros
from rins_ros.estimation.maths.vectors import ZERO, Array, mat, outer, put, put_block, unit, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.room import counts, to_walls_m, wall_of

_SHARP_WALL_M = 0.03  # as well as a tape gives it
_NEAR_SIGMAS = 4.0  # a wall that is further changes nothing


class Summary(NamedTuple):
    """The mean state and rotation, and the covariance of the thesis's 15 states.

    The state is followed by the gyroscope's three gains, as the leader has them.
    """

    state: Array
    rotation: Array
    covariance: Array

    @property
    def is_finite(self) -> bool:
        entries = self.covariance.ravel()
        return math.isfinite(entries.dot(entries))

    @property
    def yaw_variance(self) -> float:
        up = vec(self.rotation[2])
        return mat(self.covariance, ATT, ATT) @ up @ up


def summary_of(bank: Bank, constraint: Constraint, packed: Any) -> Summary:
    state, rotation, covariance = np.zeros(bank.states.shape[1] + 3), np.zeros((3, 3)), np.zeros((CORE_SIZE, CORE_SIZE))
    summarise(bank, constraint, packed, state, rotation, covariance)
    return Summary(state, rotation, covariance)


@kernel
def _published(bank: Bank, i: int, constraint: Constraint, model: Model) -> tuple[Array, Array, float]:
    """One hypothesis with the curvature of its ring or sphere, and with the priors on the radio and the volume.

    None of this is fed back, so it counts once. Returns shift, covariance and their likelihood.
    """
    size = min(max(model.at.range_offset, model.at.range_delay) + 1, len(bank.covariances[i]))
    state, wider, covariance = bank.states[i], unset_matrix(size, size), unset_matrix(CORE_SIZE, CORE_SIZE)
    copy_corner(wider, bank.covariances[i])
    shift = zeros(size)
    mass = favour_calibrated(state, wider, shift, model)
    consider_offset(state, bank.memories[i], wider, model)
    copy_corner(covariance, wider)
    consider_floor(bank.covariances[i], bank.memories[i], covariance, model)
    consider_links(bank.covariances[i], bank.memories[i], covariance, model)
    consider_smoothing(state, mat(bank.rotations[i]), bank.memories[i], covariance, model)
    shift = shift[:CORE_SIZE]
    for axis in range(3):
        low, high = to_walls_m(state, bank.memories[i], axis, model)
        is_near = min(-low, high) < _NEAR_SIGMAS * math.sqrt(covariance[POS + axis, POS + axis])
        if is_near and counts(state, bank.covariances[i], bank.memories[i], axis, model):
            wall = wall_of(bank.memories[i], axis, low, high, _SHARP_WALL_M, model)
            mass *= truncate(covariance, shift, POS + axis, low, high, wall)
    consider_pushes(bank.memories[i], covariance, model)
    if constraint.curved:
        radial, position = constraints.radial_m(state, mat(bank.rotations[i]), constraint, model), mat(covariance)
        put(shift, POS, vec(shift, POS) + constraints.back_to_surface_m(radial, vec(shift, POS), constraint))
        arc_m2 = constraints.arc_variance_m2(radial, position, constraint)
        put_block(covariance, POS, POS, position + arc_m2 * outer(unit(radial), unit(radial)))
    return shift, covariance, mass


@entry
def summarise(
    bank: Bank, constraint: Constraint, packed: Any, state: Array, rotation: Array, covariance: Array
) -> None:
    """Write a `Summary` into these zeros. Hypotheses of another survey are in another frame, and have no part in it."""
    model, base_state, base_rotation = packed[0], bank.states[0], mat(bank.rotations[0])
    total, mean, moment = 0.0, np.zeros(CORE_SIZE), np.zeros((CORE_SIZE, CORE_SIZE))
    for i in range(len(bank.log_weights)):
        if bank.memories[i, model.at.survey]:
            continue
        release()
        shift, spread, mass = _published(bank, i, constraints.surface_of(constraint), model)
        if i:
            for j in range(CORE_SIZE):
                shift[j] += bank.states[i, j] - base_state[j]
            put(shift, ATT, vec(shift, ATT) + log(base_rotation.T @ mat(bank.rotations[i])))
        weight = mass * math.exp(min(bank.log_weights[i] - bank.log_weights[0], 100.0))
        total += weight
        add_scaled(mean, weight, shift)
        add_outer(spread, 1.0, shift, shift)
        add_matrix(moment, weight, spread)
    add_matrix(covariance, 1.0 / total, moment)
    add_outer(covariance, -1.0 / total**2, mean, mean)
    symmetrise(covariance)
    add_scaled(state, 1.0, base_state)
    add_scaled(state, 1.0 / total, mean)
    put(state, ATT, ZERO)
    put(state, len(base_state), vec(bank.memories[0], model.at.gyro_gain))
    put_block(rotation, 0, 0, base_rotation @ exp(1.0 / total * vec(mean, ATT)))
