"""Observability constraints: unobservable directions stay so. See docs/observability.md."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation.algebra import (
    Array,
    add_outer,
    add_part,
    apply,
    block,
    cross,
    dot,
    norm,
    plus,
    scaled,
    unit,
    vector,
)
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import ATT, GYRO_BIAS, POS, Constraint, Model, Work

# Rows of a null space, and the block of the error state that carries each one's unit vector.
YAW_ROW, YAW_BIAS_ROW = 2, 3
_ROW_BLOCKS = (POS, POS, ATT, GYRO_BIAS)


@kernel
def is_active(constraint: Constraint) -> bool:
    return constraint.position or constraint.yaw or constraint.turn


@kernel
def radial_m(state: Array, rotation: Array, constraint: Constraint, model: Model) -> Array:
    """From the centre of the ring or sphere to the antenna."""
    antenna = plus(state[POS : POS + 3], 1.0, apply(rotation, model.tag_offset_m))
    radial = plus(antenna, -1.0, constraint.centre_m)
    if constraint.shape == 1:
        return plus(radial, -dot(radial, constraint.axis), constraint.axis)
    return radial


@kernel
def null_space(work: Work, tangents: bool, constraint: Constraint, model: Model) -> Array:
    """Four rows: two tangents, yaw and yaw bias. Observable ones are zero; if all are, there are no rows."""
    state, rotation = work.state, work.rotation
    rows = np.zeros((4 if tangents or constraint.yaw or constraint.turn else 0, len(work.correction)))
    if tangents:
        radial = radial_m(state, rotation, constraint, model)
        tangent = unit(cross(constraint.axis, radial))
        add_part(rows[0], POS, 1.0, tangent)
        if constraint.shape == 2:
            add_part(rows[1], POS, 1.0, unit(cross(radial, tangent)))
    if constraint.yaw or constraint.turn:
        # Yaw turns the body about the antenna, which the ranges pin, or about the one anchor.
        lever = scaled(-1.0, apply(rotation, model.tag_offset_m))
        if not constraint.yaw:
            lever = plus(state[POS : POS + 3], -1.0, constraint.centre_m)
        add_part(rows[YAW_ROW], POS, 1.0, vector(-lever[1], lever[0], 0.0))
        add_part(rows[YAW_ROW], ATT, 1.0, rotation[2])
    if constraint.yaw_bias:
        add_part(rows[YAW_BIAS_ROW], GYRO_BIAS, 1.0, rotation[2])
    return rows


@kernel
def enforce(matrix: Array, nulls: Array, targets: Array) -> None:
    """Change `matrix` in place so that it takes each null row to its target.

    This is the thesis's least change (4.69), on the one block of columns that carries the row.
    """
    for row in range(len(nulls)):
        start = _ROW_BLOCKS[row]
        carrier = np.zeros(nulls.shape[1])
        add_part(carrier, start, 1.0, nulls[row, start : start + 3])
        if dot(carrier, carrier) > 0.5:
            add_outer(matrix, 1.0, plus(targets[row], -1.0, apply(matrix, nulls[row])), carrier)


@kernel
def constrain_transition(transition: Array, before: Array, after: Array, dt_s: float) -> None:
    """Keep the null space, though not each vector: yaw bias must go on feeding yaw."""
    targets = after.copy()
    add_part(targets[YAW_BIAS_ROW], 0, -dt_s, after[YAW_ROW])
    enforce(transition, before, targets)


@kernel
def constrain_jacobian(jacobian: Array, nulls: Array) -> None:
    """Make one row of H blind to the null space, in place."""
    for row in range(len(nulls)):
        start = _ROW_BLOCKS[row]
        add_part(jacobian, start, -dot(jacobian, nulls[row]), nulls[row, start : start + 3])


@kernel
def back_to_surface_m(radial: Array, shift_m: Array, constraint: Constraint) -> Array:
    """What to add to a correction so that its tangent part follows the ring or sphere."""
    if constraint.shape == 1:
        shift_m = plus(shift_m, -dot(shift_m, constraint.axis), constraint.axis)
    reached = plus(radial, 1.0, shift_m)
    radius = norm(radial) + dot(shift_m, unit(radial))
    return scaled(max(radius, 0.0) - norm(reached), unit(reached))


@kernel
def arc_variance_m2(radial: Array, covariance: Array, constraint: Constraint) -> float:
    """The radial mean square error of a Gaussian that is bent along the ring or sphere."""
    position = block(covariance, POS, POS, 3)
    first = unit(cross(constraint.axis, radial))
    second = scaled(constraint.shape - 1.0, unit(cross(radial, first)))
    a, b = dot(first, apply(position, first)), dot(second, apply(position, second))
    ab = dot(first, apply(position, second))
    fourth_moment = (a + b) ** 2 + 2.0 * (a * a + b * b + 2.0 * ab * ab)
    return min(fourth_moment / (4.0 * dot(radial, radial) + 1e-12), a + b)
