"""Numbers into standard ROS messages and out of them. A message may be rclpy's or rosbags'."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

Values = Sequence[float]


def xyz(vector: Any) -> Values:
    return vector.x, vector.y, vector.z


def pose_values(position: Any, orientation: Any) -> Values:
    return (*xyz(position), *xyz(orientation), orientation.w)


def first_stamp_ns(*holders: Any) -> int | None:
    """That of the first with a header that is filled in."""
    stamps = (holder.header.stamp for holder in holders if hasattr(holder, "header"))
    return next((s.sec * 1_000_000_000 + s.nanosec for s in stamps if s.sec or s.nanosec), None)


def within_limits(message: Any) -> float:
    """The value of a sensor_msgs/Range, or infinity if it is beyond limits that the driver has set."""
    limited = message.max_range > message.min_range
    beyond = limited and not message.min_range <= message.range <= message.max_range
    return math.inf if beyond else float(message.range)


def set_xyz(vector: Any, values: Values) -> None:
    vector.x, vector.y, vector.z = values[0], values[1], values[2]


def set_pose(pose: Any, values: Values) -> None:
    """From x, y, z, qx, qy, qz, qw."""
    set_xyz(pose.position, values)
    set_xyz(pose.orientation, values[3:])
    pose.orientation.w = values[6]


def set_imu(message: Any, values: Values) -> None:
    set_xyz(message.angular_velocity, values)
    set_xyz(message.linear_acceleration, values[3:])
    message.orientation_covariance[0] = -1.0  # there is no orientation


def set_range(message: Any, values: Values) -> None:
    message.radiation_type = 1  # Range knows no radio; infrared is the nearer
    message.min_range, message.max_range = 0.0, math.inf
    message.range = values[0] if not abs(values[0]) > 1e38 else math.inf  # a float32


def set_velocities(message: Any, values: Values) -> None:
    import numpy as np  # rosbags wants its arrays; not at the top, so that --help stays quick

    message.velocity = np.array(values) if hasattr(message, "__msgtype__") else list(values)


def set_odometry(message: Any, values: Values) -> None:
    set_pose(message.pose.pose, values)
    message.child_frame_id = "base_link"
