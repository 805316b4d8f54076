"""The walls of the volume that the vehicle stays in."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.state import FAR_M, POS, Model, Step, Work
from rins_ros.estimation.filter.update import truncate
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors.sensor import Sensor
from rins_ros.settings import Settings

SOFT_WALL_M, WALL_PAUSE_S = 0.3, 1.0
# A vehicle on the floor may be a little outside a volume that was measured with a tape.
WALL_SLACK_M = 0.05


def volume_from(settings: Settings) -> Array:
    """The low and the high corner; a wall that is not set is far away."""
    corners = np.array([[-FAR_M] * 3, [FAR_M] * 3])
    for row, name in enumerate(("volume.min", "volume.max")):
        if settings["volume.enabled"] and settings[name]:
            corners[row] = settings[name]
    return corners


@kernel
def to_walls_m(state: Array, axis: int, model: Model) -> tuple[float, float]:
    """From the position to the low and the high wall of one axis."""
    at = state[POS + axis]
    return model.room.low_m[axis] - WALL_SLACK_M - at, model.room.high_m[axis] + WALL_SLACK_M - at


@kernel
def fuse_walls(work: Work, step: Step, model: Model) -> float:
    """Truncate at a wall only when the mean has left the volume. Returns the log of the mass inside.

    That brings the mean back, and the wall then rests, so it counts again only for news.
    It is soft, so that an estimate which slides along it does not lose its uncertainty.
    """
    log_mass = 0.0
    for axis in range(3):
        (low, high), pause = to_walls_m(work.state, axis, model), model.at.wall_pause_s + axis
        work.memory[pause] -= step.dt_s
        if work.memory[pause] < 0.0 and not low <= work.correction[POS + axis] <= high:
            work.memory[pause] = WALL_PAUSE_S
            log_mass += math.log(truncate(work.covariance, work.correction, POS + axis, low, high, SOFT_WALL_M**2))
    return log_mass


class Room(Sensor):
    name = "room"
    settle = fuse_walls

    def declare(self) -> Declaration:
        low, high = volume_from(self.settings)
        return Declaration(memory=[Memory("wall_pause_s", 3)], constants={"low_m": low, "high_m": high})
