"""A flight's samples as standard ROS messages, for bags and for the player alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

# Each stream's topic and type.
TOPICS = {
    "imu": ("imu/data_raw", "sensor_msgs/msg/Imu"),
    "ranges": ("uwb/range", "sensor_msgs/msg/Range"),
    "mag": ("imu/mag", "sensor_msgs/msg/MagneticField"),
    "height": ("height", "sensor_msgs/msg/Range"),
    "pressure": ("pressure", "sensor_msgs/msg/FluidPressure"),
    "truth": ("truth", "geometry_msgs/msg/PoseStamped"),
}
_FRAMES = {"truth": "map"}


def set_xyz(vector: Any, values: list[float]) -> None:
    vector.x, vector.y, vector.z = values[0], values[1], values[2]


def set_pose(pose: Any, values: list[float]) -> None:
    """From x, y, z, qx, qy, qz, qw."""
    set_xyz(pose.position, values)
    set_xyz(pose.orientation, values[3:])
    pose.orientation.w = values[6]


def _fill_imu(message: Any, values: list[float]) -> None:
    set_xyz(message.angular_velocity, values)
    set_xyz(message.linear_acceleration, values[3:])
    message.orientation_covariance[0] = -1.0  # there is no orientation


def _fill_range(message: Any, values: list[float]) -> None:
    message.radiation_type = 1  # Range knows no radio; infrared is the nearer
    message.min_range, message.max_range = 0.0, math.inf
    message.range = values[0] if not abs(values[0]) > 1e38 else math.inf  # a float32


_FILLERS: dict[str, Callable[[Any, list[float]], None]] = {
    "imu": _fill_imu,
    "ranges": _fill_range,
    "height": _fill_range,
    "mag": lambda message, values: set_xyz(message.magnetic_field, values),
    "pressure": lambda message, values: setattr(message, "fluid_pressure", values[0]),
    "truth": lambda message, values: set_pose(message.pose, values),
}


def fill(message: Any, name: str, stamp_ns: int, values: list[float], anchor_id: str = "") -> Any:
    """Write a sample of stream `name` into a message of its type, and return that."""
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
    message.header.frame_id = anchor_id or _FRAMES.get(name, "base_link")
    _FILLERS[name](message, values)
    return message
