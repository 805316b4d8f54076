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

_BEGINS, _FULL = 0.4, 0.65  # shares of the sigma at which trust ends
_EASE_S = 1.0  # of each of two lags, through which the sway changes
_RECALL_S = 10.0  # over which it is judged whether the advice is taken, and how the vehicle moves without it
_MARGIN_M, _AHEAD_S = 0.4, 3.0  # kept from the walls, and from where the vehicle is heading
_LOWEST_M = 0.3  # below that, and for as much again above it, it is taking off or landing
_NOTHING_M = 1e-3
_ROUND = 0.0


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


class Sight(NamedTuple):
    """What the adviser goes by."""

    position_m: Array
    velocity_m_s: Array
    pose_covariance: Array
    geometry: Geometry
    has_heading: bool  # from a magnetometer
    corners_m: Array  # of the volume, with the floor


def _need(sigma: float, limit: float) -> float:
    return min(max((sigma / limit - _BEGINS) / (_FULL - _BEGINS), 0.0), 1.0)


def _free_directions(sight: Sight) -> Array:
    """Rows: the tangents of the ring or sphere that the ranges allow."""
    rank, centre_m, axis, _ = sight.geometry
    radial = sight.position_m - np.array(centre_m)
    held = [radial] if rank == 1 else [radial, np.array(axis)] if rank == 2 else np.eye(3)
    return np.asarray(np.linalg.svd(held)[2][len(held) :])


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
            goal_m, reason = self._wanted(sight)
            goal_m = self._fitted(goal_m, setpoint_m, sight) if reason else goal_m
        if sway:
            goal_m *= np.where((goal_m * sway.goal_m + goal_m * sway.axes_m).sum(axis=1) < 0.0, -1.0, 1.0)[:, None]
            is_over = not goal_m.any() and np.abs([sway.axes_m, sway.growth_m_s]).max() < _NOTHING_M
            self.sway = None if is_over else sway._replace(goal_m=goal_m, reason=reason or sway.reason)
        elif goal_m.any():
            self.sway = Sway(now_ns, 0.0, self._rate_rad_s, goal_m, np.zeros((2, 3)), np.zeros((2, 3)), reason)

    def _follow(self, now_ns: int, sight: Sight, advice: Advice) -> Array:
        """Where the vehicle would be without the advice, which a controller may or may not take."""
        dt_s, self._reviewed_ns = (now_ns - self._reviewed_ns) * 1e-9, now_ns
        gain = min(abs(dt_s) / _RECALL_S, 1.0)
        self._taken_m2_s2 += gain * (sight.velocity_m_s @ advice.velocity_m_s - self._taken_m2_s2)
        self._advised_m2_s2 += gain * (advice.velocity_m_s @ advice.velocity_m_s - self._advised_m2_s2)
        taken = min(max(self._taken_m2_s2 / (self._advised_m2_s2 + 1e-6), 0.0), 1.0)
        own_m_s = sight.velocity_m_s - taken * advice.velocity_m_s
        self._own_m_s += min(abs(dt_s) / _EASE_S, 1.0) * (own_m_s - self._own_m_s)
        self._own_m2_s2 += gain * (np.outer(own_m_s, own_m_s) - self._own_m2_s2)
        return np.asarray(sight.position_m - taken * advice.offset_m)

    def _wanted(self, sight: Sight) -> tuple[Array, str]:
        """The two axes, and the part of the pose that needs them."""
        rank, covariance, wishes = sight.geometry.rank, sight.pose_covariance, []
        if rank == 0 or (rank == 1 and not sight.has_heading):  # no motion would help
            return np.zeros((2, 3)), ""
        if rank < 3:
            free = _free_directions(sight)
            variances, turns = np.linalg.eigh(free @ covariance[:3, :3] @ free.T)
            for variance, way in zip(variances, turns.T @ free, strict=True):
                wishes.append((_need(math.sqrt(max(variance, 0.0)), self._limit_m), "position", way))
        if not sight.has_heading:  # a wrong heading turns this motion into the direction that is best measured
            way = np.append(np.linalg.eigh(covariance[:2, :2])[1][:, 1], 0.0)
            wishes.append((_need(math.sqrt(covariance[5, 5]), self._limit_rad), "heading", way))
        goal_m, swing_m2_s2 = np.zeros((2, 3)), 0.5 * (self._most_m * self._rate_rad_s) ** 2
        wishes.sort(key=lambda wish: (wish[1] == "heading", -abs(wish[2][2])))
        for row, (need, _, way) in zip(goal_m, wishes, strict=False):
            # A vehicle that already moves so gains nothing.
            row[:] = (
                self._most_m * need * min(max(2.0 - 2.0 * way @ self._own_m2_s2 @ way / swing_m2_s2, 0.0), 1.0) * way
            )
        if _ROUND and rank == 1:
            goal_m[0] += (
                _ROUND
                * np.cross(goal_m[1], [0, 0, 1])
                * np.sign(np.cross(goal_m[1], [0, 0, 1]) @ (sight.position_m - sight.geometry.centre_m))
                * (1 if goal_m[0] @ [0, 0, 1] >= 0 else -1)
            )
        return goal_m, max(wishes, key=lambda wish: wish[0])[1] if goal_m.any() else ""

    def _fitted(self, goal_m: Array, setpoint_m: Array, sight: Sight) -> Array:
        """Within `advice.max`, and the volume."""
        places_m = np.array([setpoint_m, setpoint_m + _AHEAD_S * self._own_m_s])
        low_m, high_m = places_m.min(axis=0) - sight.corners_m[0], sight.corners_m[1] - places_m.max(axis=0)
        room_m = np.maximum(np.minimum(low_m, high_m) - _MARGIN_M, 0.0)
        goal_m = goal_m * np.minimum(room_m / (np.linalg.norm(goal_m, axis=0) + 1e-9), 1.0)
        aloft = min(max((setpoint_m[2] - sight.corners_m[0, 2]) / _LOWEST_M - 1.0, 0.0), 1.0)
        return np.asarray(goal_m * aloft * min(self._most_m / (np.linalg.norm(goal_m, 2) + 1e-9), 1.0))
