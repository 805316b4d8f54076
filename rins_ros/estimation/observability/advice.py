"""The smallest sway that keeps the estimate trusted. See docs/observability.md.

A range shows an error along a direction only while the vehicle moves along it. So the sway lies along the widest
directions that the anchors leave free, and grows with their doubt until that stops growing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.geometry import Geometry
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
_X, _Y, _UP = np.eye(3)


class Advice(NamedTuple):
    """In the world's frame. A controller may add it to its setpoint."""

    offset_m: Array
    velocity_m_s: Array


class Sway(NamedTuple):
    """`a sin ωt + b cos ωt`, where the rows `a` and `b` ease towards their goal. Never changed."""

    since_ns: int
    phase_rad: float
    rate_rad_s: float
    goal_m: Array
    axes_m: Array
    growth_m_s: Array
    reason: str

    def eased(self, stamp_ns: int) -> Sway:
        dt_s = (stamp_ns - self.since_ns) * 1e-9
        fading, left_m = math.exp(-dt_s / _EASE_S), self.axes_m - self.goal_m
        push_m_s = self.growth_m_s + left_m / _EASE_S
        return self._replace(
            since_ns=stamp_ns,
            phase_rad=(self.phase_rad + dt_s * self.rate_rad_s) % math.tau,
            axes_m=self.goal_m + fading * (left_m + dt_s * push_m_s),
            growth_m_s=fading * (self.growth_m_s - dt_s / _EASE_S * push_m_s),
        )

    def advice(self, stamp_ns: int) -> Advice:
        now = self.eased(stamp_ns)
        sin, cos = math.sin(now.phase_rad), math.cos(now.phase_rad)
        place, pace = np.array([sin, cos]), self.rate_rad_s * np.array([cos, -sin])
        return Advice(place @ now.axes_m, place @ now.growth_m_s + pace @ now.axes_m)

    def words(self, yaw_rad: float) -> str:
        """For a pilot, in the vehicle's own directions. Empty for a sway too small to fly by hand."""
        ahead, moves = np.array([math.cos(yaw_rad), math.sin(yaw_rad), 0.0]), []
        for axis_m in self.goal_m:
            if (length_m := np.linalg.norm(axis_m)) > _FLYABLE_M:
                way = np.array([axis_m @ ahead, axis_m @ np.cross(_UP, ahead), axis_m[2]]) / length_m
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


def _ramp(value: float, at_zero: float, at_one: float) -> float:
    return float(min(max((value - at_zero) / (at_one - at_zero), 0.0), 1.0))


def _across(first: Array, second: Array) -> Array:
    """A unit vector across both; x if they are alike."""
    way = np.cross(first, second)
    return np.asarray(way / length) if (length := np.linalg.norm(way)) > _NOTHING_M else _X


class Adviser:
    def __init__(self, settings: Settings) -> None:
        self._most_m, self._rate_rad_s = settings["advice.max"], math.tau / settings["advice.period"]
        self._limit_m, self._limit_rad = settings["trust.position_sigma"], settings["trust.yaw_sigma"]
        self.sway: Sway | None = None  # None while nothing is needed
        self._taken_m2_s2 = self._advised_m2_s2 = 0.0
        self._own_m_s, self._own_m2_s2, self._reviewed_ns = np.zeros(3), np.zeros((3, 3)), 0

    def review(self, now_ns: int, sight: Sight | None) -> None:
        """A few times a second; with no sight unless the vehicle flies."""
        sway = self.sway and self.sway.eased(now_ns)
        goal_m, reason = np.zeros((2, 3)), ""
        if sight and self._most_m:
            setpoint_m = self._follow(now_ns, sight, sway.advice(now_ns) if sway else Advice(np.zeros(3), np.zeros(3)))
            shares, reason = self._wanted(sight, setpoint_m)
            goal_m = self._fitted(shares, setpoint_m, sight) if shares.any() else goal_m
        if sway:
            is_over = not goal_m.any() and np.abs([sway.axes_m, sway.growth_m_s]).max() < _NOTHING_M
            self.sway = (
                None if is_over else sway._replace(goal_m=goal_m, reason=reason if goal_m.any() else sway.reason)
            )
        elif goal_m.any():
            self.sway = Sway(now_ns, 0.0, self._rate_rad_s, goal_m, np.zeros((2, 3)), np.zeros((2, 3)), reason)

    def _follow(self, now_ns: int, sight: Sight, advice: Advice) -> Array:
        """Where the vehicle would be without the advice, which a controller may or may not take."""
        dt_s, self._reviewed_ns = (now_ns - self._reviewed_ns) * 1e-9, now_ns
        gain = min(abs(dt_s) / _RECALL_S, 1.0)
        self._taken_m2_s2 += gain * (sight.velocity_m_s @ advice.velocity_m_s - self._taken_m2_s2)
        self._advised_m2_s2 += gain * (advice.velocity_m_s @ advice.velocity_m_s - self._advised_m2_s2)
        taken = _ramp(self._taken_m2_s2, 0.0, self._advised_m2_s2 + 1e-6)
        own_m_s = sight.velocity_m_s - taken * advice.velocity_m_s
        self._own_m_s += min(abs(dt_s) / _EASE_S, 1.0) * (own_m_s - self._own_m_s)
        self._own_m2_s2 += gain * (np.outer(own_m_s, own_m_s) - self._own_m2_s2)
        return np.asarray(sight.position_m - taken * advice.offset_m)

    def _wanted(self, sight: Sight, setpoint_m: Array) -> tuple[Array, str]:
        """The two axes as shares of `advice.max`, and the part of the pose that needs them."""
        rank, covariance = sight.geometry.rank, sight.pose_covariance
        if rank == 0 or (rank == 1 and not sight.has_heading):  # no motion would help
            return np.zeros((2, 3)), ""

        def need_along(way: Array) -> float:
            sigma_m, sigma_m_s = (math.sqrt(way @ p[:3, :3] @ way) for p in (covariance, sight.velocity_covariance))
            return self._lack(way) * _ramp((sigma_m + _SOON_S * sigma_m_s) / self._limit_m, *_POSITION_SHARES)

        radial, axis = setpoint_m - np.array(sight.geometry.centre_m), np.array(sight.geometry.axis)
        if rank == 1:
            level = _across(_UP, radial)
            return np.array([need_along(way) * way for way in (level, _across(radial, level))]), "position"
        turning = 0.0 if sight.has_heading else _ramp(math.sqrt(covariance[5, 5]) / self._limit_rad, *_HEADING_SHARES)
        if rank > 2:
            return turning * self._lack(_X) * self._lack(_Y) * np.array([_X, _Y]), "heading"
        tangent, level = _across(axis, radial), _across(_UP, axis)  # a wrong heading turns the second along the axis
        need, turning = need_along(tangent), turning * self._lack(level)
        return np.array([need * tangent, turning * level]), "position" if need > turning else "heading"

    def _lack(self, way: Array) -> float:
        """From 1 in a hover, to 0 for a vehicle that already moves this way as briskly as it would be advised to."""
        swing_m2_s2 = 0.5 * (self._most_m * self._rate_rad_s) ** 2
        return _ramp(way @ self._own_m2_s2 @ way / swing_m2_s2, 1.0, _OWN_SHARE)

    def _fitted(self, shares: Array, setpoint_m: Array, sight: Sight) -> Array:
        """Within `advice.max`, and the volume."""
        places_m = np.array([setpoint_m, setpoint_m + _AHEAD_S * self._own_m_s])
        low_m, high_m = places_m.min(axis=0) - sight.corners_m[0], sight.corners_m[1] - places_m.max(axis=0)
        room_m = np.maximum(np.minimum(low_m, high_m) - _MARGIN_M, 0.0)
        goal_m = self._most_m * shares / np.maximum(np.linalg.norm(shares, axis=1, keepdims=True), 1.0)
        goal_m *= np.minimum(room_m / (np.linalg.norm(goal_m, axis=0) + 1e-9), 1.0)
        aloft = _ramp(setpoint_m[2] - sight.corners_m[0, 2], *_ALOFT_M)
        return np.asarray(goal_m * aloft * min(self._most_m / (np.linalg.norm(goal_m, 2) + 1e-9), 1.0))
