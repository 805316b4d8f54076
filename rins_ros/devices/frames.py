"""Between ROS's frames (ENU, body FLU) and the autopilots' (NED, body FRD), as mavros turns them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_TO_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_TO_FRD = np.diag([1.0, -1.0, -1.0])
_POSE, _TWIST = np.kron(np.eye(2), _TO_NED), np.kron(np.eye(2), _TO_FRD)


class State(NamedTuple):
    """A pose, and a twist in the body. Covariances are 6 × 6, the attitude's about the world's axes."""

    stamp_ns: int
    position_m: Sequence[float]
    quaternion_xyzw: Sequence[float]
    velocity_m_s: Sequence[float]
    rate_rad_s: Sequence[float]
    pose_covariance: Any
    twist_covariance: Any


def flipped(vector: Sequence[float], scale: float = 1.0) -> tuple[float, float, float]:
    """FRD to FLU, or back."""
    return scale * float(vector[0]), -scale * float(vector[1]), -scale * float(vector[2])


def to_ned(state: State) -> State:
    (east, north, up), (x, y, z, w), half = state.position_m, state.quaternion_xyzw, math.sqrt(0.5)
    return State(
        state.stamp_ns,
        (north, east, -up),
        (half * (x + y), half * (x - y), half * (w - z), half * (w + z)),
        flipped(state.velocity_m_s),
        flipped(state.rate_rad_s),
        _POSE @ state.pose_covariance @ _POSE.T,
        _TWIST @ state.twist_covariance @ _TWIST.T,
    )


def rotation_of(quaternion_xyzw: Sequence[float]) -> Any:
    x, y, z, w = quaternion_xyzw
    skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    return np.eye(3) + 2.0 * (w * skew + skew @ skew)
