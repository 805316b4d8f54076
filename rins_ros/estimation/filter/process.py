"""The process model and its Jacobian. docs/how-it-works/filter.md derives them.

One equation serves all three models. On each body axis the specific force is a blend of what drag
predicts and what the accelerometer reads: all drag is the thesis, none is strapdown.
"""

from __future__ import annotations

import math

from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GRAVITY, GYRO_BIAS, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_bias_noise, add_diagonal, add_series, identity, transform_covariance
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.scratch import zero_matrix
from rins_ros.estimation.maths.vectors import ONES, ZERO, Array, Mat3, Vec3, cross, mat, put, put_block, skew, vec


@kernel
def force_psds(memory: Array, step: Step, model: Model) -> tuple[Vec3, float]:
    """Of the accelerometer and of the drag law. An unusual misfit is put down to the first, as far as it shakes."""
    drag_psd, vibration_psd = float(memory[model.at.drag_noise]) ** 2, 0.5 * (step.accel_psd.x + step.accel_psd.y)
    shaken_share = vibration_psd**2 / (vibration_psd**2 + model.tuning.shaken_noise**4)
    excess_psd = step.flying * shaken_share * max(drag_psd - model.core.first_drag_noise**2, 0.0)
    return step.accel_psd + Vec3(excess_psd, excess_psd, 0.0), drag_psd - excess_psd


@kernel
def drag_shares(memory: Array, step: Step, model: Model) -> Vec3:
    """Drag's share α of the force on each axis.

    Weighing by inverse variance leaves the process noise uncorrelated with the drag measurement,
    although both contain the same accelerometer sample.
    """
    if not (step.flying and model.core.uses_drag):
        return ZERO
    if model.core.thesis:
        return ONES
    (x, y, _), drag_psd = force_psds(memory, step, model)
    return Vec3(x / (x + drag_psd), y / (y + drag_psd), 0.0)


@kernel
def drag_law(state: Array, model: Model) -> tuple[Vec3, Vec3]:
    """`K` and `d` of the force `−K v + d`. Where drag rules z, the bias entry holds thrust."""
    k, d = model.at.drag, model.at.drag_offset
    return (
        Vec3(float(state[k]), float(state[k + 1]), model.core.drag_z),
        Vec3(float(state[d]), float(state[d + 1]), float(state[ACCEL_BIAS + 2])),
    )


@kernel
def wind_of(state: Array, model: Model) -> Vec3:
    return Vec3(float(state[model.at.wind]), float(state[model.at.wind + 1]), 0.0)


@kernel
def velocity_rate(v: Vec3, rotation: Mat3, rate: Vec3, push: Vec3, damping: Vec3, wind: Vec3) -> Vec3:
    """`v̇ = v × ω + f − Rᵀg`, with the specific force as `push − damping · (v − Rᵀw)`."""
    return cross(v, rate) + push - damping * (v - rotation.T @ wind) - GRAVITY * rotation.z


@kernel
def error_dynamics(
    state: Array, v: Vec3, rotation: Mat3, rate: Vec3, damping: Vec3, shares: Vec3, lever: Vec3, model: Model
) -> Array:
    """The first nine rows of F, the Jacobian of the error's rate of change. The others only drift."""
    f = zero_matrix(GYRO_BIAS, model.at.wind + 2)
    minus_v, minus_rate = skew(-v), skew(-rate)
    by_turn = skew(rotation.T @ wind_of(state, model))
    put_block(f, POS, VEL, rotation)
    put_block(f, POS, ATT, rotation @ minus_v)
    put_block(f, VEL, VEL, minus_rate)
    put_block(
        f,
        VEL,
        ATT,
        skew(-GRAVITY * rotation.z) + Mat3(damping.x * by_turn.x, damping.y * by_turn.y, damping.z * by_turn.z),
    )
    put_block(f, VEL, GYRO_BIAS, minus_v)
    put_block(f, ATT, ATT, minus_rate)
    for axis in range(3):
        f[VEL + axis, VEL + axis] = -damping[axis]
        f[VEL + axis, ACCEL_BIAS + axis] = shares[axis] - 1.0
        f[ATT + axis, GYRO_BIAS + axis] = -1.0
    f[VEL + 2, ACCEL_BIAS + 2] += shares.z  # thrust
    for axis in range(2):
        f[VEL + axis, model.at.drag + axis] = -shares[axis] * lever[axis]
        f[VEL + axis, model.at.drag_offset + axis] = shares[axis]
        for row in range(3):
            f[VEL + row, model.at.wind + axis] = damping[row] * rotation[axis][row]
    return f


@kernel
def drag_lever(v: Vec3, covariance: Array) -> Vec3:
    """The velocity by which the drag coefficients act."""
    return Vec3(significant(v.x, covariance[VEL, VEL]), significant(v.y, covariance[VEL + 1, VEL + 1]), 0.0)


@kernel
def propagate_state(work: Work, step: Step, model: Model) -> Array:
    """One Runge-Kutta step of the state and the rotation, in place. Returns the transition matrix."""
    state, dt = work.state, step.dt_s
    rate, shares = step.gyro_rad_s - vec(state, GYRO_BIAS), drag_shares(work.memory, step, model)
    coefficients, offset = drag_law(state, model)
    push = shares * offset + (ONES - shares) * (step.accel_m_s2 - vec(state, ACCEL_BIAS))
    damping, wind = shares * coefficients, wind_of(state, model)
    start, half_turn = mat(work.rotation), exp(0.5 * dt * rate)
    halfway = start @ half_turn
    end = halfway @ half_turn

    v1 = vec(state, VEL)
    a1 = velocity_rate(v1, start, rate, push, damping, wind)
    v2 = v1 + 0.5 * dt * a1
    a2 = velocity_rate(v2, halfway, rate, push, damping, wind)
    v3 = v1 + 0.5 * dt * a2
    a3 = velocity_rate(v3, halfway, rate, push, damping, wind)
    v4 = v1 + dt * a3
    a4 = velocity_rate(v4, end, rate, push, damping, wind)
    put(state, POS, vec(state, POS) + dt / 6.0 * (start @ v1 + 2.0 * (halfway @ (v2 + v3)) + end @ v4))
    put(state, VEL, v1 + dt / 6.0 * (a1 + 2.0 * (a2 + a3) + a4))
    put_block(work.rotation, 0, 0, end)

    # Third order is the longest chain in F: bias, tilt, velocity, position.
    transition, lever = (
        identity(max(len(work.correction), model.at.wind + 2)),
        drag_lever(v3 - halfway.T @ wind, work.covariance),
    )
    add_series(transition, error_dynamics(state, v3, halfway, rate, damping, shares, lever, model), dt)
    # The series only approximates this turn, and a large yaw error would leak into tilt.
    put_block(transition, ATT, ATT, (half_turn @ half_turn).T)
    for i in range(ACCEL_BIAS + 3, len(work.correction)):
        if model.fade_per_s[i] > 0.0:
            transition[i, i] = math.exp(-dt * model.fade_per_s[i])
            state[i] *= transition[i, i]
    return transition


@kernel
def propagate_covariance(work: Work, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """`P ← Φ P Φᵀ + Q`, in place."""
    covariance, dt, shares = work.covariance, step.dt_s, drag_shares(work.memory, step, model)
    transform_covariance(covariance, transition)
    # Gyroscope noise moves the vehicle as a bias does that lasts one step.
    add_bias_noise(covariance, transition, GYRO_BIAS, 1.0 / dt * step.gyro_psd)
    add_diagonal(covariance, dt, walk_psd)
    accel_psd, drag_psd = force_psds(work.memory, step, model)
    model_psd = Vec3(drag_psd, drag_psd, model.core.thrust_psd)
    force_psd = shares * shares * model_psd + (ONES - shares) * (ONES - shares) * accel_psd
    for axis in range(3):
        covariance[VEL + axis, VEL + axis] += dt * force_psd[axis]
