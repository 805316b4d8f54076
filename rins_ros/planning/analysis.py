"""Rank and null space of the thesis's 15-state system, linearised along a trajectory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rins_ros.estimation.filter import process
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, CORE_SIZE, GYRO_BIAS, POS, VEL, Model
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths.rotations import exp, log
from rins_ros.estimation.maths.vectors import ZERO, Array, Mat3, Vec3, mat, unit, vec
from rins_ros.estimation.sensors.flow_model import distance_model, flow_model
from rins_ros.estimation.sensors.magnetometer import field_model
from rins_ros.estimation.sensors.ranges import range_model
from rins_ros.estimation.sensors.sensor import Observation
from rins_ros.estimation.sensors.vehicle import drag_model
from rins_ros.settings import Settings


class Observability(NamedTuple):
    """Errors are position (world), velocity and attitude (body), gyroscope and accelerometer bias."""

    rank: int
    null_space: Array  # orthonormal rows, as errors at the first instant
    singular_values: Array  # over the largest


def jacobians(
    state: Array, rotation: Mat3, model: Model, anchors_m: Iterable[Sequence[float]], field: Sequence[float] | None
) -> Array:
    """H of the accelerometer, the ranges and the magnetometer."""
    rows = [drag_model(state, rotation, ZERO, ZERO, axis, model)[1] for axis in range(3)]
    for at in anchors_m:
        seen = Observation(0.0, 0, 0, 0.0, ZERO, ZERO, ZERO, ZERO, np.zeros((0, 0)), False)
        rows.append(range_model(state, rotation, Vec3(*at), seen, model)[1])
    if field:
        rows += [field_model(state, rotation, unit(Vec3(*field)), axis)[1] for axis in range(3)]
    return np.array(rows)[:, :CORE_SIZE]


def _flow_rows(state: Array, rotation: Mat3, rate: Vec3, floor_m: float, model: Model) -> Array:
    distance_m, by_state = distance_model(state, rotation, 0.0, floor_m, model)
    seen = Observation(0.0, 0, 0, 0.0, ZERO, ZERO, rate, ZERO, np.zeros((0, 0)), False)
    parts = (flow_model(state, seen, distance_m, (rate, ZERO), axis, model) for axis in range(2))
    return np.array([part.h + part.by_distance * by_state for part in parts])[:, :CORE_SIZE]


def observability_of(system: Iterable[tuple[Array, Array]], tolerance: float) -> Observability:
    """From pairs of H at one instant and Φ from there to the next."""
    blocks, so_far = [], np.eye(CORE_SIZE)
    for h, transition in system:
        blocks.append(h @ so_far)
        so_far = transition @ so_far
    _, values, directions = np.linalg.svd(np.concatenate(blocks), full_matrices=False)
    values = values / values[0]
    rank = int((values > tolerance).sum())
    return Observability(rank, directions[rank:], values)


def observability_along(
    settings: Settings,
    t_s: Array,
    position_m: Array,
    rotation: Array,
    velocity_body_m_s: Array,
    tolerance: float = 1e-7,
    *,
    thrust: bool = True,
    odometry: bool = False,
    flow: bool = False,
) -> Observability:
    """Along a trajectory of a few seconds, sampled at 50 Hz or more; `rotation` is n × 3 × 3.

    The sensors are those of `settings`: its anchors, and a magnetometer if `mag.field` is set.
    The thesis takes `thrust` as known. Another source's `odometry` gives the velocity and the rate of heading.
    Optical `flow` is taken to have a known scale, and the floor of `volume.min`.
    """
    settings = Settings(settings, {"filter.model": "thesis"})
    layout = assemble(settings)[1]
    model, state = layout.model, layout.mean.copy()
    field = settings["mag.field"] if settings["mag.enabled"] else None
    floor_m = (settings["volume.min"] or ZERO)[2]
    shares = Vec3(1.0, 1.0, float(thrust))
    damping = shares * Vec3(*settings["drag.coefficients"])

    def system() -> Iterable[tuple[Array, Array]]:
        for k, dt_s in enumerate(np.diff(t_s)):
            state[POS:VEL], state[VEL:ATT] = position_m[k], velocity_body_m_s[k]
            start, velocity = mat(rotation[k]), vec(0.5 * (velocity_body_m_s[k] + velocity_body_m_s[k + 1]))
            turn = log(start.T @ mat(rotation[k + 1]))
            f = np.zeros((CORE_SIZE, CORE_SIZE))
            f[:GYRO_BIAS] = process.error_dynamics(
                state, velocity, start @ exp(0.5 * turn), 1.0 / dt_s * turn, damping, shares, ZERO, model
            )[:, :CORE_SIZE]
            h = jacobians(state, start, model, settings.anchors.values(), field)
            h[2] *= thrust
            if odometry:
                h = np.vstack([h, np.eye(CORE_SIZE)[VEL:ATT], rotation[k, 2] @ np.eye(CORE_SIZE)[GYRO_BIAS:ACCEL_BIAS]])
            if flow:
                h = np.vstack([h, _flow_rows(state, start, 1.0 / dt_s * turn, floor_m, model)])
            yield h, expm(f * dt_s)

    return observability_of(system(), tolerance)
