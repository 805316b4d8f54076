"""The thesis's state, with which every layout begins, and the records that compiled code takes.

World z is up, the body is forward-left-up, and `rotation` turns body into world. The attitude
error is on the right: `R = R̂ exp([δθ]×)`. The state and its error share one layout; the state's
attitude entries stay zero. Entries beyond the covariance's size are constants.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3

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
