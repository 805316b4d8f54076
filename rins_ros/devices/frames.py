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
    """And back: the turn is its own inverse."""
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


def heading_rad(quaternion_xyzw: Sequence[float]) -> float:
    x, y, z, w = quaternion_xyzw
    return math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)


def position_at(state: State, stamp_ns: int) -> Any:
    """Where its velocity takes it."""
    dt_s = (stamp_ns - state.stamp_ns) * 1e-9
    return np.array(state.position_m) + dt_s * rotation_of(state.quaternion_xyzw) @ state.velocity_m_s


def from_autopilot(
    stamp_ns: int, position_ned_m: Sequence[float], quaternion_wxyz: Sequence[float], velocity_ned_m_s: Sequence[float]
) -> State | None:
    """An autopilot's own estimate in our frames, with no covariance; None if it holds no numbers."""
    w, x, y, z = map(float, quaternion_wxyz)
    if not (math.isfinite(sum(position_ned_m) + sum(velocity_ned_m_s)) and 0.9 < math.hypot(w, x, y, z) < 1.1):
        return None
    velocity_m_s, zeros = rotation_of((x, y, z, w)).T @ velocity_ned_m_s, np.zeros((6, 6))
    position_m = [float(part) for part in position_ned_m]
    return to_ned(State(stamp_ns, position_m, (x, y, z, w), velocity_m_s, (0.0, 0.0, 0.0), zeros, zeros))
