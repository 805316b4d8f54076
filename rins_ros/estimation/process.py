"""The process model and its Jacobian. docs/filter.md derives them.

One equation serves all three models. On each body axis the specific force is a blend of what drag
predicts and what the accelerometer reads: all drag is the thesis, none is strapdown.
"""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.algebra import (
    Array,
    add_block,
    add_outer,
    add_part,
    apply,
    block,
    identity,
    mul,
    plus,
    sandwich,
    skew,
    symmetric,
    turned,
    vector,
)
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import (
    ACCEL_BIAS,
    ATT,
    CORE_SIZE,
    DRAG,
    DRAG_OFFSET,
    GRAVITY,
    GYRO_BIAS,
    POS,
    RANGE_BIAS,
    VEL,
    Model,
    Step,
)


@kernel
def drag_shares(step: Step, model: Model) -> Array:
    """Drag's share of the force on each axis.

    Weighing by inverse variance leaves the process noise uncorrelated with the drag measurement,
    although both contain the same accelerometer sample.
    """
    shares = np.zeros(3)
    if step.flying and model.uses_drag:
        for axis in range(2):
            shares[axis] = step.accel_psd[axis] / (step.accel_psd[axis] + model.drag_psd)
        if model.thesis:
            shares[0] = shares[1] = shares[2] = 1.0
    return shares


@kernel
def force_law(state: Array, shares: Array, step: Step, model: Model) -> tuple[Array, Array]:
    """The specific force as `push - damping * v`, axis by axis."""
    push = vector(state[DRAG_OFFSET], state[DRAG_OFFSET + 1], state[ACCEL_BIAS + 2])
    damping = vector(state[DRAG], state[DRAG + 1], model.drag_z)
    for axis in range(3):
        measured = step.accel_m_s2[axis] - state[ACCEL_BIAS + axis]
        push[axis] = shares[axis] * push[axis] + (1.0 - shares[axis]) * measured
        damping[axis] *= shares[axis]
    return push, damping


@kernel
def velocity_rate(v: Array, rotation: Array, rate: Array, push: Array, damping: Array) -> Array:
    """`v̇ = v × ω + force − Rᵀg`."""
    return vector(
        v[1] * rate[2] - v[2] * rate[1] + push[0] - damping[0] * v[0] - GRAVITY * rotation[2, 0],
        v[2] * rate[0] - v[0] * rate[2] + push[1] - damping[1] * v[1] - GRAVITY * rotation[2, 1],
        v[0] * rate[1] - v[1] * rate[0] + push[2] - damping[2] * v[2] - GRAVITY * rotation[2, 2],
    )


@kernel
def error_dynamics(
    size: int, v: Array, rotation: Array, rate: Array, damping: Array, shares: Array, drag_lever: Array
) -> Array:
    """The Jacobian F of the error's rate of change."""
    f = np.zeros((size, size))
    cross_v, cross_rate = skew(v), skew(rate)
    add_block(f, POS, VEL, 1.0, rotation)
    add_block(f, POS, ATT, -1.0, mul(rotation, cross_v))
    add_block(f, VEL, VEL, -1.0, cross_rate)
    add_block(f, VEL, ATT, -GRAVITY, skew(rotation[2]))
    add_block(f, VEL, GYRO_BIAS, -1.0, cross_v)
    add_block(f, ATT, ATT, -1.0, cross_rate)
    for axis in range(3):
        f[VEL + axis, VEL + axis] = -damping[axis]
        f[VEL + axis, ACCEL_BIAS + axis] = shares[axis] - 1.0
        f[ATT + axis, GYRO_BIAS + axis] = -1.0
    f[VEL + 2, ACCEL_BIAS + 2] += shares[2]  # thrust
    if size > CORE_SIZE:
        for axis in range(2):
            f[VEL + axis, DRAG + axis] = -shares[axis] * drag_lever[axis]
            f[VEL + axis, DRAG_OFFSET + axis] = shares[axis]
    return f


@kernel
def exponential(f: Array, dt_s: float) -> Array:
    """`exp(F dt)` to third order, the longest chain in F: bias, tilt, velocity, position."""
    result = identity(len(f))
    add_block(result, 0, 0, dt_s / 3.0, f)
    for order in (2.0, 1.0):
        product, result = mul(f, result), identity(len(f))
        add_block(result, 0, 0, dt_s / order, product)
    return result


@kernel
def drag_lever(state: Array, covariance: Array) -> Array:
    """The velocity by which the drag coefficients act, or zero where it may be mere noise.

    A filter that took its velocity error for motion would learn drag while hovering.
    """
    lever = np.zeros(2)
    for axis in range(2):
        if state[VEL + axis] ** 2 > 4.0 * covariance[VEL + axis, VEL + axis]:
            lever[axis] = state[VEL + axis]
    return lever


@kernel
def propagate_state(
    state: Array, rotation: Array, covariance: Array, step: Step, model: Model
) -> tuple[Array, Array, Array]:
    """One Runge-Kutta step. Returns the state, the rotation and the error's transition matrix."""
    dt = step.dt_s
    rate = plus(step.gyro_rad_s, -1.0, state[GYRO_BIAS : GYRO_BIAS + 3])
    shares = drag_shares(step, model)
    push, damping = force_law(state, shares, step, model)
    halfway, end = turned(rotation, 0.5 * dt, rate), turned(rotation, dt, rate)

    moved, v_start = state.copy(), state[VEL : VEL + 3]
    v = v_halfway = v_start
    for stage in range(4):
        attitude = rotation if stage == 0 else end if stage == 3 else halfway
        weight = dt / 6.0 if stage == 0 or stage == 3 else dt / 3.0
        slope = velocity_rate(v, attitude, rate, push, damping)
        add_part(moved, POS, weight, apply(attitude, v))
        add_part(moved, VEL, weight, slope)
        if stage == 2:
            v_halfway = v
        v = plus(v_start, dt if stage == 2 else 0.5 * dt, slope)

    size = len(covariance)
    f = error_dynamics(size, v_halfway, halfway, rate, damping, shares, drag_lever(state, covariance))
    transition = exponential(f, dt)
    # The series only approximates this turn, and a large yaw error would leak into tilt.
    add_block(transition, ATT, ATT, -1.0, block(transition, ATT, ATT, 3).copy())
    add_block(transition, ATT, ATT, 1.0, turned(identity(3), -dt, rate))
    fading = math.exp(-dt / model.bias_time_s)
    for slot in range(RANGE_BIAS, size):
        moved[slot] *= fading
        transition[slot, slot] = fading
    return moved, end, transition


@kernel
def propagate_covariance(covariance: Array, transition: Array, step: Step, model: Model) -> Array:
    """`Φ P Φᵀ + Q`, exactly symmetric."""
    dt, size = step.dt_s, len(covariance)
    result = sandwich(transition, covariance)
    shares = drag_shares(step, model)
    for axis in range(3):
        # Gyroscope noise moves the vehicle as a bias does that lasts one step.
        effect = transition[:GYRO_BIAS, GYRO_BIAS + axis].copy()
        add_outer(result, step.gyro_psd / dt, effect, effect)
        model_psd = model.thrust_psd if axis == 2 else model.drag_psd
        force_psd = shares[axis] ** 2 * model_psd + (1.0 - shares[axis]) ** 2 * step.accel_psd[axis]
        result[VEL + axis, VEL + axis] += force_psd * dt
    for i in range(size):
        result[i, i] += model.walk_psd[i] * dt
    return symmetric(result)
