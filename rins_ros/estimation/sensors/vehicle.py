"""What is known of the vehicle itself: rest, rotor drag, and how it climbs."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.adapter import WINDOW_SIZE, Span, adapt, normalised
from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.process import drag_law, drag_lever, force_psds, wind_of
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, fuse, reopen, significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, cross, mat, put, skew, vec
from rins_ros.estimation.sensors.hover import hover_share
from rins_ros.estimation.sensors.sensor import Sensor, Value, heavy_tailed

REST_SPEED_M_S = 0.01  # on springy legs
_MOST_DRAG_NOISE = 2.0  # m/s²/√Hz, as in a hand
_WILD_RAD_S, _WILD_M_S2 = 0.3, 5.0  # a knock
_LIFT_OFF_PSD = 0.08**2  # (m/s²)²/Hz; a lift-off that is rougher shows in the accelerometer
_GUST_S = 20.0  # for how long a wind that has changed is expected to change again


@kernel
def drag_force(coefficient_per_s: Value, airspeed_m_s: Value, offset_m_s2: Value, bias_m_s2: Value) -> Value:
    """What the accelerometer reads in flight."""
    return offset_m_s2 + bias_m_s2 - coefficient_per_s * airspeed_m_s


@kernel
def drag_model(state: Array, rotation: Mat3, v: Vec3, lever: Vec3, axis: int, model: Model) -> tuple[float, Array]:
    """One axis of `drag_force`, with the airspeed `v − Rᵀw`."""
    (coefficients, offset), wind = drag_law(state, model), rotation.T @ wind_of(state, model)
    k, h = coefficients[axis], zeros(len(state))
    h[VEL + axis], h[ACCEL_BIAS + axis] = -k, 1.0
    put(h, ATT, k * skew(wind)[axis])
    h[model.at.wind], h[model.at.wind + 1] = k * rotation.x[axis], k * rotation.y[axis]
    if axis < 2:  # on z, the bias is the offset: it holds thrust
        h[model.at.drag + axis], h[model.at.drag_offset + axis] = -lever[axis], 1.0
    return drag_force(k, (v - wind)[axis], offset[axis] * (axis < 2), state[ACCEL_BIAS + axis]), h


@kernel
def direct_model(state: Array, index: int) -> tuple[float, Array]:
    """One entry of the state, such as a velocity at rest."""
    h = zeros(len(state))
    h[index] = 1.0
    return state[index], h


@kernel
def climb_model(state: Array, rotation: Mat3) -> tuple[float, Array]:
    up, v = rotation.z, vec(state, VEL)
    h = zeros(len(state))
    put(h, VEL, up)
    put(h, ATT, cross(v, up))
    return up @ v, h


@kernel
def climb_psd(climb_m_s: Value, model: Model) -> Value:
    """Of the prior that climbs are slow and short. Its tails are Student's, so any evidence of a climb overrides it."""
    return model.tuning.climb_psd + model.tuning.climb_tail_s * climb_m_s**2


@kernel
def fuse_climb(work: Work, step: Step, model: Model) -> None:
    climb, h = climb_model(work.state, mat(work.rotation))
    shown_m_s = significant(climb, work.covariance[VEL + 2, VEL + 2])  # or a drift would excuse itself
    # A flight begins with a climb. Held back, it would be learned as a bias, which a controller then flies out.
    is_early = 0.0 < work.memory[model.at.moving_s] < model.tuning.takeoff_s
    expected_m_s = max(abs(shown_m_s), is_early * model.tuning.takeoff_m_s)
    # A controller that holds the estimate still lets the vehicle follow its error.
    psd = climb_psd(expected_m_s, model) + model.tuning.held_psd * hover_share(work.memory, model)
    fuse(work, h, -climb, Noise(psd / step.dt_s, 0.0, 0.0, 0.0))


@kernel
def fuse_rest(work: Work, step: Step, model: Model) -> None:
    """Zero-velocity updates. A vehicle that neither tilts nor turns may still be lifting off, if its motors run."""
    is_lifting = step.powered and work.memory[model.at.lifting] > 0.0
    for axis in range(3):
        if axis == 2 and is_lifting:
            fuse_climb(work, step, model)
            reopen(work, VEL + 2, _LIFT_OFF_PSD * step.dt_s)
        else:
            speed, h = direct_model(work.state, VEL + axis)
            fuse(work, h, -speed, Noise(REST_SPEED_M_S**2, 0.0, 0.0, 0.0))
        bias, h = direct_model(work.state, GYRO_BIAS + axis)
        noise = heavy_tailed(step.gyro_psd[axis] / step.dt_s, _WILD_RAD_S**2, model)
        fuse(work, h, step.gyro_rad_s[axis] - bias, noise)


@kernel
def fuse_drag(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """The accelerometer as a speedometer. Returns the log likelihood."""
    v, rotation, at, log_likelihood = vec(work.state, VEL), mat(work.rotation), model.at, 0.0
    lever = drag_lever(v - rotation.T @ wind_of(work.state, model), work.covariance)
    drag_psd, sigmas = 0.0 if model.core.thesis else work.memory[at.drag_noise] ** 2, zeros(3)
    for axis in range(3 if model.core.thesis else 2):
        force, h = drag_model(work.state, rotation, 0.5 * (before_m_s + v), lever, axis, model)
        residual, variance = step.accel_m_s2[axis] - force, (step.accel_psd[axis] + drag_psd) / step.dt_s
        outcome = fuse(work, h, residual, heavy_tailed(variance, _WILD_M_S2**2, model))
        sigmas[axis] = normalised(outcome)
        log_likelihood += outcome.log_likelihood
    if model.core.robust and not model.core.thesis:
        span = Span(model.core.least_drag_noise, model.core.first_drag_noise, _MOST_DRAG_NOISE)
        adapt(work.memory, at.drag_noise, at.drag_noise_window, vec(sigmas), 2.0, span, model)
    return log_likelihood


@kernel
def drift_drag(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    work.memory[model.at.gust_psd] *= math.exp(-step.dt_s / _GUST_S)
    walk_psd[model.at.wind] = walk_psd[model.at.wind + 1] = work.memory[model.at.gust_psd] * step.flying
    if step.flying and model.core.robust and not (model.core.thesis or model.core.drag_is_given):
        (accel_psd, drag_psd), lasting = force_psds(work.memory, step, model), model.tuning.lasting_share**2
        for axis in range(2):
            walk_psd[model.at.drag_offset + axis] += lasting * drag_psd
            walk_psd[ACCEL_BIAS + axis] += lasting * (accel_psd[axis] - step.accel_psd[axis])


@kernel
def fuse_motion(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """All that the phase implies, for a step that began at the velocity `before_m_s`."""
    memory, at, log_likelihood = work.memory, model.at, 0.0
    if not step.resting and memory[at.moving_s] == 0.0:  # a take-off is noticed late, so it was already lifting
        log_likelihood = memory[at.lifting] * model.tuning.lifted_evidence
    memory[at.moving_s] = 0.0 if step.resting else memory[at.moving_s] + step.dt_s
    if step.resting:
        fuse_rest(work, step, model)
        # What comes next may be a flight or a hand, so the drag law's noise is learned afresh.
        memory[at.drag_noise] = model.core.first_drag_noise
        for i in range(WINDOW_SIZE):
            memory[at.drag_noise_window + i] = 0.0
    elif step.flying and model.core.uses_drag:
        log_likelihood += fuse_drag(work, before_m_s, step, model)
        if not model.core.thesis:  # drag says nothing about vertical speed
            fuse_climb(work, step, model)
        for axis in range(2):
            i, gain = at.mean_heading + axis, step.dt_s / min(memory[at.moving_s], _GUST_S)
            memory[i] += gain * (work.rotation[axis, 0] - memory[i])
    return log_likelihood


class Vehicle(Sensor):
    name = "vehicle"
    drift, each_step = drift_drag, fuse_motion

    def declare(self) -> Declaration:
        return Declaration(memory=[Memory("mean_heading", 2), Memory("lifting"), Memory("gust_psd")])
