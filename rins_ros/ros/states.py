"""A state as nav_msgs/Odometry, and the topics on which a bridge gives the node the autopilot's word."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rins_ros.devices.frames import State

ARMED_TOPIC, ESTIMATE_TOPIC = "rins/autopilot/armed", "rins/autopilot/estimate"
STATE_FIELDS = "pose", "twist"


def state_of(stamp_ns: int, numbers: Sequence[float]) -> State:
    """From those under `STATE_FIELDS`."""
    table = np.fromiter(numbers, float, len(numbers))
    covariances = table[7:43].reshape(6, 6), table[49:].reshape(6, 6)
    return State(stamp_ns, numbers[:3], numbers[3:7], numbers[43:46], numbers[46:49], *covariances)


def numbers_of(state: State) -> list[float]:
    """For `STATE_FIELDS`."""
    pose = state.position_m, state.quaternion_xyzw, state.pose_covariance.ravel()
    return np.concatenate((*pose, state.velocity_m_s, state.rate_rad_s, state.twist_covariance.ravel())).tolist()
