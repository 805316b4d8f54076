"""From the last step to the newest IMU sample, as one row of numbers."""

from __future__ import annotations

import math

from rins_ros.estimation.filter import inertial
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GRAVITY, GYRO_BIAS, POS, VEL
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.rotations import exp, quaternion_xyzw
from rins_ros.estimation.maths.vectors import EYE, UP, Array, Mat3, Vec3, mat, norm, put, vec

# Layout of an output row. Covariances are 6 × 6, as in nav_msgs/Odometry.
POSITION, QUATERNION, VELOCITY, WORLD_VELOCITY, RATE = 0, 3, 7, 10, 13
POSE_COVARIANCE, TWIST_COVARIANCE, ROW_SIZE = 16, 52, 88


@kernel
def _put_six(row: Array, at: int, first: Mat3, between: Mat3, second: Mat3) -> None:
    """Exactly symmetric."""
    first, below, second = 0.5 * (first + first.T), between.T, 0.5 * (second + second.T)
    for i in range(3):
        put(row, at + 6 * i, first[i])
        put(row, at + 6 * i + 3, between[i])
        put(row, at + 6 * i + 18, below[i])
        put(row, at + 6 * i + 21, second[i])


@kernel
def _put_covariances(row: Array, p: Array, rotation: Mat3, dt: float, rate_variance: float) -> None:
    """Over `dt`, the position's error grows by `dt R δv`, and the attitude's by `−dt δbg`."""
    drift = dt * (rotation @ mat(p, VEL, POS))
    position = mat(p, POS, POS) + drift + drift.T + dt * dt * (rotation @ mat(p, VEL, VEL) @ rotation.T)
    by_attitude = mat(p, POS, ATT) - dt * mat(p, POS, GYRO_BIAS)
    between = by_attitude + dt * (rotation @ (mat(p, VEL, ATT) - dt * mat(p, VEL, GYRO_BIAS)))
    turn, bias = dt * mat(p, ATT, GYRO_BIAS), mat(p, GYRO_BIAS, GYRO_BIAS)
    attitude = rotation @ (mat(p, ATT, ATT) - turn - turn.T + dt * dt * bias) @ rotation.T
    _put_six(row, POSE_COVARIANCE, position, between @ rotation.T, attitude)
    # The rate's error is the bias's, negated, and noise.
    _put_six(row, TWIST_COVARIANCE, mat(p, VEL, VEL), -1.0 * mat(p, VEL, GYRO_BIAS), bias + rate_variance * EYE)


@entry
def extrapolate(
    state: Array,
    rotation: Array,
    covariance: Array,
    sums: Array,
    rate_variance: float,
    thesis: bool,
    previous: Array,
    since_s: float,
    row: Array,
) -> tuple[float, tuple[float, float, float]]:
    """Carry a summary over the samples of the open step, into `row`.

    Returns how far that lies off the course from the pose `previous`, which it replaces, in metres
    or radians, whichever is more; then the larger horizontal variance, the vertical one and the heading's.
    """
    dt, start = float(sums[inertial.DURATION]), mat(rotation)
    gyro_bias, accel_bias, gyro_gain = vec(state, GYRO_BIAS), vec(state, ACCEL_BIAS), vec(state, len(state) - 3)
    if thesis:  # z holds thrust
        accel_bias = Vec3(accel_bias.x, accel_bias.y, 0.0)
    start_velocity = start @ vec(state, VEL)
    velocity = start_velocity + start @ (vec(sums, inertial.SPEED_GAIN) - dt * accel_bias) - GRAVITY * dt * UP
    position = vec(state, POS) + 0.5 * dt * (start_velocity + velocity)
    attitude = start @ exp(gyro_gain * vec(sums, inertial.TURN) - dt * gyro_bias)
    x, y, z, w = quaternion_xyzw(attitude)
    rate = gyro_gain * vec(sums, inertial.LAST_GYRO) - gyro_bias

    put(row, POSITION, position)
    row[QUATERNION], row[QUATERNION + 1], row[QUATERNION + 2], row[QUATERNION + 3] = x, y, z, w
    put(row, VELOCITY, attitude.T @ velocity)
    put(row, WORLD_VELOCITY, velocity)
    put(row, RATE, rate)
    _put_covariances(row, covariance, start, dt, rate_variance)

    leap_m = norm(position - since_s * velocity - vec(previous, POSITION))
    alike = min(abs(Vec3(x, y, z) @ vec(previous, QUATERNION) + w * previous[QUATERNION + 3]), 1.0)
    leap_rad = 2.0 * math.acos(alike) - since_s * norm(rate)
    for i in range(VELOCITY):
        previous[i] = row[i]
    horizontal_m2 = max(row[POSE_COVARIANCE], row[POSE_COVARIANCE + 7])
    return max(leap_m, leap_rad), (horizontal_m2, row[POSE_COVARIANCE + 14], row[TWIST_COVARIANCE - 1])
