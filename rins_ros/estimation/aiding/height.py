"""The downward rangefinder and the barometer, each with an offset in the state."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation.aiding.common import AGE, REFERENCE, VALUE, VARIANCE, forgive, fuse_row, heavy_tailed, ignored
from rins_ros.estimation.algebra import Array, add_part, cross, dot, scaled, vector
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import ATT, HEIGHT_OFFSET, POS, VEL, Model, Work
from rins_ros.estimation.update import Outcome


@kernel
def altitude_model(state: Array, rotation: Array, age_s: float, offset_index: int) -> tuple[float, Array]:
    """The body's height in the world, plus a sensor's offset."""
    up, velocity = rotation[2], state[VEL : VEL + 3]
    h = np.zeros(len(state))
    h[POS + 2] = h[offset_index] = 1.0
    add_part(h, VEL, -age_s, up)
    add_part(h, ATT, -age_s, cross(velocity, up))
    return state[POS + 2] - age_s * dot(up, velocity) + state[offset_index], h


@kernel
def rangefinder_model(state: Array, rotation: Array, age_s: float, floor_m: float) -> tuple[float, Array]:
    """The distance to the floor along the body's −z."""
    altitude, by_altitude = altitude_model(state, rotation, age_s, HEIGHT_OFFSET)
    cosine = max(rotation[2, 2], 0.1)
    distance = (altitude - floor_m) / cosine
    h = scaled(1.0 / cosine, by_altitude)
    add_part(h, ATT, distance / cosine, vector(rotation[2, 1], -rotation[2, 0], 0.0))
    return distance, h


@kernel
def fuse_height(work: Work, reading: Array, offset_index: int, model: Model) -> Outcome:
    if offset_index == HEIGHT_OFFSET:
        expected, h = rangefinder_model(work.state, work.rotation, reading[AGE], reading[REFERENCE + 2])
        if work.rotation[2, 2] < 0.8:  # it may be looking at a wall
            return ignored(reading[VALUE] - expected)
    else:
        expected, h = altitude_model(work.state, work.rotation, reading[AGE], offset_index)
    outcome = fuse_row(work, h, reading[VALUE] - expected, heavy_tailed(reading[VARIANCE], 10.0**2, model))
    forgive(work, offset_index, outcome, 6.0)
    return outcome
