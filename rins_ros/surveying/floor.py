"""What the rangefinder and optical flow add to a survey. Only readings that the filter believed are taken."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.surveying.knots import TURN, P, V, side_by_side, triples, turned
from rins_ros.surveying.solver import Factor

if TYPE_CHECKING:
    from rins_ros.surveying.problem import Problem

_FLOW_S, _HEIGHT_M = 0.1, 0.1  # for which a reading stands; and a floor's unevenness, which many readings share
_FLOW_SHARE = 0.25  # of the flow, as several readings share a patch's error
_NEAREST_M = 0.2


def _at(problem: Problem, sensor: str) -> tuple[Array, Array, Array, Array, Array]:
    """The readings' times and values, their spans, how far into those they lie, and the reckoned attitudes."""
    path = problem.path
    readings = [reading for reading in path.believed if reading.sensor == sensor]
    t_s = np.array([(reading.stamp_ns - path.stamps_ns[0]) * 1e-9 - reading.lag_s for reading in readings])
    rows = (np.searchsorted(problem.t_s, t_s) - 1).clip(0, len(problem.t_s) - 2)
    shares = (t_s - problem.t_s[rows]) / np.diff(problem.t_s)[rows]
    steps = np.searchsorted((path.stamps_ns - path.stamps_ns[0]) * 1e-9, t_s).clip(max=len(path.stamps_ns) - 1)
    values = np.array([reading.value for reading in readings]).reshape(-1, 3)
    return t_s, values, rows, shares[:, None], path.rotations[steps]


def factors_of(problem: Problem) -> Iterator[Factor]:
    height_s, heights_m, spans, parts, attitudes = _at(problem, "height")
    if len(spans):
        above_m = heights_m[:, :1] * attitudes[:, 2, 2:]
        columns = side_by_side(problem.at(P, spans)[:, 2:], problem.at(P, spans + 1)[:, 2:], problem.floor)
        yield Factor(
            columns, lambda u: u[:, :1] + parts * (u[:, 1:2] - u[:, :1]) - u[:, 2:] - above_m, _HEIGHT_M, robust=True
        )

    t_s, seen, rows, shares, rotations = _at(problem, "flow")
    if not len(rows):
        return
    path, settings = problem.path, problem.settings
    steps_s, axes = (path.stamps_ns - path.stamps_ns[0]) * 1e-9, np.array(rotation_from_rpy(*settings["flow.rotation"]))
    turns = [
        np.column_stack([np.interp(t_s + s, steps_s, x) for x in path.turned_rad.T])
        for s in (-0.5 * _FLOW_S, 0.5 * _FLOW_S)
    ]
    rates = (turns[1] - turns[0]) / _FLOW_S - path.gyro_bias_rad_s
    sliding, swing_m_s = (seen - rates @ axes)[:, :2], np.cross(rates, settings["flow.offset"])
    # A rangefinder sees the table that the camera does.
    has_height = np.searchsorted(height_s, t_s + 0.2) > np.searchsorted(height_s, t_s - 0.2)
    measured_m = np.interp(t_s, height_s, heights_m[:, 0]) if len(spans) else 0.0

    def misfit(u: Array) -> Array:
        v0, v1, turn, (z_m, floor_m, scale) = *triples(u[:, :9]), u[:, 9:].T
        body = np.einsum("nji,nj->ni", rotations, turned(turn, v0 + shares * (v1 - v0), -1.0)) + swing_m_s
        distance_m = np.maximum(np.where(has_height, measured_m, (z_m - floor_m) / rotations[:, 2, 2]), _NEAREST_M)
        return np.asarray((scale / distance_m)[:, None] * (body @ axes)[:, [1, 0]] * (1.0, -1.0) - sliding)

    own = problem.at(V, rows), problem.at(V, rows + 1), problem.at(TURN, rows), problem.at(P, rows)[:, 2:]
    lasting = _FLOW_SHARE * np.linalg.norm(seen, axis=1, keepdims=True)
    sigmas = np.hypot(settings["flow.noise"] / np.sqrt(_FLOW_S), lasting)
    yield Factor(side_by_side(*own, problem.floor, problem.flow_scale), misfit, sigmas, robust=True)
