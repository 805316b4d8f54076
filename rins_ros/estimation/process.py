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
    add_diagonal,
    add_gram,
    block,
    identity,
    mul,
    parts,
    plus,
    put_block,
    rotation_by,
    scaled,
    skew,
    transform_covariance,
    transposed,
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
    Work,
)

Triple = tuple[float, float, float]


@kernel
def drag_shares(step: Step, model: Model) -> Triple:
    """Drag's share of the force on each axis.

    Weighing by inverse variance leaves the process noise uncorrelated with the drag measurement,
    although both contain the same accelerometer sample.
    """
    if not (step.flying and model.uses_drag):
        return 0.0, 0.0, 0.0
    if model.thesis:
        return 1.0, 1.0, 1.0
    x, y, _ = parts(step.accel_psd)
    return x / (x + model.drag_psd), y / (y + model.drag_psd), 0.0


@kernel
def force_law(state: Array, shares: Triple, step: Step, model: Model) -> tuple[Triple, Triple]:
    """The specific force as `push − damping · v`, axis by axis."""
    (sx, sy, sz), (ax, ay, az), (bx, by, bz) = (shares, parts(step.accel_m_s2), parts(state[ACCEL_BIAS:CORE_SIZE]))
    push = (
        sx * float(state[DRAG_OFFSET]) + (1.0 - sx) * (ax - bx),
        sy * float(state[DRAG_OFFSET + 1]) + (1.0 - sy) * (ay - by),
        sz * bz + (1.0 - sz) * (az - bz),  # where drag rules z, the bias entry holds thrust
    )
    return push, (sx * float(state[DRAG]), sy * float(state[DRAG + 1]), sz * model.drag_z)


@kernel
def velocity_rate(v: Triple, up: Triple, rate: Triple, push: Triple, damping: Triple) -> Triple:
    """`v̇ = v × ω + force − Rᵀg`, where `up` is the last row of R."""
    return (
        v[1] * rate[2] - v[2] * rate[1] + push[0] - damping[0] * v[0] - GRAVITY * up[0],
        v[2] * rate[0] - v[0] * rate[2] + push[1] - damping[1] * v[1] - GRAVITY * up[1],
        v[0] * rate[1] - v[1] * rate[0] + push[2] - damping[2] * v[2] - GRAVITY * up[2],
    )


@kernel
def _along(a: Triple, scale: float, b: Triple) -> Triple:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def _rotated(rotation: Array, v: Triple) -> Triple:
    x, y, z = parts(rotation[0]), parts(rotation[1]), parts(rotation[2])
    return _along(_along((x[0] * v[0], y[0] * v[0], z[0] * v[0]), v[1], (x[1], y[1], z[1])), v[2], (x[2], y[2], z[2]))


@kernel
def error_dynamics(
    size: int, v: Array, rotation: Array, rate: Array, damping: Triple, shares: Triple, lever: Triple
) -> Array:
    """The first nine rows of F, the Jacobian of the error's rate of change. The others only drift."""
    f = np.zeros((GYRO_BIAS, size))
    minus_v, minus_rate = skew(scaled(-1.0, v)), skew(scaled(-1.0, rate))
    put_block(f, POS, VEL, rotation)
    put_block(f, POS, ATT, mul(rotation, minus_v))
    put_block(f, VEL, VEL, minus_rate)
    put_block(f, VEL, ATT, skew(scaled(-GRAVITY, rotation[2])))
    put_block(f, VEL, GYRO_BIAS, minus_v)
    put_block(f, ATT, ATT, minus_rate)
    for axis in range(3):
        f[VEL + axis, VEL + axis] = -damping[axis]
        f[VEL + axis, ACCEL_BIAS + axis] = shares[axis] - 1.0
        f[ATT + axis, GYRO_BIAS + axis] = -1.0
    f[VEL + 2, ACCEL_BIAS + 2] += shares[2]  # thrust
    if size > CORE_SIZE:
        for axis in range(2):
            f[VEL + axis, DRAG + axis] = -shares[axis] * lever[axis]
            f[VEL + axis, DRAG_OFFSET + axis] = shares[axis]
    return f


@kernel
def exponential(f: Array, dt_s: float) -> Array:
    """`exp(F dt)` to third order, the longest chain in F: bias, tilt, velocity, position."""
    result, square = identity(f.shape[1]), block(f, 0, 0, GYRO_BIAS)
    second = mul(square, f)
    add_block(result, 0, 0, dt_s, f)
    add_block(result, 0, 0, dt_s**2 / 2.0, second)
    add_block(result, 0, 0, dt_s**3 / 6.0, mul(square, second))
    return result


@kernel
def drag_lever(v: Triple, covariance: Array) -> Triple:
    """The velocity by which the drag coefficients act, or zero where it may be mere noise.

    A filter that took its velocity error for motion would learn drag while hovering.
    """
    x, y, _ = v
    x_is_real, y_is_real = (x * x > 4.0 * covariance[VEL, VEL], y * y > 4.0 * covariance[VEL + 1, VEL + 1])
    return x if x_is_real else 0.0, y if y_is_real else 0.0, 0.0


@kernel
def propagate_state(work: Work, step: Step, model: Model) -> Array:
    """One Runge-Kutta step of the state and the rotation, in place. Returns the transition matrix."""
    state, start, dt, size = work.state, work.rotation, step.dt_s, len(work.correction)
    rate = plus(step.gyro_rad_s, -1.0, state[GYRO_BIAS:ACCEL_BIAS])
    shares = drag_shares(step, model)
    push, damping = force_law(state, shares, step, model)
    half_turn = rotation_by(0.5 * dt, rate)
    halfway = mul(start, half_turn)
    end = mul(halfway, half_turn)

    omega, position, v_start = parts(rate), parts(state[POS:VEL]), parts(state[VEL:ATT])
    v = v_halfway = v_end = v_start
    for stage in range(4):
        attitude = start if stage == 0 else end if stage == 3 else halfway
        weight = dt / 6.0 if stage == 0 or stage == 3 else dt / 3.0
        slope = velocity_rate(v, parts(attitude[2]), omega, push, damping)
        position, v_end = _along(position, weight, _rotated(attitude, v)), _along(v_end, weight, slope)
        v_halfway = v if stage == 2 else v_halfway
        v = _along(v_start, dt if stage == 2 else 0.5 * dt, slope)
    for axis in range(3):
        state[POS + axis], state[VEL + axis] = position[axis], v_end[axis]
    put_block(start, 0, 0, end)

    lever = drag_lever(v_halfway, work.covariance)
    transition = exponential(error_dynamics(size, vector(*v_halfway), halfway, rate, damping, shares, lever), dt)
    # The series only approximates this turn, and a large yaw error would leak into tilt.
    put_block(transition, ATT, ATT, transposed(mul(half_turn, half_turn)))
    fading = math.exp(-dt / model.bias_time_s)
    for slot in range(RANGE_BIAS, size):
        state[slot] *= fading
        transition[slot, slot] = fading
    return transition


@kernel
def propagate_covariance(covariance: Array, transition: Array, step: Step, model: Model) -> None:
    """`P ← Φ P Φᵀ + Q`, in place."""
    dt, shares, accel_psd = step.dt_s, drag_shares(step, model), parts(step.accel_psd)
    transform_covariance(covariance, transition)
    # Gyroscope noise moves the vehicle as a bias does that lasts one step.
    effect = transition[:GYRO_BIAS, GYRO_BIAS:ACCEL_BIAS]
    add_gram(covariance, step.gyro_psd / dt, effect)
    add_diagonal(covariance, dt, model.walk_psd)
    for axis in range(3):
        model_psd = model.thrust_psd if axis == 2 else model.drag_psd
        covariance[VEL + axis, VEL + axis] += dt * (
            shares[axis] ** 2 * model_psd + (1.0 - shares[axis]) ** 2 * accel_psd[axis]
        )
