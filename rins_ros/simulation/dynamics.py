"""The attitude and thrust with which a quadrotor under drag flies a path (differential flatness)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.maths.vectors import Array
from rins_ros.simulation.paths import Path, ease

_H_S = 2e-3  # for central differences


class Motion(NamedTuple):
    """The true motion, one row per instant."""

    position_m: Array
    rotation: Array  # body to world
    velocity_body_m_s: Array
    rate_body_rad_s: Array
    force_body_m_s2: Array  # specific force
    thrust_m_s2: Array


def _attitude(
    path: Path, t_s: Array, drag_per_s: Sequence[float], wind: Path | None, carried_s: Sequence[float]
) -> tuple[Array, Array, Array]:
    before, now, after = path(t_s - _H_S), path(t_s), path(t_s + _H_S)
    velocity = (after - before)[:, :3] / (2.0 * _H_S)
    force = (after - 2.0 * now + before)[:, :3] / _H_S**2 + [0.0, 0.0, GRAVITY]
    # Thrust has no part along body x or y, so each of those axes is across force + k v.
    left = np.column_stack([-np.sin(now[:, 3]), np.cos(now[:, 3]), np.zeros(len(t_s))])
    air = velocity - wind(t_s)[:, :3] if wind else velocity
    # A hand holds the vehicle about level, whatever the force.
    in_hand = (ease(t_s, carried_s[0] - 1.0, 1.0) - ease(t_s, carried_s[1], 1.0))[:, None] * (
        carried_s[1] > carried_s[0]
    )
    held = GRAVITY * np.column_stack(
        [0.12 * velocity[:, 1], 0.1 * velocity[:, 0] + 0.15 * velocity[:, 2], np.ones(len(t_s))]
    )
    for_x, for_y = ((1.0 - in_hand) * (force + k * air) + in_hand * held for k in drag_per_s[:2])
    x = np.cross(left, for_x)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = np.cross(for_y, x)
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    return np.stack([x, y, np.cross(x, y)], axis=2), velocity, force


def fly(
    path: Path,
    t_s: Array,
    drag_per_s: Sequence[float],
    wind: Path | None = None,
    carried_s: Sequence[float] = (0.0, 0.0),
) -> Motion:
    rotation, velocity, force = _attitude(path, t_s, drag_per_s, wind, carried_s)
    before, after = (_attitude(path, t_s + shift, drag_per_s, wind, carried_s)[0] for shift in (-_H_S, _H_S))
    turn = before.transpose(0, 2, 1) @ after
    rate = (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / (4.0 * _H_S)
    velocity_body, force_body = (np.einsum("nji,nj->ni", rotation, world) for world in (velocity, force))
    updraught = (rotation[:, :, 2] * wind(t_s)[:, :3]).sum(axis=1) if wind else 0.0
    thrust = force_body[:, 2] + drag_per_s[2] * (velocity_body[:, 2] - updraught)
    return Motion(path(t_s)[:, :3], rotation, velocity_body, rate, force_body, thrust)


def poses(motion: Motion) -> Array:
    """Rows of x, y, z, qx, qy, qz, qw."""
    return np.column_stack([motion.position_m, Rotation.from_matrix(motion.rotation).as_quat()])
