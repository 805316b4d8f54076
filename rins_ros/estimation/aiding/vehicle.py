"""What is known of the vehicle itself: rest, rotor drag, how it climbs, and the room."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.aiding.common import fuse_row, heavy_tailed
from rins_ros.estimation.algebra import Array, add_part, cross, dot, parts
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.process import drag_lever
from rins_ros.estimation.state import (
    ACCEL_BIAS,
    ATT,
    DRAG,
    DRAG_OFFSET,
    FAR_M,
    GYRO_BIAS,
    POS,
    VEL,
    WALL_PAUSE,
    Model,
    Step,
    Work,
)
from rins_ros.estimation.update import WALL_SLACK_M, Noise, truncate

REST_SPEED_M_S = 0.01
# Indoors a vehicle climbs or sinks at about 0.35 m/s for about 2 s: a density² of 2 σ² τ.
CLIMB_PSD = 0.7**2
SOFT_WALL_M, WALL_PAUSE_S = 0.3, 1.0


@kernel
def drag_model(state: Array, axis: int, velocity_m_s: float, lever_m_s: float, model: Model) -> tuple[float, Array]:
    """One axis of the accelerometer in flight: `−k v + bias + offset`."""
    h = np.zeros(len(state))
    coefficient, offset = model.drag_z, 0.0
    if axis < 2:
        coefficient, offset = state[DRAG + axis], state[DRAG_OFFSET + axis]
        h[DRAG + axis], h[DRAG_OFFSET + axis] = -lever_m_s, 1.0
    h[VEL + axis], h[ACCEL_BIAS + axis] = -coefficient, 1.0
    return state[ACCEL_BIAS + axis] + offset - coefficient * velocity_m_s, h


@kernel
def direct_model(state: Array, index: int) -> tuple[float, Array]:
    """One entry of the state, such as a velocity at rest."""
    h = np.zeros(len(state))
    h[index] = 1.0
    return state[index], h


@kernel
def climb_model(state: Array, rotation: Array) -> tuple[float, Array]:
    up, velocity = rotation[2], state[VEL : VEL + 3]
    h = np.zeros(len(state))
    add_part(h, VEL, 1.0, up)
    add_part(h, ATT, 1.0, cross(velocity, up))
    return dot(up, velocity), h


@kernel
def fuse_rest(work: Work, step: Step, model: Model) -> None:
    """On the ground the vehicle neither moves nor turns."""
    for axis in range(3):
        speed, h = direct_model(work.state, VEL + axis)
        fuse_row(work, h, -speed, Noise(REST_SPEED_M_S**2, 0.0, 0.0, 0.0))
        bias, h = direct_model(work.state, GYRO_BIAS + axis)
        noise = heavy_tailed(step.gyro_psd / step.dt_s, 0.3**2, model)
        fuse_row(work, h, step.gyro_rad_s[axis] - bias, noise)


@kernel
def fuse_drag(work: Work, start: Array, step: Step, model: Model) -> float:
    """The accelerometer as a speedometer. Returns the log likelihood."""
    lever, log_likelihood = drag_lever(parts(work.state[VEL:ATT]), work.covariance), 0.0
    for axis in range(3 if model.thesis else 2):
        mean_velocity = 0.5 * float(start[VEL + axis] + work.state[VEL + axis])
        force, h = drag_model(work.state, axis, mean_velocity, lever[axis], model)
        psd = step.accel_psd[axis] + (0.0 if model.thesis else model.drag_psd)
        noise = heavy_tailed(psd / step.dt_s, 5.0**2, model)
        log_likelihood += fuse_row(work, h, step.accel_m_s2[axis] - force, noise).log_likelihood
    return log_likelihood


@kernel
def fuse_motion(work: Work, start: Array, step: Step, model: Model) -> float:
    """All that the phase of flight implies, for a step from the state `start`. Returns the log likelihood."""
    log_likelihood = 0.0
    if step.resting:
        fuse_rest(work, step, model)
    elif step.flying and model.uses_drag:
        log_likelihood = fuse_drag(work, start, step, model)
        if not model.thesis:  # drag says nothing about vertical speed, as thrust is not known
            climb, h = climb_model(work.state, work.rotation)
            log_likelihood += fuse_row(work, h, -climb, Noise(CLIMB_PSD / step.dt_s, 0.0, 0.0, 0.0)).log_likelihood
    return log_likelihood


@kernel
def fuse_walls(work: Work, dt_s: float, model: Model) -> float:
    """Truncate at a wall only when the mean has left the volume. Returns the log of the mass inside.

    That brings the mean back, and the wall then rests, so it counts again only for news.
    It is soft, so that an estimate which slides along it does not lose its uncertainty.
    """
    log_mass = 0.0
    if model.volume_m[1, 0] - model.volume_m[0, 0] > 1.9 * FAR_M:
        return log_mass
    for axis in range(3):
        low = model.volume_m[0, axis] - WALL_SLACK_M - work.state[POS + axis]
        high = model.volume_m[1, axis] + WALL_SLACK_M - work.state[POS + axis]
        work.memory[WALL_PAUSE + axis] -= dt_s
        if work.memory[WALL_PAUSE + axis] < 0.0 and not low <= work.correction[POS + axis] <= high:
            work.memory[WALL_PAUSE + axis] = WALL_PAUSE_S
            _, h = direct_model(work.state, POS + axis)
            log_mass += math.log(
                truncate(work.covariance, work.correction, h[: len(work.correction)], low, high, SOFT_WALL_M**2)
            )
    return log_mass
