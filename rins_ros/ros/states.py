"""A state as nav_msgs/Odometry, and the topics on which a bridge gives the node the autopilot's word."""

from __future__ import annotations

from typing import Any

from rins_ros.devices.frames import State
from rins_ros.flights.messages import pose_values, set_pose, set_xyz, xyz
from rins_ros.ros.runtime import stamp_ns_of

ARMED_TOPIC, ESTIMATE_TOPIC = "rins/autopilot/armed", "rins/autopilot/estimate"


def state_of(message: Any) -> State:
    pose, twist = pose_values(message.pose.pose.position, message.pose.pose.orientation), message.twist.twist
    covariances = (part.covariance.reshape(6, 6) for part in (message.pose, message.twist))
    return State(stamp_ns_of(message), pose[:3], pose[3:], xyz(twist.linear), xyz(twist.angular), *covariances)


def fill_state(message: Any, state: State) -> Any:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(max(state.stamp_ns, 0), 1_000_000_000)
    set_pose(message.pose.pose, [*map(float, state.position_m), *map(float, state.quaternion_xyzw)])
    set_xyz(message.twist.twist.linear, [*map(float, state.velocity_m_s)])
    set_xyz(message.twist.twist.angular, [*map(float, state.rate_rad_s)])
    message.pose.covariance[:], message.twist.covariance[:] = state.pose_covariance.flat, state.twist_covariance.flat
    return message
