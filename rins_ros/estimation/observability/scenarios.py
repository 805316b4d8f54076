"""Which of the thesis's unobservable scenarios the flight is in, judged from the estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from rins_ros.estimation.maths.vectors import EYE, UP, ZERO, Mat3, Vec3, cross, norm, trace, unit
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.observability.geometry import STEEP_COSINE, Geometry

# A motion must stay under its bound this long to count as absent, and pass twice the bound to end that.

DWELL_S = 2.0
SLOW_M_S, MOST_DOUBT_M_S = 0.04, 0.1
_NARROW_RAD = 0.07  # of bearing, over which a range bends by about its noise
_IN_PLANE_M, _MOST_PLANE_DOUBT_M = 0.1, 0.4  # nearer to the anchors' plane, their ranges say nothing of the distance
_UPRIGHT_COSINE = 0.3  # a height does not cut a plane that is within 17° of upright
_NEAREST_M2 = 0.1**2


class Scenario(IntEnum):
    """1 to 9 are the thesis's numbers."""

    OBSERVABLE = 0
    HOVER_THREE_ANCHORS = 1
    IN_PLANE_THREE_ANCHORS = 2
    VERTICAL_THREE_ANCHORS = 3
    HOVER_TWO_ANCHORS = 4
    IN_PLANE_TWO_ANCHORS = 5
    VERTICAL_TWO_ANCHORS = 6
    HOVER_ONE_ANCHOR = 7
    CONSTANT_VELOCITY_ONE_ANCHOR = 8
    TOWARDS_ONE_ANCHOR = 9
    ONE_ANCHOR_ALONE = 10
    NO_ANCHOR = 11


_NO_HEADING = "without sideways motion the heading drifts"
_ON_RING = "the position can drift around the line through the anchors"
_ON_SPHERE = "the position can drift across the line to the anchor"
ADVICE = {
    Scenario.OBSERVABLE: "the whole pose is observable",
    Scenario.HOVER_THREE_ANCHORS: f"hovering; {_NO_HEADING}",
    Scenario.IN_PLANE_THREE_ANCHORS: "in the anchors' plane; the distance from it is poorly known",
    Scenario.VERTICAL_THREE_ANCHORS: f"flying vertically; {_NO_HEADING}",
    Scenario.HOVER_TWO_ANCHORS: f"hovering with two anchors; {_ON_RING}",
    Scenario.IN_PLANE_TWO_ANCHORS: f"flying in one plane with both anchors; {_ON_RING}",
    Scenario.VERTICAL_TWO_ANCHORS: f"flying vertically; {_NO_HEADING}",
    Scenario.HOVER_ONE_ANCHOR: f"hovering with one anchor; {_ON_SPHERE}",
    Scenario.CONSTANT_VELOCITY_ONE_ANCHOR: "at constant velocity with one anchor; the position can drift sideways",
    Scenario.TOWARDS_ONE_ANCHOR: f"flying along the line to the anchor; {_ON_SPHERE}",
    Scenario.ONE_ANCHOR_ALONE: "one anchor and no magnetometer; the whole path can turn about the anchor",
    Scenario.NO_ANCHOR: "no anchor is heard; the position drifts",
}


class Sensing(NamedTuple):
    """What is heard now."""

    geometry: Geometry
    heading: bool
    height: bool
    motion: bool  # another source tells the way and the turn
    resting: bool
    flow: bool = False


class Kinematics(NamedTuple):
    """The antenna's estimated motion, in the world frame."""

    position_m: Vec3
    velocity_m_s: Vec3
    position_covariance: Mat3
    velocity_covariance: Mat3


class Verdict(NamedTuple):
    """A scenario with what it leaves unobservable."""

    scenario: Scenario
    constraint: Constraint
    directions: Sequence[Vec3] = ()  # of position, unit vectors in the world frame

    @property
    def unobservable(self) -> tuple[str, ...]:
        c = self.constraint
        yaw = c.yaw or c.turn
        flags = {"position": len(self.directions) > 0, "yaw": yaw, "yaw_bias": c.yaw_bias}
        return tuple(name for name, flag in flags.items() if flag)


class Detector(NamedTuple):
    """The latest verdict, and for how long each motion has been absent."""

    verdict: Verdict = Verdict(Scenario.NO_ANCHOR, FREE)
    absent_s: dict[str, float] = {}  # noqa: RUF012 - never changed
    steady_velocity_m_s: Vec3 = ZERO

    def updated(self, sensing: Sensing, motion: Kinematics, dt_s: float) -> Detector:
        absent_s = {}
        for name, ratio in _motion_ratios(sensing.geometry, motion, self.steady_velocity_m_s).items():
            so_far = self.absent_s.get(name, 0.0)
            if sensing.resting and name != "off_plane":
                absent_s[name] = DWELL_S
            else:
                absent_s[name] = so_far + dt_s if ratio < (2.0 if so_far >= DWELL_S else 1.0) else 0.0
        gain = dt_s / (absent_s.get("acceleration", 0.0) + dt_s)
        steady = self.steady_velocity_m_s + gain * (motion.velocity_m_s - self.steady_velocity_m_s)
        absent = {name for name, seconds in absent_s.items() if seconds >= DWELL_S}
        return Detector(_judge(absent, sensing, motion, steady), absent_s, steady)


def _bound(variance: float) -> float:
    return SLOW_M_S + min(2.0 * math.sqrt(max(variance, 0.0)), MOST_DOUBT_M_S)


def _motion_ratios(geometry: Geometry, motion: Kinematics, steady_m_s: Vec3) -> dict[str, float]:
    """Each motion that gives information, over what the estimate's own error could explain."""
    position, velocity, position_cov, velocity_cov = motion
    vx, vy, vz = velocity
    xx, yy, zz = velocity_cov.x.x, velocity_cov.y.y, velocity_cov.z.z
    ratios = {"horizontal": math.hypot(vx, vy) / _bound(xx + yy), "vertical": abs(vz) / _bound(zz)}
    sight, speed2 = position - geometry.centre_m, vx * vx + vy * vy + vz * vz
    if geometry.rank == 3:
        normal = geometry.axis
        reach = _IN_PLANE_M + min(2.0 * math.sqrt(position_cov @ normal @ normal), _MOST_PLANE_DOUBT_M)
        crossing = abs(velocity @ normal) / _bound(velocity_cov @ normal @ normal)
        ratios["off_plane"] = max(abs(sight @ normal) / reach, crossing)
    elif geometry.rank == 2:
        tangent = cross(geometry.axis, sight)
        normal = unit(tangent)
        bearing_variance = (position_cov @ normal @ normal) / max(tangent @ tangent, _NEAREST_M2)
        ratios["around"] = abs(velocity @ normal) / _bound(velocity_cov @ normal @ normal + speed2 * bearing_variance)
    elif geometry.rank == 1:
        across = velocity - (velocity @ sight) / max(sight @ sight, _NEAREST_M2) * sight
        way = unit(across)
        bearing_variance = (position_cov @ way @ way) / max(sight @ sight, _NEAREST_M2)
        ratios["around"] = (across @ way) / _bound(velocity_cov @ way @ way + speed2 * bearing_variance)
        ratios["acceleration"] = norm(velocity - steady_m_s) / _bound(xx + yy + zz)
    return ratios


def _judge(absent: set[str], sensing: Sensing, motion: Kinematics, steady_m_s: Vec3) -> Verdict:
    rank, centre, axis, _ = sensing.geometry
    hovering = {"horizontal", "vertical"} <= absent
    yaw = "horizontal" in absent and not sensing.heading
    sight = motion.position_m - centre
    sees_floor = sensing.flow and "horizontal" not in absent  # its image moves the faster, the nearer it is
    scenario, shape, free = Scenario.OBSERVABLE, 0, False
    directions: list[Vec3] = []

    if rank == 0:
        scenario, directions = Scenario.NO_ANCHOR, list(EYE)
    elif rank >= 3:
        if "off_plane" in absent and not ((sensing.height or sees_floor) and abs(axis[2]) > _UPRIGHT_COSINE):
            scenario, directions = Scenario.IN_PLANE_THREE_ANCHORS, [axis]
        if yaw:
            scenario = Scenario.HOVER_THREE_ANCHORS if hovering else Scenario.VERTICAL_THREE_ANCHORS
    elif rank == 2:
        shape, free = 1, hovering or "around" in absent
        scenario = Scenario.HOVER_TWO_ANCHORS if hovering else Scenario.IN_PLANE_TWO_ANCHORS
    elif "acceleration" in absent and not (hovering or "around" in absent):
        scenario, shape, free, axis = Scenario.CONSTANT_VELOCITY_ONE_ANCHOR, 1, True, unit(steady_m_s)
    else:
        scenario = Scenario.HOVER_ONE_ANCHOR if hovering else Scenario.TOWARDS_ONE_ANCHOR
        free = hovering or "around" in absent
        shape, axis = (1, UP) if sensing.height else (2, _across(sight))

    if shape:
        tangent = unit(cross(axis, sight))
        if sensing.height and abs(axis[2]) < STEEP_COSINE:  # a height cuts any ring but a level one
            shape, free = 0, False
        elif sees_floor and shape == 1 and abs(tangent[2]) > _UPRIGHT_COSINE:  # too vaguely to straighten it
            free = False
        directions = [tangent, unit(cross(sight, tangent))][: shape if free else 0]
        if not free:
            upright = Scenario.HOVER_TWO_ANCHORS if hovering else Scenario.VERTICAL_TWO_ANCHORS
            scenario = upright if yaw and rank == 2 else Scenario.OBSERVABLE
    # Once the doubt spans a wide angle, nearing the anchor does tell where its line is, to second order.
    is_nearing = scenario is Scenario.TOWARDS_ONE_ANCHOR and steady_m_s @ sight < 0.0
    if is_nearing and trace(motion.position_covariance) > _NARROW_RAD**2 * (sight @ sight):
        free = False
    on_sphere = scenario is Scenario.CONSTANT_VELOCITY_ONE_ANCHOR and not sensing.height
    turn = rank == 1 and not sensing.heading
    if turn:
        scenario, directions = Scenario.ONE_ANCHOR_ALONE, directions or [unit(cross(UP, sight))]
    # At rest the gyroscope reads its own bias, and odometry shows it too.
    constraint = Constraint(shape, centre, axis, free, yaw, yaw and not (sensing.resting or sensing.motion), turn)
    return Verdict(scenario, constraint._replace(on_sphere=on_sphere), directions)


def _across(sight: Vec3) -> Vec3:
    """A pole for the sphere's tangents that is far from the vehicle."""
    return EYE[min(range(3), key=lambda axis: abs(sight[axis]))]
