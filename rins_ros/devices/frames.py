"""Between ROS's frames (ENU, body FLU) and the autopilots' (NED, body FRD), as mavros turns them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_NED_AXES, _NED_SIGNS, _FRD_SIGNS = np.array([1, 0, 2, 4, 3, 5]), [1.0, 1.0, -1.0] * 2, [1.0, -1.0, -1.0] * 2
_POSE_ENTRIES = 6 * _NED_AXES[:, None] + _NED_AXES
_POSE_SIGNS, _TWIST_SIGNS = np.outer(_NED_SIGNS, _NED_SIGNS), np.outer(_FRD_SIGNS, _FRD_SIGNS)
_NO_COVARIANCE = np.zeros((6, 6))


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
        _POSE_SIGNS * state.pose_covariance.take(_POSE_ENTRIES),
        _TWIST_SIGNS * state.twist_covariance,
    )


def rotation_of(quaternion_xyzw: Sequence[float]) -> Any:
    x, y, z, w = quaternion_xyzw
    skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    return np.eye(3) + 2.0 * (w * skew + skew @ skew)


def rotated(quaternion_xyzw: Sequence[float], vector: Sequence[float]) -> tuple[float, float, float]:
    (x, y, z, w), (a, b, c) = quaternion_xyzw, vector
    d, e, f = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * d + y * f - z * e, b + w * e + z * d - x * f, c + w * f + x * e - y * d


def heading_rad(quaternion_xyzw: Sequence[float]) -> float:
    x, y, z, w = quaternion_xyzw
    return math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)


def position_at(state: State, stamp_ns: int) -> list[float]:
    """Where its velocity takes it."""
    dt_s, velocity_m_s = (stamp_ns - state.stamp_ns) * 1e-9, rotated(state.quaternion_xyzw, state.velocity_m_s)
    return [at + dt_s * speed for at, speed in zip(state.position_m, velocity_m_s, strict=True)]


def from_autopilot(
    stamp_ns: int, position_ned_m: Sequence[float], quaternion_wxyz: Sequence[float], velocity_ned_m_s: Sequence[float]
) -> State | None:
    """An autopilot's own estimate in our frames, with no covariance; None if it holds no numbers."""
    w, x, y, z = map(float, quaternion_wxyz)
    if not (math.isfinite(sum(position_ned_m) + sum(velocity_ned_m_s)) and 0.9 < math.hypot(w, x, y, z) < 1.1):
        return None
    velocity_m_s, zeros = rotated((-x, -y, -z, w), [float(part) for part in velocity_ned_m_s]), _NO_COVARIANCE
    position_m = [float(part) for part in position_ned_m]
    return to_ned(State(stamp_ns, position_m, (x, y, z, w), velocity_m_s, (0.0, 0.0, 0.0), zeros, zeros))
