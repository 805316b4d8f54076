"""From the hypotheses to one estimate, and from the last step to the newest IMU sample."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation import constraints, inertial
from rins_ros.estimation.algebra import (
    Array,
    add_block,
    add_outer,
    add_part,
    apply,
    block,
    dot,
    identity,
    mul,
    norm,
    plus,
    put_block,
    quaternion_xyzw,
    rotation_vector,
    sandwich,
    scaled,
    symmetrise,
    transposed,
    turned,
    unit,
)
from rins_ros.estimation.compiler import entry, kernel
from rins_ros.estimation.state import ACCEL_BIAS, ATT, CORE_SIZE, GRAVITY, GYRO_BIAS, POS, VEL, Bank, Constraint, Model
from rins_ros.estimation.update import WALL_SLACK_M, truncate

# Layout of an output row. Covariances are 6 × 6, as in nav_msgs/Odometry.
POSITION, QUATERNION, VELOCITY, WORLD_VELOCITY, RATE = 0, 3, 7, 10, 13
POSE_COVARIANCE, TWIST_COVARIANCE, ROW_SIZE = 16, 52, 88
_SHARP_WALL_M = 0.03


@kernel
def _published(
    state: Array, rotation: Array, full: Array, constraint: Constraint, model: Model
) -> tuple[Array, Array, float]:
    """One hypothesis with the curvature of its ring or sphere, cut to the volume.

    None of this is fed back, so it counts once. Returns shift, covariance and mass inside.
    """
    covariance, shift, mass = block(full, 0, 0, CORE_SIZE).copy(), np.zeros(CORE_SIZE), 1.0
    for axis in range(3):
        low = model.volume_m[0, axis] - WALL_SLACK_M - state[POS + axis]
        high = model.volume_m[1, axis] + WALL_SLACK_M - state[POS + axis]
        if min(-low, high) < 4.0 * math.sqrt(covariance[POS + axis, POS + axis]):
            mass *= truncate(covariance, shift, identity(CORE_SIZE)[POS + axis], low, high, _SHARP_WALL_M**2)
    if constraint.curved:
        radial = constraints.radial_m(state, rotation, constraint, model)
        add_part(shift, POS, 1.0, constraints.back_to_surface_m(radial, shift[POS : POS + 3], constraint))
        add_outer(covariance, constraints.arc_variance_m2(radial, covariance, constraint), unit(radial), unit(radial))
    return shift, covariance, mass


@entry
def summarise(
    bank: Bank, constraint: Constraint, model: Model, state: Array, rotation: Array, covariance: Array
) -> None:
    """Write the mean state, rotation and 15 × 15 covariance of all the hypotheses into these zeros."""
    leader = 0
    for i in range(len(bank.log_weights)):
        if bank.log_weights[i] > bank.log_weights[leader] + 0.5:  # equal headings must not take turns
            leader = i
    base_state, base_rotation = bank.states[leader], bank.rotations[leader]
    total, mean, moment = 0.0, np.zeros(CORE_SIZE), np.zeros((CORE_SIZE, CORE_SIZE))
    for i in range(len(bank.log_weights)):
        shift, spread, mass = _published(bank.states[i], bank.rotations[i], bank.covariances[i], constraint, model)
        if i != leader:
            add_part(shift, 0, 1.0, plus(bank.states[i][:CORE_SIZE], -1.0, base_state[:CORE_SIZE]))
            add_part(shift, ATT, 1.0, rotation_vector(mul(transposed(base_rotation), bank.rotations[i])))
        weight = max(mass, 1e-12) * math.exp(bank.log_weights[i] - bank.log_weights[leader])
        total += weight
        add_part(mean, 0, weight, shift)
        add_outer(spread, 1.0, shift, shift)
        add_block(moment, 0, 0, weight, spread)
    mean = scaled(1.0 / total, mean)
    add_block(covariance, 0, 0, 1.0 / total, moment)
    add_outer(covariance, -1.0, mean, mean)
    symmetrise(covariance)
    add_part(state, 0, 1.0, base_state)
    add_part(state, 0, 1.0, mean)
    state[ATT] = state[ATT + 1] = state[ATT + 2] = 0.0
    put_block(rotation, 0, 0, turned(base_rotation, 1.0, mean[ATT : ATT + 3]))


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
) -> tuple[float, float, float]:
    """Carry a summary over the samples of the open step, into the zeros of `row`.

    Returns how far that lies off the course from the row `previous`, in metres or radians,
    whichever is more; then the largest position variance, and the yaw variance.
    """
    dt = sums[inertial.DURATION, 0]
    gyro_bias, accel_bias = state[GYRO_BIAS : GYRO_BIAS + 3], state[ACCEL_BIAS : ACCEL_BIAS + 3].copy()
    if thesis:  # z holds thrust
        accel_bias[2] = 0.0
    start_velocity = apply(rotation, state[VEL : VEL + 3])
    velocity = plus(start_velocity, 1.0, apply(rotation, plus(sums[inertial.SPEED_GAIN], -dt, accel_bias)))
    velocity[2] -= GRAVITY * dt
    position = plus(state[POS : POS + 3], 0.5 * dt, plus(start_velocity, 1.0, velocity))
    attitude = turned(rotation, 1.0, plus(sums[inertial.TURN], -dt, gyro_bias))

    add_part(row, POSITION, 1.0, position)
    add_part(row, QUATERNION, 1.0, quaternion_xyzw(attitude))
    add_part(row, VELOCITY, 1.0, apply(transposed(attitude), velocity))
    add_part(row, WORLD_VELOCITY, 1.0, velocity)
    add_part(row, RATE, 1.0, plus(sums[inertial.LAST_GYRO], -1.0, gyro_bias))

    to_pose = np.zeros((6, ACCEL_BIAS))
    put_block(to_pose, 0, POS, identity(3))
    add_block(to_pose, 0, VEL, dt, rotation)
    put_block(to_pose, 3, ATT, rotation)
    add_block(to_pose, 3, GYRO_BIAS, -dt, rotation)
    pose = sandwich(to_pose, block(covariance, 0, 0, ACCEL_BIAS))
    symmetrise(pose)
    add_part(row, POSE_COVARIANCE, 1.0, pose.reshape(36))
    twist = row[TWIST_COVARIANCE:].reshape(6, 6)  # the rate's error is the bias's, negated, and noise
    add_block(twist, 0, 0, 1.0, covariance[VEL:ATT, VEL:ATT])
    add_block(twist, 0, 3, -1.0, covariance[VEL:ATT, GYRO_BIAS:ACCEL_BIAS])
    add_block(twist, 3, 0, -1.0, covariance[GYRO_BIAS:ACCEL_BIAS, VEL:ATT])
    add_block(twist, 3, 3, 1.0, covariance[GYRO_BIAS:ACCEL_BIAS, GYRO_BIAS:ACCEL_BIAS])
    for axis in range(3, 6):
        twist[axis, axis] += rate_variance
    leap_m = norm(plus(plus(position, -since_s, velocity), -1.0, previous[POSITION:QUATERNION]))
    alike = min(abs(dot(row[QUATERNION:VELOCITY], previous[QUATERNION:VELOCITY])), 1.0)
    leap_rad = 2.0 * math.acos(alike) - since_s * norm(row[RATE:POSE_COVARIANCE])
    return max(leap_m, leap_rad), max(pose[0, 0], pose[1, 1], pose[2, 2]), pose[5, 5]
