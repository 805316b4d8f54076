"""The layout of the state, and the records that compiled code takes.

World z is up, the body is forward-left-up, and `rotation` turns body into world. The attitude
error is on the right: `R = R̂ exp([δθ]×)`. The state and its error share one layout; the state's
attitude entries stay zero. A filter with a 15 × 15 covariance holds the later entries fixed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rins_ros.estimation.algebra import Array

GRAVITY = 9.80665
FAR_M = 1e12  # where a wall is that is not set

POS = 0  # m, world
VEL = 3  # m/s, body
ATT = 6  # rad, body
GYRO_BIAS = 9  # rad/s
ACCEL_BIAS = 12  # m/s²; in the thesis model z also holds thrust
CORE_SIZE = 15
DRAG = 15  # 1/s, x and y
DRAG_OFFSET = 17  # m/s², x and y
HEIGHT_OFFSET = 19  # m
PRESSURE_OFFSET = 20  # m
MAG_OFFSET = 21  # rad
RANGE_BIAS = 22  # m, one slot for each anchor in use
MAX_SLOTS = 8

# What a hypothesis remembers beside its state.
ORIGIN = 0  # the start-up hypothesis that it descends from
MAG_LOG_STRENGTH = 1
MAG_DIP = 2
MAG_MISFIT = 3  # recent mean heading innovation
DISTRUST = 4  # three counts of rejections in a row, in the order of the offset states
WALL_PAUSE = 7  # for each axis, seconds until a wall may count again
BLOCKED = 10  # for each slot, the probability that the line of sight is blocked
LAST_INNOVATION = BLOCKED + MAX_SLOTS
LOG_NOISE = LAST_INNOVATION + MAX_SLOTS  # of the factor on the configured sigma
PERSISTENCE = LOG_NOISE + MAX_SLOTS  # recent mean product of successive innovations, in sigmas
MEMORY_SIZE = PERSISTENCE + MAX_SLOTS


class Bank(NamedTuple):
    """Weighted hypotheses, one per row. A bank is never changed once it is handed on."""

    states: Array
    rotations: Array
    covariances: Array
    memories: Array
    log_weights: Array


class Step(NamedTuple):
    """The IMU between two corrections, as constant rates with their noise densities squared."""

    dt_s: float
    gyro_rad_s: Array
    accel_m_s2: Array
    gyro_psd: float
    accel_psd: Array
    flying: bool
    resting: bool


class Model(NamedTuple):
    """The settings that the maths needs."""

    thesis: bool
    uses_drag: bool
    robust: bool
    drag_z: float
    drag_psd: float
    thrust_psd: float
    bias_time_s: float
    tag_offset_m: Array
    walk_psd: Array  # of each state
    volume_m: Array  # rows: low and high corner


class Constraint(NamedTuple):
    """The unobservable subspace, as geometry from which each hypothesis derives its own."""

    shape: int  # tangent directions of the surface that the ranges allow: 0, 1 (ring), 2 (sphere)
    centre_m: Array
    axis: Array
    position: bool  # the position on that surface is unobservable
    yaw: bool
    yaw_bias: bool
    turn: bool  # about the vertical through the centre, yaw and position together
    curved: bool = False  # corrections follow the surface, whether or not the position is observable


FREE = Constraint(0, np.zeros(3), np.array([0.0, 0.0, 1.0]), False, False, False, False)


class Work(NamedTuple):
    """One hypothesis in the middle of a step. Corrections gather until the step ends."""

    state: Array
    rotation: Array
    covariance: Array
    correction: Array
    memory: Array
