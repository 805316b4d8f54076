"""The scenario that a summary is in, and the part of its constraint that is enforced."""

from __future__ import annotations

from typing import Any

from rins_ros.estimation.filter.state import GYRO_BIAS, POS, VEL, step_in
from rins_ros.estimation.fusion.summary import Summary
from rins_ros.estimation.maths.compiler import entry
from rins_ros.estimation.maths.vectors import Array, cross, mat, vec
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.observability.scenarios import Kinematics, Scenario, Sensing, Verdict, detect

_SCENARIOS = tuple(Scenario)


@entry
def _detect(
    row: Array, sensing: Sensing, summary: Summary, step_row: Array, dt_s: float, packed: Any
) -> tuple[int, Constraint]:
    state, rotation, covariance = summary.state, mat(summary.rotation), summary.covariance
    offset = vec(packed[0].core.tag_offset_m)
    velocity = vec(state, VEL) + cross(step_in(step_row).gyro_rad_s - vec(state, GYRO_BIAS), offset)
    motion = Kinematics(
        vec(state, POS) + rotation @ offset,
        rotation @ velocity,
        mat(covariance, POS, POS),
        rotation @ mat(covariance, VEL, VEL) @ rotation.T,
    )
    return detect(row, sensing, motion, dt_s)


def next_verdict(
    last: Verdict, sensing: Sensing, summary: Summary, step_row: Array, dt_s: float, packed: Any
) -> Verdict:
    row = last.row.copy()
    scenario, constraint = _detect(row, sensing, summary, step_row, dt_s, packed)
    return Verdict(_SCENARIOS[scenario], constraint, row)


def enforced(found: Constraint, constrains: bool, robust: bool) -> Constraint:
    shape, centre_m, axis, position, yaw, yaw_bias, turn, _, _, on_sphere = found
    if not constrains:
        position = yaw = yaw_bias = turn = False
    curved = shape > 0 and (robust or position)
    return Constraint(shape, centre_m, axis, position, yaw, yaw_bias, turn, curved, robust and constrains, on_sphere)
