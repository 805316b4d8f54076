"""The thesis's state, with which every layout begins, and the records that compiled code takes.

World z is up, the body is forward-left-up, and `rotation` turns body into world. The attitude
error is on the right: `R = R̂ exp([δθ]×)`. The state and its error share one layout; the state's
attitude entries stay zero. Entries beyond the covariance's size are constants.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3, put, vec

GRAVITY = 9.80665
FAR_M = 1e12  # where a wall is that is not set

# Position (m, world), velocity (m/s, body), attitude (rad, body), and the biases of gyroscope and accelerometer.
POS, VEL, ATT, GYRO_BIAS, ACCEL_BIAS, CORE_SIZE = range(0, 18, 3)
NO_SIGNATURES = np.zeros((0, 0))

# What `blocks.Layout` assembles: `model.at.<block>` is an index, and `model.<part>.<name>` a constant.
Model: TypeAlias = Any


class Bank(NamedTuple):
    """Weighted hypotheses, one per row, with the leader first. A bank is never changed once it is handed on."""

    states: Array
    rotations: Array
    covariances: Array
    memories: Array
    log_weights: Array


class Step(NamedTuple):
    """The IMU between two corrections, as constant rates with their noise densities squared."""

    dt_s: float
    gyro_rad_s: Vec3
    accel_m_s2: Vec3
    gyro_psd: Vec3
    accel_psd: Vec3
    flying: bool
    resting: bool
    powered: bool = False  # the motors run
    smooth_gyro_rad_s: Vec3 = ZERO  # without the vibration
    smooth_accel_m_s2: Vec3 = ZERO


STEP_SIZE = 22  # of a step as a row of numbers, which is how it passes between Python and compiled code


@kernel
def step_in(row: Array) -> Step:
    gyro, accel, gyro_psd, accel_psd = vec(row, 1), vec(row, 4), vec(row, 7), vec(row, 10)
    flying, resting, powered = bool(row[13]), bool(row[14]), bool(row[15])
    return Step(float(row[0]), gyro, accel, gyro_psd, accel_psd, flying, resting, powered, vec(row, 16), vec(row, 19))


@kernel
def put_step(row: Array, step: Step) -> None:
    row[0], row[13], row[14], row[15] = step.dt_s, step.flying, step.resting, step.powered
    put(row, 1, step.gyro_rad_s)
    put(row, 4, step.accel_m_s2)
    put(row, 7, step.gyro_psd)
    put(row, 10, step.accel_psd)
    put(row, 16, step.smooth_gyro_rad_s)
    put(row, 19, step.smooth_accel_m_s2)


def row_of(step: Step) -> Array:
    put_step(row := np.empty(STEP_SIZE), step)
    return row


class Work(NamedTuple):
    """One hypothesis in the middle of a step. Corrections gather until the step ends."""

    state: Array
    rotation: Array
    covariance: Array
    correction: Array
    memory: Array
    expected: Array  # the variance that the correction should have, for position, velocity and attitude
    opened: Array  # variance that sensors added to each entry on their own, which the smoother must know
    signatures: Array = NO_SIGNATURES  # of faults; only the leader has any
