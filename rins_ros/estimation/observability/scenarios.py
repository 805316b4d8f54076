"""Which of the thesis's unobservable scenarios the flight is in, judged from the estimate."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import EYE, UP, ZERO, Array, Mat3, Vec3, cross, norm, put, trace, unit, vec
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


# A verdict's row: for how long each motion has been absent, the velocity since the last acceleration, and directions.
_HORIZONTAL, _VERTICAL, _OFF_PLANE, _AROUND, _ACCELERATION, _STEADY, _COUNT, _DIRECTIONS = 0, 1, 2, 3, 4, 5, 8, 9
_ROW_SIZE = 18


class Verdict(NamedTuple):
    """A scenario with what it leaves unobservable, and what the next one goes by. Never changed."""

    scenario: Scenario = Scenario.NO_ANCHOR
    constraint: Constraint = FREE
    row: Array = np.zeros(_ROW_SIZE)

    @property
    def directions(self) -> Array:
        """Of position, unit vectors in the world frame."""
        return self.row[_DIRECTIONS : _DIRECTIONS + 3 * int(self.row[_COUNT])].reshape(-1, 3).copy()

    @property
    def unobservable(self) -> tuple[str, ...]:
        c = self.constraint
        flags = {"position": self.row[_COUNT], "yaw": c.yaw or c.turn, "yaw_bias": c.yaw_bias}
        return tuple(name for name, flag in flags.items() if flag)


@kernel
def detect(row: Array, sensing: Sensing, motion: Kinematics, dt_s: float) -> tuple[int, Constraint]:
    """Move a copy of the last verdict's row on. Returns the scenario and its constraint."""
    ratios = _motion_ratios(sensing.geometry, motion, vec(row, _STEADY))
    for i in range(len(ratios)):
        if sensing.resting and i != _OFF_PLANE and ratios[i] != math.inf:
            row[i] = DWELL_S
        else:
            row[i] = row[i] + dt_s if ratios[i] < (2.0 if row[i] >= DWELL_S else 1.0) else 0.0
    gain = dt_s / (row[_ACCELERATION] + dt_s)
    put(row, _STEADY, vec(row, _STEADY) + gain * (motion.velocity_m_s - vec(row, _STEADY)))
    return _judge(row, sensing, motion)


@kernel
def _bound(variance: float) -> float:
    return SLOW_M_S + min(2.0 * math.sqrt(max(variance, 0.0)), MOST_DOUBT_M_S)


@kernel
def _motion_ratios(geometry: Geometry, motion: Kinematics, steady_m_s: Vec3) -> tuple[float, ...]:
    """Each motion over what the estimate's own error could explain; infinite if these anchors have no use for it."""
    position, velocity, position_cov, velocity_cov = motion
    vx, vy, vz = velocity
    xx, yy, zz = velocity_cov.x.x, velocity_cov.y.y, velocity_cov.z.z
    off_plane = around = acceleration = math.inf
    sight, speed2 = position - geometry.centre_m, vx * vx + vy * vy + vz * vz
    if geometry.rank == 3:
        normal = geometry.axis
        reach = _IN_PLANE_M + min(2.0 * math.sqrt(position_cov @ normal @ normal), _MOST_PLANE_DOUBT_M)
        crossing = abs(velocity @ normal) / _bound(velocity_cov @ normal @ normal)
        off_plane = max(abs(sight @ normal) / reach, crossing)
    elif geometry.rank == 2:
        tangent = cross(geometry.axis, sight)
        normal = unit(tangent)
        bearing_variance = (position_cov @ normal @ normal) / max(tangent @ tangent, _NEAREST_M2)
        around = abs(velocity @ normal) / _bound(velocity_cov @ normal @ normal + speed2 * bearing_variance)
    elif geometry.rank == 1:
        across = velocity - (velocity @ sight) / max(sight @ sight, _NEAREST_M2) * sight
        way = unit(across)
        bearing_variance = (position_cov @ way @ way) / max(sight @ sight, _NEAREST_M2)
        around = (across @ way) / _bound(velocity_cov @ way @ way + speed2 * bearing_variance)
        acceleration = norm(velocity - steady_m_s) / _bound(xx + yy + zz)
    return math.hypot(vx, vy) / _bound(xx + yy), abs(vz) / _bound(zz), off_plane, around, acceleration


@kernel
def _judge(row: Array, sensing: Sensing, motion: Kinematics) -> tuple[int, Constraint]:
    rank, centre, axis, _ = sensing.geometry
    is_upright, keeps_bearing = bool(row[_HORIZONTAL] >= DWELL_S), bool(row[_AROUND] >= DWELL_S)
    hovering, yaw = is_upright and bool(row[_VERTICAL] >= DWELL_S), is_upright and not sensing.heading
    sight, steady_m_s = motion.position_m - centre, vec(row, _STEADY)
    sees_floor = sensing.flow and not is_upright  # its image moves the faster, the nearer it is
    scenario, shape, free, count, directions = Scenario.OBSERVABLE, 0, False, 0, EYE

    if rank == 0:
        scenario, count = Scenario.NO_ANCHOR, 3
    elif rank >= 3:
        if row[_OFF_PLANE] >= DWELL_S and not ((sensing.height or sees_floor) and abs(axis.z) > _UPRIGHT_COSINE):
            scenario, count, directions = Scenario.IN_PLANE_THREE_ANCHORS, 1, Mat3(axis, ZERO, ZERO)
        if yaw:
            scenario = Scenario.HOVER_THREE_ANCHORS if hovering else Scenario.VERTICAL_THREE_ANCHORS
    elif rank == 2:
        shape, free = 1, hovering or keeps_bearing
        scenario = Scenario.HOVER_TWO_ANCHORS if hovering else Scenario.IN_PLANE_TWO_ANCHORS
    elif row[_ACCELERATION] >= DWELL_S and not (hovering or keeps_bearing):
        scenario, shape, free, axis = Scenario.CONSTANT_VELOCITY_ONE_ANCHOR, 1, True, unit(steady_m_s)
    else:
        scenario = Scenario.HOVER_ONE_ANCHOR if hovering else Scenario.TOWARDS_ONE_ANCHOR
        free, shape, axis = (
            hovering or keeps_bearing,
            1 if sensing.height else 2,
            UP if sensing.height else _across(sight),
        )

    if shape:
        tangent = unit(cross(axis, sight))
        if sensing.height and abs(axis.z) < STEEP_COSINE:  # a height cuts any ring but a level one
            shape, free = 0, False
        elif sees_floor and shape == 1 and abs(tangent.z) > _UPRIGHT_COSINE:  # too vaguely to straighten it
            free = False
        count, directions = shape if free else 0, Mat3(tangent, unit(cross(sight, tangent)), ZERO)
        if not free:
            upright = Scenario.HOVER_TWO_ANCHORS if hovering else Scenario.VERTICAL_TWO_ANCHORS
            scenario = upright if yaw and rank == 2 else Scenario.OBSERVABLE
    # Once the doubt spans a wide angle, nearing the anchor does tell where its line is, to second order.
    is_nearing = scenario == Scenario.TOWARDS_ONE_ANCHOR and steady_m_s @ sight < 0.0
    if is_nearing and trace(motion.position_covariance) > _NARROW_RAD**2 * (sight @ sight):
        free = False
    on_sphere = scenario == Scenario.CONSTANT_VELOCITY_ONE_ANCHOR and not sensing.height
    turn = rank == 1 and not sensing.heading
    if turn:
        scenario = Scenario.ONE_ANCHOR_ALONE
        if not count:
            count, directions = 1, Mat3(unit(cross(UP, sight)), ZERO, ZERO)
    row[_COUNT] = count
    for i in range(3):
        put(row, _DIRECTIONS + 3 * i, directions[i])
    # At rest the gyroscope reads its own bias, and odometry shows it too.
    yaw_bias = yaw and not (sensing.resting or sensing.motion)
    return scenario.value, Constraint(shape, centre, axis, free, yaw, yaw_bias, turn, False, False, on_sphere)


@kernel
def _across(sight: Vec3) -> Vec3:
    """A pole for the sphere's tangents that is far from the vehicle."""
    x, y, z = abs(sight.x), abs(sight.y), abs(sight.z)
    return EYE.x if x <= min(y, z) else EYE.y if y <= z else EYE.z
