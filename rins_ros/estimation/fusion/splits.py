"""Splitting a hypothesis that one line of sight cannot serve. The parts have the moments of the whole."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import POS, VEL, Bank, step_in
from rins_ros.estimation.filter.update import truncated_normal
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.vectors import UP, ZERO, Array, Mat3, Vec3, cross, mat, norm, unit, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.observability.geometry import Geometry
from rins_ros.estimation.sensors.hover import is_hovering

_LEAST_PLANE_SIGMA_M, _LEAST_ARC_SIGMA_M = 0.04, 0.3  # below these, the ranges bend by less than their noise
_WIDEST_RAD = 0.15  # of bearing, as a sigma
_FAR_SIGMAS = 40.0
_MOST_PARTS = 6  # likely hypotheses at one heading, so that the alternatives have room
_SAME_HEADING = math.cos(0.25)


def split(bank: Bank, layout: Layout, geometry: Geometry, constraint: Constraint, step_row: Array, most: int) -> Bank:
    """The heaviest hypothesis that needs it, if there is room."""
    if len(bank.log_weights) >= most:
        return bank
    least_m = _LEAST_PLANE_SIGMA_M, _LEAST_ARC_SIGMA_M
    row, x, y, z, at_m = _find_cut(bank, geometry, constraint, step_row, least_m, layout.packed)
    return bank if row < 0 else halved(bank, row, Vec3(x, y, z), at_m, constraint, layout)


@entry
def _find_cut(
    bank: Bank, geometry: Geometry, constraint: Constraint, step_row: Array, least_m: tuple[float, float], packed: Any
) -> tuple[int, float, float, float, float]:
    """The row or −1, the direction across which to cut it, and how far from its mean."""
    model, step, parts, best, best_way, best_at_m = packed[0], step_in(step_row), 0, -1, ZERO, 0.0
    # Nothing tells the parts apart at rest, nor those of a ring in a hover.
    is_sliding = step.flying and constraint.curved and not is_hovering(bank.memories[0], model)
    for i in range(len(bank.log_weights)):
        if not hypotheses.is_likely(bank, i, model):
            continue
        rotation, doubt = mat(bank.rotations[i]), mat(bank.covariances[i])
        parts += rotation.T.x @ mat(bank.rotations[0]).T.x > _SAME_HEADING  # others must not use up the places
        if step.resting and not bank.memories[i, model.at.lifting]:
            continue
        radial, way = constraints.radial_m(bank.states[i], rotation, constraint, model), geometry.mirror_normal
        at_m = -((vec(bank.states[i]) - geometry.centre_m) @ way)
        is_due = _straddles(doubt, way, at_m, least_m[0])
        if not is_due and step.resting and constraint.curved:  # it can move only up and down
            way, at_m, is_due = UP, -radial.z, _straddles(doubt, UP, radial.z, least_m[0])
        if not is_due and is_sliding:  # one that spans a wide angle of its ring or sphere is cut in the middle
            way, at_m = _widest_tangent(doubt, radial, constraint), 0.0
            is_due = doubt @ way @ way > max(_WIDEST_RAD * norm(radial), least_m[1]) ** 2
        if is_due and (best < 0 or bank.log_weights[i] > bank.log_weights[best]):
            best, best_way, best_at_m = i, way, at_m
    return best if parts < _MOST_PARTS else -1, best_way.x, best_way.y, best_way.z, best_at_m


@kernel
def _straddles(doubt: Mat3, normal: Vec3, apart_m: float, least_m: float) -> bool:
    """The two sides of the anchors' plane give the same ranges. Each half then linearises them on its own side."""
    return doubt @ normal @ normal > max(abs(apart_m), least_m) ** 2


@kernel
def _widest_tangent(doubt: Mat3, radial: Vec3, constraint: Constraint) -> Vec3:
    first = unit(cross(constraint.axis, radial))
    second = unit(cross(radial, first))
    return second if constraint.shape == 2 and doubt @ second @ second > doubt @ first @ first else first


def halved(bank: Bank, i: int, way: Vec3, at_m: float, constraint: Constraint, layout: Layout) -> Bank:
    """With hypothesis `i` cut across `way`, `at_m` from its mean."""
    count, sigma_m = len(bank.log_weights), math.sqrt(mat(bank.covariances[i]) @ way @ way)
    spread = bank.covariances[i, :, POS:VEL] @ np.array(way) / sigma_m
    bank, spanned = hypotheses.select(bank, [*range(count), i]), spread[:, None] * spread
    for row, bounds in ((i, (at_m / sigma_m, _FAR_SIGMAS)), (count, (-_FAR_SIGMAS, at_m / sigma_m))):
        mass, mean, variance = truncated_normal(*bounds)
        bank.covariances[row] += (variance - 1.0) * spanned
        bank.log_weights[row] += math.log(mass)
        ekf.move(bank, row, mean * spread, constraint, layout.packed)
    return bank
