"""What is known of the vehicle itself: rest, rotor drag, and how it climbs."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation.filter.process import drag_law, drag_lever
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, fuse
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, cross, mat, put, vec
from rins_ros.estimation.sensors.sensor import Sensor, heavy_tailed

REST_SPEED_M_S = 0.01
# Indoors a vehicle climbs or sinks at about 0.35 m/s for about 2 s: a density² of 2 σ² τ.
CLIMB_PSD = 0.7**2


@kernel
def drag_model(state: Array, axis: int, velocity_m_s: float, lever_m_s: float, model: Model) -> tuple[float, Array]:
    """One axis of the accelerometer in flight: `−k v + d + bias`."""
    coefficients, offset = drag_law(state, model)
    h = np.zeros(len(state))
    h[VEL + axis], h[ACCEL_BIAS + axis] = -coefficients[axis], 1.0
    force = state[ACCEL_BIAS + axis] - coefficients[axis] * velocity_m_s
    if axis == 2:  # thrust is in the bias
        return force, h
    h[model.at.drag + axis], h[model.at.drag_offset + axis] = -lever_m_s, 1.0
    return force + offset[axis], h


@kernel
def direct_model(state: Array, index: int) -> tuple[float, Array]:
    """One entry of the state, such as a velocity at rest."""
    h = np.zeros(len(state))
    h[index] = 1.0
    return state[index], h


@kernel
def climb_model(state: Array, rotation: Mat3) -> tuple[float, Array]:
    up, v = rotation.z, vec(state, VEL)
    h = np.zeros(len(state))
    put(h, VEL, up)
    put(h, ATT, cross(v, up))
    return up @ v, h


@kernel
def fuse_rest(work: Work, step: Step, model: Model) -> None:
    """On the ground the vehicle neither moves nor turns."""
    for axis in range(3):
        speed, h = direct_model(work.state, VEL + axis)
        fuse(work, h, -speed, Noise(REST_SPEED_M_S**2, 0.0, 0.0, 0.0))
        bias, h = direct_model(work.state, GYRO_BIAS + axis)
        fuse(work, h, step.gyro_rad_s[axis] - bias, heavy_tailed(step.gyro_psd / step.dt_s, 0.3**2, model))


@kernel
def fuse_drag(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """The accelerometer as a speedometer. Returns the log likelihood."""
    v, log_likelihood = vec(work.state, VEL), 0.0
    mean_velocity, lever = 0.5 * (before_m_s + v), drag_lever(v, work.covariance)
    for axis in range(3 if model.core.thesis else 2):
        force, h = drag_model(work.state, axis, mean_velocity[axis], lever[axis], model)
        psd = step.accel_psd[axis] + (0.0 if model.core.thesis else model.core.drag_psd)
        noise = heavy_tailed(psd / step.dt_s, 5.0**2, model)
        log_likelihood += fuse(work, h, step.accel_m_s2[axis] - force, noise).log_likelihood
    return log_likelihood


@kernel
def fuse_motion(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """All that the phase implies, for a step that began at the velocity `before_m_s`."""
    log_likelihood = 0.0
    if step.resting:
        fuse_rest(work, step, model)
    elif step.flying and model.core.uses_drag:
        log_likelihood = fuse_drag(work, before_m_s, step, model)
        if not model.core.thesis:  # drag says nothing about vertical speed, as thrust is not known
            climb, h = climb_model(work.state, mat(work.rotation))
            log_likelihood += fuse(work, h, -climb, Noise(CLIMB_PSD / step.dt_s, 0.0, 0.0, 0.0)).log_likelihood
    return log_likelihood


class Vehicle(Sensor):
    name = "vehicle"
    each_step = fuse_motion
