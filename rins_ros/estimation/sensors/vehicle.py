"""What is known of the vehicle itself: rest, rotor drag, and how it climbs."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.learning import clipped, persistence
from rins_ros.estimation.filter.process import drag_law, drag_lever, wind_of
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import ZERO, Array, Mat3, Vec3, cross, mat, put, skew, vec
from rins_ros.estimation.sensors.sensor import Sensor, heavy_tailed

REST_SPEED_M_S = 0.01
# Indoors a vehicle climbs or sinks at about 0.2 m/s for about 2 s: a density² of 2 σ² τ.
CLIMB_PSD = 0.4**2
_USUAL_CLIMB_M_S, _CLIMB_S, _LONG_CLIMB_S, _PEAK_S = 0.2, 2.0, 5.0, 40.0
_LEVEL_M_S2, _SLOPED_M_S2, _SLOPED_SHARE = 0.057, 0.4, 0.4  # sideways force at rest, by a sloping floor or legs
_DRAG_MEMORY_S, _WIND_MEMORY_S, _DRAG_GAIN_PER_S = 0.86, 3.0, 0.1
_HAND_NOISE = 0.45  # m/s²/√Hz; no vehicle in flight needs more
_GUST_GATE, _GUST_GAIN, _GUST_FADE_S, _MOST_GUST_PSD = 13.0, 0.025, 20.0, 0.3


@kernel
def drag_model(state: Array, rotation: Mat3, v: Vec3, lever: Vec3, axis: int, model: Model) -> tuple[float, Array]:
    """One axis of the accelerometer in flight: `−k (v − Rᵀw) + d + bias`."""
    (coefficients, offset), wind = drag_law(state, model), rotation.T @ wind_of(state, model)
    k, h = coefficients[axis], np.zeros(len(state))
    h[VEL + axis], h[ACCEL_BIAS + axis] = -k, 1.0
    put(h, ATT, k * skew(wind)[axis])
    h[model.at.wind], h[model.at.wind + 1] = k * rotation.x[axis], k * rotation.y[axis]
    force = state[ACCEL_BIAS + axis] - k * (v - wind)[axis]
    if axis == 2:  # thrust is in the bias
        return force, h
    h[model.at.drag + axis], h[model.at.drag_offset + axis] = -lever[axis], 1.0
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
def fuse_level(work: Work, model: Model) -> None:
    """A vehicle mostly stands with its rotors level. The sideways force at rest is then its offset in flight."""
    at = model.at
    work.memory[at.has_flown] = 1.0
    for axis in range(2):
        expected, h = drag_model(
            work.state, mat(work.rotation), mat(work.rotation).T @ wind_of(work.state, model), ZERO, axis, model
        )
        h[VEL + axis] = h[at.wind] = h[at.wind + 1] = 0.0
        put(h, ATT, ZERO)
        fuse(
            work,
            h,
            work.memory[at.rest_force + axis] - expected,
            Noise(_LEVEL_M_S2**2, 0.0, _SLOPED_SHARE, _SLOPED_M_S2**2),
        )


@kernel
def _learn_drag(work: Work, sigmas: Vec3, dt_s: float, model: Model) -> None:
    """A misfit that lasts about a second is noise of the law. One that lasts longer, in the world's frame, is wind."""
    memory, at = work.memory, model.at
    keep, world = math.exp(-dt_s / _DRAG_MEMORY_S), mat(work.rotation) @ sigmas
    misfit = 0.5 * (
        persistence(memory, at.drag_misfit, sigmas.x, keep) + persistence(memory, at.drag_misfit + 1, sigmas.y, keep)
    )
    excess = min(misfit, 10.0) - 1.0
    haste = 1.0 + 3.0 / (1.0 + memory[at.moving_s] / 3.0)
    noise = memory[at.drag_noise] * math.exp(
        dt_s * haste * _DRAG_GAIN_PER_S * (excess + clipped(misfit - 20.0, 0.0, 100.0))
    )
    noise = memory[at.drag_noise] = clipped(noise, model.core.least_drag_noise, max(2.0, model.core.least_drag_noise))
    if noise > max(_HAND_NOISE, 2.0 * model.core.least_drag_noise) and memory[at.moving_s] > 2.0 and excess > 0.0:
        memory[at.drag_fails] = 1.0
    elif noise < 0.4 * _HAND_NOISE:
        memory[at.drag_fails] = 0.0

    for axis in range(2):
        memory[at.mean_heading + axis] += (
            dt_s / min(memory[at.moving_s] + dt_s, 30.0) * (work.rotation[axis, 0] - memory[at.mean_heading + axis])
        )
    keep = math.exp(-dt_s / _WIND_MEMORY_S)
    gust = persistence(memory, at.wind_misfit, world.x, keep) + persistence(memory, at.wind_misfit + 1, world.y, keep)
    rise = _GUST_GAIN * clipped(gust - _GUST_GATE, 0.0, 20.0) * (1.0 - memory[at.drag_fails])
    memory[at.gust_psd] = min(memory[at.gust_psd] + dt_s * (rise - memory[at.gust_psd] / _GUST_FADE_S), _MOST_GUST_PSD)


@kernel
def fuse_drag(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """The accelerometer as a speedometer, where the law holds. Returns the log likelihood."""
    v, rotation, log_likelihood = vec(work.state, VEL), mat(work.rotation), 0.0
    lever = drag_lever(v - rotation.T @ wind_of(work.state, model), work.covariance)
    drag_psd, sigmas = 0.0 if model.core.thesis else work.memory[model.at.drag_noise] ** 2, np.zeros(3)
    for axis in range(3 if model.core.thesis else 2):
        force, h = drag_model(work.state, rotation, 0.5 * (before_m_s + v), lever, axis, model)
        residual, variance = step.accel_m_s2[axis] - force, (step.accel_psd[axis] + drag_psd) / step.dt_s
        outcome = fuse(work, h, residual, heavy_tailed(variance, 5.0**2, model))
        sigmas[axis] = clipped(outcome.innovation / outcome.sigma, -4.0, 4.0)
        log_likelihood += outcome.log_likelihood
        # Each hypothesis learns its own noise, which says nothing about where the vehicle is.
        log_likelihood += 0.5 * math.log(variance)
    if model.core.robust and not model.core.thesis:
        _learn_drag(work, vec(sigmas), step.dt_s, model)
    return log_likelihood


@kernel
def fuse_climb(work: Work, step: Step, model: Model) -> float:
    """Climbs are short, unless a barometer has shown long ones. Without it, a drift would excuse itself."""
    memory, at, psd = work.memory, model.at, CLIMB_PSD
    climb, h = climb_model(work.state, mat(work.rotation))
    if memory[at.pressure_last]:
        memory[at.climb] += step.dt_s / _CLIMB_S * (climb - memory[at.climb])
        memory[at.peak_climb] = max(memory[at.peak_climb] * (1.0 - step.dt_s / _PEAK_S), abs(memory[at.climb]))
        psd = 2.0 * CLIMB_PSD + 2.0 * _LONG_CLIMB_S * max(memory[at.peak_climb] ** 2 - _USUAL_CLIMB_M_S**2, 0.0)
    outcome = fuse(work, h, -climb, Noise(psd / step.dt_s, 0.0, 0.0, 0.0))
    return outcome.log_likelihood + 0.5 * math.log(psd / CLIMB_PSD)  # as for drag, the noise itself is no evidence


@kernel
def drift_wind(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    walk_psd[model.at.wind] = walk_psd[model.at.wind + 1] = work.memory[model.at.gust_psd] * step.flying


@kernel
def fuse_motion(work: Work, before_m_s: Vec3, step: Step, model: Model) -> float:
    """All that the phase implies, for a step that began at the velocity `before_m_s`."""
    memory, at, log_likelihood = work.memory, model.at, 0.0
    memory[at.resting], memory[at.moving_s] = step.resting, 0.0 if step.resting else memory[at.moving_s] + step.dt_s
    if step.resting:
        fuse_rest(work, step, model)
        put(memory, at.rest_force, vec(memory, at.rest_force) + 0.1 * (step.accel_m_s2 - vec(memory, at.rest_force)))
        # What comes next may be a flight or a hand, and what a hand taught of drag is void.
        if memory[at.drag_fails]:
            for axis in range(2):
                reopen(work, at.drag_offset + axis, work.state[at.drag_offset + axis] ** 2)
                reopen(work, at.drag + axis, (work.state[at.drag + axis] - model.core.drag_x) ** 2)
        memory[at.drag_noise], memory[at.drag_fails] = model.core.first_drag_noise, 0.0
    elif step.flying and model.core.uses_drag:
        if memory[at.rest_force + 2] > 5.0 and not memory[at.has_flown] and model.core.robust and not model.core.thesis:
            fuse_level(work, model)
        log_likelihood = fuse_drag(work, before_m_s, step, model)
        if not model.core.thesis:  # drag says nothing about vertical speed
            log_likelihood += fuse_climb(work, step, model)
    return log_likelihood


class Vehicle(Sensor):
    name = "vehicle"
    drift, each_step = drift_wind, fuse_motion

    def declare(self) -> Declaration:
        misfits = Memory("drag_misfit", 2), Memory("wind_misfit", 2), Memory("mean_heading", 2), Memory("rest_force", 3)
        names = ("gust_psd", "resting", "moving_s", "has_flown", "climb", "peak_climb")
        return Declaration(memory=[*misfits, *map(Memory, names)])
