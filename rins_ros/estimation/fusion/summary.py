"""From the hypotheses to one Gaussian."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import ATT, CORE_SIZE, POS, VEL, Bank, Model
from rins_ros.estimation.filter.update import truncate
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.matrices import add_outer, add_scaled, copy_corner, symmetrise
from rins_ros.estimation.maths.rotations import exp, log
from rins_ros.estimation.maths.vectors import ZERO, Array, Mat3, cross, mat, outer, put, put_block, unit, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.room import to_walls_m

_SHARP_WALL_M = 0.03
_SAG = 6.0  # a Gaussian would give ¾, but this error is a square and has a long tail
_BLOCKED_EXCESS = 2.5  # variance added per share of ranges that an obstacle spoils


class Summary(NamedTuple):
    """The mean state and rotation, and the covariance of the thesis's 15 states."""

    state: Array
    rotation: Array
    covariance: Array


def summary_of(bank: Bank, constraint: Constraint, packed: Any) -> Summary:
    summary = Summary(np.zeros(bank.states.shape[1]), np.zeros((3, 3)), np.zeros((CORE_SIZE, CORE_SIZE)))
    summarise(bank, constraint, packed, *summary)
    return summary


@kernel
def _excess(memory: Array, model: Model) -> float:
    """By how much the errors may outgrow the model: before noise has been learned, and behind obstacles."""
    at, blocked = model.at, 0.0
    for slot in range(int(model.range.slots)):
        blocked += memory[at.bad_share + slot] / model.range.slots
    return max(memory[at.imu_log_excess], memory[at.imu_log_excess + 1]) + _BLOCKED_EXCESS * blocked


@kernel
def _published(
    state: Array, rotation: Mat3, full: Array, excess: float, constraint: Constraint, model: Model
) -> tuple[Array, Array, float]:
    """One hypothesis with the curvature of its ring or sphere, cut to the volume.

    None of this is fed back, so it counts once. Returns shift, covariance and mass inside.
    """
    covariance, shift, mass = np.empty((CORE_SIZE, CORE_SIZE)), np.zeros(CORE_SIZE), 1.0
    copy_corner(covariance, full)
    position = (1.0 + excess) * mat(covariance, POS, POS)
    # On a steady curve a large delay is learned only in part; the rest is an error along the track.
    behind_m = 0.6 * float(state[model.at.range_delay]) * (rotation @ vec(state, VEL))
    put_block(covariance, POS, POS, position + outer(behind_m, behind_m))
    for axis in range(3):
        low, high = to_walls_m(state, axis, model)
        if min(-low, high) < 4.0 * math.sqrt(covariance[POS + axis, POS + axis]):
            mass *= truncate(covariance, shift, POS + axis, low, high, _SHARP_WALL_M**2)
    if constraint.curved:
        radial, position = constraints.radial_m(state, rotation, constraint, model), mat(covariance, POS, POS)
        put(shift, POS, vec(shift, POS) + constraints.back_to_surface_m(radial, vec(shift, POS), constraint))
        arc_m2 = constraints.arc_variance_m2(radial, position, constraint)
        position = position + arc_m2 * outer(unit(radial), unit(radial))
        if constraint.shape == 1:  # on a straight line past one anchor, the other way round its sphere is weak too
            sight = vec(state, POS) - constraint.centre_m
            other, way = unit(cross(sight, cross(constraint.axis, radial))), unit(sight)
            doubt_m2 = position @ other @ other
            position = position + min(_SAG * doubt_m2**2 / (sight @ sight + 0.01), doubt_m2) * outer(way, way)
        put_block(covariance, POS, POS, position)
    return shift, covariance, mass


@entry
def summarise(
    bank: Bank, constraint: Constraint, packed: Any, state: Array, rotation: Array, covariance: Array
) -> None:
    """Write a `Summary` into these zeros."""
    leader = 0
    for i in range(len(bank.log_weights)):
        if bank.log_weights[i] > bank.log_weights[leader] + 0.5:  # equal headings must not take turns
            leader = i
    base_state, base_rotation = bank.states[leader], mat(bank.rotations[leader])
    total, mean, moment = 0.0, np.zeros(CORE_SIZE), np.zeros(CORE_SIZE * CORE_SIZE)
    for i in range(len(bank.log_weights)):
        own_rotation = mat(bank.rotations[i])
        excess = _excess(bank.memories[i], packed[0])
        shift, spread, mass = _published(
            bank.states[i], own_rotation, bank.covariances[i], excess, constraint, packed[0]
        )
        if i != leader:
            for j in range(CORE_SIZE):
                shift[j] += bank.states[i, j] - base_state[j]
            put(shift, ATT, vec(shift, ATT) + log(base_rotation.T @ own_rotation))
        weight = max(mass, 1e-12) * math.exp(bank.log_weights[i] - bank.log_weights[leader])
        total += weight
        add_scaled(mean, weight, shift)
        add_outer(spread, 1.0, shift, shift)
        add_scaled(moment, weight, spread.reshape(CORE_SIZE * CORE_SIZE))
    add_scaled(covariance.reshape(CORE_SIZE * CORE_SIZE), 1.0 / total, moment)
    add_outer(covariance, -1.0 / total**2, mean, mean)
    symmetrise(covariance)
    add_scaled(state, 1.0, base_state)
    add_scaled(state, 1.0 / total, mean)
    put(state, ATT, ZERO)
    put_block(rotation, 0, 0, base_rotation @ exp(1.0 / total * vec(mean, ATT)))
