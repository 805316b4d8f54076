"""The smallest sway that keeps the estimate trusted. See docs/how-it-works/observability.md.

A range shows an error along a direction only while the vehicle moves along it. So the sway lies along the widest
directions that the anchors leave free, and grows with their doubt until that stops growing.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.maths.compiler import entry, kernel, record
from rins_ros.estimation.maths.vectors import (
    EYE,
    UP,
    ZERO,
    Array,
    Mat3,
    Vec3,
    cross,
    mat,
    norm,
    outer,
    put,
    put_block,
    vec,
)
from rins_ros.estimation.observability.geometry import Geometry, geometry_of
from rins_ros.settings import Settings

# The doubt at which a sway begins, and at which it is full, as shares of the sigma that ends trust.
_POSITION_SHARES, _HEADING_SHARES = (0.65, 1.4), (0.5, 0.9)
_EASE_S = 0.6  # of each of two lags, through which the sway changes
_RECALL_S = 10.0  # over which it is judged whether the advice is taken, and how the vehicle moves without it
_MARGIN_M, _AHEAD_S = 0.4, 3.0  # kept from the walls, and from where the vehicle is heading
_ALOFT_M = 0.3, 0.6  # between these heights it is taking off or landing
_NOTHING_M = 1e-3
_SOON_S = 2.0  # a position's doubt counts as it may be by then
_OWN_SHARE = 0.5  # of a full sway's energy: a vehicle that has so much by itself is advised less
_FLYABLE_M, _NAMED = 0.1, 0.38  # a pilot is told of a sway so large, and of a direction with such a share in it
_WAYS = ("forward", "back"), ("left", "right"), ("up", "down")
_REASONS = "", "position", "heading"
_NONE, _POSITION, _HEADING = range(3)
# A sway's row: both axes' goal, the axes, their growth, and the phase.
_GOAL, _AXES, _GROWTH, _PHASE, _ROW_SIZE = 0, 6, 12, 18, 19


class Advice(NamedTuple):
    """In the world's frame. A controller may add it to its setpoint."""

    offset_m: Array
    velocity_m_s: Array


class Sway(NamedTuple):
    """`a sin ωt + b cos ωt`, where the axes `a` and `b` ease towards their goal. Never changed."""

    since_ns: int
    rate_rad_s: float
    row: Array
    reason: str

    def advice(self, stamp_ns: int) -> Advice:
        offset_m, velocity_m_s = np.empty(3), np.empty(3)
        _advise(self.row.copy(), (stamp_ns - self.since_ns) * 1e-9, self.rate_rad_s, offset_m, velocity_m_s)
        return Advice(offset_m, velocity_m_s)

    def words(self, yaw_rad: float) -> str:
        """For a pilot, in the vehicle's own directions. Empty for a sway too small to fly by hand."""
        ahead, moves = np.array([math.cos(yaw_rad), math.sin(yaw_rad), 0.0]), []
        for axis_m in self.row[_GOAL:_AXES].reshape(2, 3):
            if (length_m := np.linalg.norm(axis_m)) > _FLYABLE_M:
                way = np.array([axis_m @ ahead, axis_m @ np.cross(UP, ahead), axis_m[2]]) / length_m
                way *= np.sign(way[np.abs(way).argmax()])
                there, back = (
                    "-".join(
                        pair[int(side * part < 0.0)]
                        for pair, part in zip(_WAYS, way, strict=True)
                        if abs(part) > _NAMED
                    )
                    for side in (1.0, -1.0)
                )
                moves.append(f"{length_m:.1f} m {there} and {back}")
        period_s = math.tau / self.rate_rad_s
        return f"to keep the {self.reason}, sway {', and '.join(moves)}, every {period_s:.2g} s" * bool(moves)


class Sight(NamedTuple):
    """What the adviser goes by."""

    position_m: Array
    velocity_m_s: Array
    pose_covariance: Array
    velocity_covariance: Array  # in the world's frame
    geometry: Geometry
    has_heading: bool  # from a magnetometer
    corners_m: Array  # of the volume, with the floor


class Adviser:
    def __init__(self, settings: Settings) -> None:
        self._rate_rad_s, self._is_on = math.tau / settings["advice.period"], settings["advice.max"] > 0.0
        self._own = record(
            most_m=float(settings["advice.max"]),
            rate_rad_s=self._rate_rad_s,
            limit_m=float(settings["trust.position_sigma"]),
            limit_rad=float(settings["trust.yaw_sigma"]),
            taken_m2_s2=0.0,
            advised_m2_s2=0.0,
            velocity_m_s=np.zeros(3),  # the vehicle's, without the advice
            square_m2_s2=np.zeros((3, 3)),  # and its mean square
        )
        self.sway: Sway | None = None  # None while nothing is needed
        self._seen_ns = 0

    def review(self, now_ns: int, sight: Sight | None) -> None:
        """A few times a second; with no sight unless the vehicle flies."""
        sway, is_seen = self.sway, sight is not None and self._is_on
        if not (sway or is_seen):
            return
        row, since_s = (sway.row.copy(), (now_ns - sway.since_ns) * 1e-9) if sway else (np.zeros(_ROW_SIZE), 0.0)
        dt_s = abs(now_ns - self._seen_ns) * 1e-9
        reason, goes_on = _review(self._own, row, since_s, sight or _BLIND, is_seen, dt_s)
        self._seen_ns = now_ns if is_seen else self._seen_ns
        words = _REASONS[reason] or (sway.reason if sway else "")
        self.sway = Sway(now_ns, self._rate_rad_s, row, words) if goes_on else None


_BLIND = Sight(np.zeros(3), np.zeros(3), np.eye(6), np.eye(3), geometry_of(()), False, np.zeros((2, 3)))


def rehearse() -> None:
    """Call every entry once."""
    Adviser(Settings()).review(0, _BLIND)
    Sway(0, 1.0, np.zeros(_ROW_SIZE), "").advice(0)


@kernel
def _eased(row: Array, dt_s: float, rate_rad_s: float) -> tuple[Vec3, Vec3]:
    """Move a sway's row on. Returns its offset and velocity."""
    fading = math.exp(-dt_s / _EASE_S)
    for i in range(6):
        left_m = row[_AXES + i] - row[_GOAL + i]
        push_m_s = row[_GROWTH + i] + left_m / _EASE_S
        row[_AXES + i] = row[_GOAL + i] + fading * (left_m + dt_s * push_m_s)
        row[_GROWTH + i] = fading * (row[_GROWTH + i] - dt_s / _EASE_S * push_m_s)
    row[_PHASE] = (row[_PHASE] + dt_s * rate_rad_s) % math.tau
    sin, cos, a, b = math.sin(row[_PHASE]), math.cos(row[_PHASE]), vec(row, _AXES), vec(row, _AXES + 3)
    return sin * a + cos * b, sin * vec(row, _GROWTH) + cos * vec(row, _GROWTH + 3) + rate_rad_s * (cos * a - sin * b)


@entry
def _advise(row: Array, dt_s: float, rate_rad_s: float, offset_m: Array, velocity_m_s: Array) -> None:
    offset, velocity = _eased(row, dt_s, rate_rad_s)
    put(offset_m, 0, offset)
    put(velocity_m_s, 0, velocity)


@entry
def _review(owns: Any, row: Array, since_s: float, sight: Sight, is_seen: bool, dt_s: float) -> tuple[int, bool]:
    """Ease the sway and give it a new goal. Returns the reason for that, and whether anything is left of it."""
    own, a, b, reason = owns[0], ZERO, ZERO, _NONE
    offset_m, velocity_m_s = _eased(row, since_s, own.rate_rad_s)
    if is_seen:
        setpoint_m = _follow(own, sight, offset_m, velocity_m_s, dt_s)
        a, b, reason = _wanted(own, sight, setpoint_m)
        a, b = _fitted(own, a, b, setpoint_m, sight.corners_m)
    put(row, _GOAL, a)
    put(row, _GOAL + 3, b)
    has_goal, left = a @ a + b @ b > 0.0, 0.0
    for i in range(_AXES, _PHASE):
        left = max(left, abs(row[i]))
    return reason if has_goal else _NONE, bool(has_goal or left >= _NOTHING_M)


@kernel
def _ramp(value: float, at_zero: float, at_one: float) -> float:
    return min(max((value - at_zero) / (at_one - at_zero), 0.0), 1.0)


@kernel
def _across(first: Vec3, second: Vec3) -> Vec3:
    """A unit vector across both; x if they are alike."""
    way = cross(first, second)
    return 1.0 / norm(way) * way if norm(way) > _NOTHING_M else EYE.x


@kernel
def _follow(own: Any, sight: Sight, offset_m: Vec3, advised_m_s: Vec3, dt_s: float) -> Vec3:
    """Where the vehicle would be without the advice, which a controller may or may not take."""
    gain, velocity_m_s = min(dt_s / _RECALL_S, 1.0), vec(sight.velocity_m_s)
    own.taken_m2_s2 += gain * (velocity_m_s @ advised_m_s - own.taken_m2_s2)
    own.advised_m2_s2 += gain * (advised_m_s @ advised_m_s - own.advised_m2_s2)
    taken = _ramp(own.taken_m2_s2, 0.0, own.advised_m2_s2 + 1e-6)
    own_m_s, mean_m_s, square = velocity_m_s - taken * advised_m_s, vec(own.velocity_m_s), mat(own.square_m2_s2)
    put(own.velocity_m_s, 0, mean_m_s + min(dt_s / _EASE_S, 1.0) * (own_m_s - mean_m_s))
    put_block(own.square_m2_s2, 0, 0, square + gain * (outer(own_m_s, own_m_s) - square))
    return vec(sight.position_m) - taken * offset_m


@kernel
def _lack(own: Any, way: Vec3) -> float:
    """From 1 in a hover, to 0 for a vehicle that already moves this way as briskly as it would be advised to."""
    swing_m2_s2 = 0.5 * (own.most_m * own.rate_rad_s) ** 2
    return _ramp(mat(own.square_m2_s2) @ way @ way / swing_m2_s2, 1.0, _OWN_SHARE)


@kernel
def _need_along(own: Any, position: Mat3, velocity: Mat3, way: Vec3) -> float:
    soon_m = math.sqrt(position @ way @ way) + _SOON_S * math.sqrt(velocity @ way @ way)
    return _lack(own, way) * _ramp(soon_m / own.limit_m, *_POSITION_SHARES)


@kernel
def _wanted(own: Any, sight: Sight, setpoint_m: Vec3) -> tuple[Vec3, Vec3, int]:
    """The two axes as shares of `advice.max`, and the part of the pose that needs them."""
    rank, centre_m, axis, _ = sight.geometry
    if rank == 0 or (rank == 1 and not sight.has_heading):  # no motion would help
        return ZERO, ZERO, _NONE
    position, velocity, radial = mat(sight.pose_covariance), mat(sight.velocity_covariance), setpoint_m - centre_m
    if rank == 1:
        level = _across(UP, radial)
        steep = _across(radial, level)
        needs = _need_along(own, position, velocity, level), _need_along(own, position, velocity, steep)
        return needs[0] * level, needs[1] * steep, _POSITION
    yaw_share = math.sqrt(sight.pose_covariance[5, 5]) / own.limit_rad
    turning = 0.0 if sight.has_heading else _ramp(yaw_share, *_HEADING_SHARES)
    if rank > 2:
        turning *= _lack(own, EYE.x) * _lack(own, EYE.y)
        return turning * EYE.x, turning * EYE.y, _HEADING
    tangent, level = _across(axis, radial), _across(UP, axis)  # a wrong heading turns the second along the axis
    need, turning = _need_along(own, position, velocity, tangent), turning * _lack(own, level)
    return need * tangent, turning * level, _POSITION if need > turning else _HEADING


@kernel
def _room_share(own: Any, axis: int, reach_m: float, setpoint_m: Vec3, corners_m: Array) -> float:
    now_m, ahead_m = setpoint_m[axis], setpoint_m[axis] + _AHEAD_S * own.velocity_m_s[axis]
    free_m = min(min(now_m, ahead_m) - corners_m[0, axis], corners_m[1, axis] - max(now_m, ahead_m))
    return min(max(free_m - _MARGIN_M, 0.0) / (reach_m + 1e-9), 1.0)


@kernel
def _fitted(own: Any, a: Vec3, b: Vec3, setpoint_m: Vec3, corners_m: Array) -> tuple[Vec3, Vec3]:
    """Within `advice.max`, and the volume."""
    a, b = own.most_m / max(norm(a), 1.0) * a, own.most_m / max(norm(b), 1.0) * b
    shares = Vec3(
        _room_share(own, 0, math.hypot(a.x, b.x), setpoint_m, corners_m),
        _room_share(own, 1, math.hypot(a.y, b.y), setpoint_m, corners_m),
        _room_share(own, 2, math.hypot(a.z, b.z), setpoint_m, corners_m),
    )
    a, b = shares * a, shares * b
    longest_m = math.sqrt(0.5 * (a @ a + b @ b) + math.hypot(0.5 * (a @ a - b @ b), a @ b))  # of the ellipse
    scale = _ramp(setpoint_m.z - corners_m[0, 2], *_ALOFT_M) * min(own.most_m / (longest_m + 1e-9), 1.0)
    return scale * a, scale * b
