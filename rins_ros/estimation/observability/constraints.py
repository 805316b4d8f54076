"""Observability constraints: unobservable directions stay so. See docs/how-it-works/observability.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, POS, VEL, Model, Work
from rins_ros.estimation.maths.compiler import kernel, loops_for
from rins_ros.estimation.maths.matrices import add_matrix, add_scaled, dot, identity, transform_covariance
from rins_ros.estimation.maths.scratch import zero_matrix
from rins_ros.estimation.maths.vectors import (
    EYE,
    UP,
    ZERO,
    Array,
    Mat3,
    Vec3,
    cross,
    mat,
    norm,
    outer,
    put,
    put_block,
    unit,
    vec,
)

# Rows of a null space, and the block of the error state that carries each one's unit vector.
YAW_ROW, YAW_BIAS_ROW = 2, 3
_ROW_BLOCKS = (POS, POS, ATT, GYRO_BIAS)
_BEARING_NOISE, _HEADING_NOISE = 0.75, 1.5  # times the velocity's variance, below which motion counts for none
_ANYWHERE, _SMALL_ANGLE = 1.5, 1e-3  # mean squares on a unit ring: radial, for any point on it; and of no account
_LASTING_S = 2.5  # twice the time for which a velocity error lasts


class Constraint(NamedTuple):
    """The unobservable subspace, as geometry from which each hypothesis derives its own."""

    shape: int  # tangent directions of the surface that the ranges allow: 0, 1 (ring), 2 (sphere)
    centre_m: Vec3
    axis: Vec3
    position: bool  # the position on that surface is unobservable
    yaw: bool
    yaw_bias: bool
    turn: bool  # about the vertical through the centre, yaw and position together
    curved: bool = False  # corrections follow the surface, whether or not the position is observable
    graded: bool = False  # what no scenario rules out is constrained as far as the motion may be mere noise
    on_sphere: bool = False  # the ring is a cut through one anchor's sphere, which corrections follow


FREE = Constraint(0, ZERO, UP, False, False, False, False)


@kernel
def surface_of(c: Constraint) -> Constraint:
    shape = 2 if c.on_sphere else c.shape
    return Constraint(shape, c.centre_m, c.axis, c.position, c.yaw, c.yaw_bias, c.turn, c.curved, c.graded, False)


@kernel
def is_active(constraint: Constraint) -> bool:
    return constraint.position or constraint.yaw or constraint.turn


@kernel
def radial_m(state: Array, rotation: Mat3, constraint: Constraint, model: Model) -> Vec3:
    """From the centre of the ring or sphere to the antenna."""
    radial = vec(state, POS) + rotation @ vec(model.core.tag_offset_m) - constraint.centre_m
    return radial - (radial @ constraint.axis) * constraint.axis if constraint.shape == 1 else radial


@kernel
def null_space(work: Work, tangents: bool, constraint: Constraint, model: Model) -> Array:
    """Four rows: two tangents, yaw and yaw bias. Observable ones are zero; if all are, there are no rows.

    They end with the gyroscope's bias, as nothing after it takes part.
    """
    rows = zero_matrix(4 if tangents or constraint.yaw or constraint.turn else 0, ACCEL_BIAS)
    if not len(rows):
        return rows
    rotation = mat(work.rotation)
    if tangents:
        radial = radial_m(work.state, rotation, constraint, model)
        tangent = unit(cross(constraint.axis, radial))
        put(rows[0], POS, tangent)
        if constraint.shape == 2:
            put(rows[1], POS, unit(cross(radial, tangent)))
    if constraint.yaw or constraint.turn:
        # Yaw turns the body about the antenna, which the ranges pin, or about the one anchor.
        lever = -(rotation @ vec(model.core.tag_offset_m))
        if not constraint.yaw:
            lever = vec(work.state, POS) - constraint.centre_m
        put(rows[YAW_ROW], POS, cross(UP, lever))
        put(rows[YAW_ROW], ATT, rotation.z)
    if constraint.yaw_bias:
        put(rows[YAW_BIAS_ROW], GYRO_BIAS, rotation.z)
    return rows


def _add_along(matrix: Array, start: int, null: Array, target: Array, carrier: Vec3) -> None:
    matrix[:ACCEL_BIAS, start : start + 3] += np.outer(target - matrix[:ACCEL_BIAS, :ACCEL_BIAS] @ null, carrier)


@loops_for(_add_along)
def _add_along_in_loops(matrix: Array, start: int, null: Array, target: Array, carrier: Vec3) -> None:
    for i in range(ACCEL_BIAS):
        put(matrix[i], start, vec(matrix[i], start) + (target[i] - dot(null, matrix[i])) * carrier)


@kernel
def enforce(matrix: Array, nulls: Array, targets: Array) -> None:
    """Change `matrix` in place so that it takes each null row to its target.

    This is the thesis's least change (4.69), on the one block of columns that carries the row.
    """
    for row in range(len(nulls)):
        carrier = vec(nulls[row], _ROW_BLOCKS[row])
        if carrier @ carrier > 0.5:
            _add_along(matrix, _ROW_BLOCKS[row], nulls[row], targets[row], carrier)


@kernel
def constrain_transition(transition: Array, before: Array, after: Array, dt_s: float) -> None:
    """Keep the null space, though not each vector: yaw bias must go on feeding yaw."""
    targets = zero_matrix(len(after), ACCEL_BIAS)
    add_matrix(targets, 1.0, after)
    add_scaled(targets[YAW_BIAS_ROW], -dt_s, after[YAW_ROW])
    enforce(transition, before, targets)


@kernel
def noise_share(work: Work, direction: Vec3, other: Vec3, weight: float) -> float:
    """How much of the estimated velocity along two directions of the world may be its own error: 0 to 1."""
    rotation, v, doubt = mat(work.rotation), vec(work.state, VEL), mat(work.covariance, VEL, VEL)
    a, b = rotation.T @ direction, rotation.T @ other
    variance = weight * (doubt @ a @ a + doubt @ b @ b)
    return min(variance / ((v @ a) ** 2 + (v @ b) ** 2 + 1e-12), 1.0)


@kernel
def constrain_in_part(transition: Array, before: Array, after: Array, row: int, share: float) -> None:
    """Take one null row `share` of the way to its target."""
    _add_along(transition, _ROW_BLOCKS[row], before[row], after[row], share * vec(before[row], _ROW_BLOCKS[row]))


@kernel
def bearing_variance(work: Work, radial: Vec3, first: Vec3, second: Vec3) -> float:
    """The variance of the radial speed that a linear model leaves out, as errors of bearing and velocity multiply."""
    rotation, position, doubt = mat(work.rotation), mat(work.covariance, POS, POS), mat(work.covariance, VEL, VEL)
    a, b, v = rotation.T @ first, rotation.T @ second, rotation @ vec(work.state, VEL)
    bearing = min((position @ first @ first + position @ second @ second) / (radial @ radial + 0.01), 1.0)
    return bearing * (doubt @ a @ a + doubt @ b @ b + 0.5 * bearing * (v @ unit(radial)) ** 2)


@kernel
def weak_space(work: Work, constraint: Constraint, model: Model) -> Array:
    """What a hover would leave unobservable with these anchors."""
    shape, centre_m, axis, curved = constraint.shape, constraint.centre_m, constraint.axis, constraint.curved
    return null_space(
        work, curved, Constraint(shape, centre_m, axis, curved, True, False, False, True, True, False), model
    )


@kernel
def saturate(covariance: Array, tangent: Vec3, most_m: float) -> None:
    """Scale the position's error along a tangent down to a sigma of `most_m`, in place.

    A ring closes on itself. A wider Gaussian would turn the least innovation into a leap around it.
    """
    variance = mat(covariance, POS, POS) @ tangent @ tangent
    if variance > most_m**2:
        shrink = identity(GYRO_BIAS)
        put_block(shrink, POS, POS, EYE - (1.0 - most_m / math.sqrt(variance)) * outer(tangent, tangent))
        transform_covariance(covariance, shrink)


@kernel
def constrain_by_degree(
    work: Work, transition: Array, before: Array, dt_s: float, constraint: Constraint, model: Model
) -> None:
    """Between the scenarios, motion that may be only the velocity's error must teach no bearing and no heading."""
    after = weak_space(work, constraint, model)
    first, second = vec(after[0], POS), vec(after[1], POS)
    if constraint.curved and not constraint.position:
        share = noise_share(work, first, second, _BEARING_NOISE)
        for row in range(constraint.shape):
            constrain_in_part(transition, before, after, row, share)
    if not (constraint.yaw or constraint.turn):
        constrain_in_part(transition, before, after, YAW_ROW, noise_share(work, EYE.x, EYE.y, _HEADING_NOISE))
    if constraint.curved:
        radial = radial_m(work.state, mat(work.rotation), constraint, model)
        variance = _LASTING_S * dt_s * bearing_variance(work, radial, first, second)
        position = mat(work.covariance, POS, POS) + variance * outer(unit(radial), unit(radial))
        put_block(work.covariance, POS, POS, position)
        widest_m = model.tuning.widest_rad * max(norm(radial), model.tuning.small_ring_m)
        for row in range(constraint.shape):
            saturate(work.covariance, vec(after[row], POS), widest_m)


@kernel
def constrain_jacobian(h: Array, nulls: Array) -> None:
    """Make one row of H blind to the null space, in place."""
    for row in range(len(nulls)):
        start = _ROW_BLOCKS[row]
        put(h, start, vec(h, start) - dot(nulls[row], h) * vec(nulls[row], start))


@kernel
def back_to_surface_m(radial: Vec3, shift_m: Vec3, constraint: Constraint) -> Vec3:
    """What to add to a correction so that its tangent part follows the ring or sphere."""
    if constraint.shape == 1:
        shift_m = shift_m - (shift_m @ constraint.axis) * constraint.axis
    radius = norm(radial) + shift_m @ unit(radial)
    return (max(radius, 0.0) - norm(radial + shift_m)) * unit(radial + shift_m)


@kernel
def _wrapping(tangent: float) -> float:
    """The radial mean square of a wrapped normal on a unit ring, over its small-angle value, for this tangent one."""
    if tangent < _SMALL_ANGLE:
        return 1.0
    tangent = min(tangent, 0.5)
    cos_2 = 1.0 - 2.0 * tangent  # the mean of cos 2θ, whose fourth root is that of cos θ
    return float((_ANYWHERE - 2.0 * cos_2**0.25 + 0.5 * cos_2) / (0.75 * tangent**2))


@kernel
def arc_variance_m2(radial: Vec3, covariance: Mat3, constraint: Constraint) -> float:
    """The radial mean square error of a Gaussian position that is bent along the ring or sphere."""
    first = unit(cross(constraint.axis, radial))
    second = (constraint.shape - 1.0) * unit(cross(radial, first))
    a, b, ab = first @ (covariance @ first), second @ (covariance @ second), first @ (covariance @ second)
    fourth_moment, radius_m2 = (a + b) ** 2 + 2.0 * (a * a + b * b + 2.0 * ab * ab), radial @ radial + 1e-12
    arc_m2 = _wrapping(max(a, b) / radius_m2) * fourth_moment / (4.0 * radius_m2)
    return min(arc_m2, max(_ANYWHERE * radius_m2, a + b))
