"""Rotations. Quaternions are Hamilton, in the order x, y, z, w."""

from __future__ import annotations

import math

from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import EYE, Mat3, Vec3, norm, trace

Quaternion = tuple[float, float, float, float]


@kernel
def exp(turn_rad: Vec3) -> Mat3:
    """`exp([turn]×)`, by Rodrigues' formula."""
    x, y, z = turn_rad
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    sine, cosine = math.sin(angle) / angle, math.cos(angle)
    versine = 2.0 * (math.sin(0.5 * angle) / angle) ** 2
    return Mat3(
        Vec3(cosine + versine * x * x, versine * x * y - sine * z, versine * x * z + sine * y),
        Vec3(versine * x * y + sine * z, cosine + versine * y * y, versine * y * z - sine * x),
        Vec3(versine * x * z - sine * y, versine * y * z + sine * x, cosine + versine * z * z),
    )


@kernel
def quaternion_xyzw(r: Mat3) -> Quaternion:
    """The unit quaternion of a rotation, with w ≥ 0."""
    total, largest = trace(r), max(r.x.x, r.y.y, r.z.z)
    if total >= largest:
        x, y, z, w = r.z.y - r.y.z, r.x.z - r.z.x, r.y.x - r.x.y, 1.0 + total
    elif r.x.x == largest:
        x, y, z, w = 1.0 - total + 2.0 * largest, r.y.x + r.x.y, r.z.x + r.x.z, r.z.y - r.y.z
    elif r.y.y == largest:
        x, y, z, w = r.x.y + r.y.x, 1.0 - total + 2.0 * largest, r.z.y + r.y.z, r.x.z - r.z.x
    else:
        x, y, z, w = r.x.z + r.z.x, r.y.z + r.z.y, 1.0 - total + 2.0 * largest, r.y.x - r.x.y
    scale = math.copysign(1.0, w) / math.sqrt(x * x + y * y + z * z + w * w)
    return scale * x, scale * y, scale * z, scale * w


@kernel
def turn_of(x: float, y: float, z: float, w: float) -> Vec3:
    """The rotation vector of a quaternion of any length, in radians."""
    axis = Vec3(x, y, z)
    sine = norm(axis) + 1e-30
    return 2.0 * math.atan2(sine, w) / sine * axis


@kernel
def log(rotation: Mat3) -> Vec3:
    """The rotation vector, in radians."""
    return turn_of(*quaternion_xyzw(rotation))


@kernel
def wrapped(angle_rad: float) -> float:
    return (angle_rad + math.pi) % (2.0 * math.pi) - math.pi


def rotation_from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Mat3:
    """Roll, then pitch, then yaw about fixed axes, as in ROS."""
    return exp(float(yaw_rad) * EYE.z) @ exp(float(pitch_rad) * EYE.y) @ exp(float(roll_rad) * EYE.x)


@kernel
def yaw_of(rotation: Mat3) -> float:
    return math.atan2(rotation[1][0], rotation[0][0])
