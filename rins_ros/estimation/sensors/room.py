"""The volume: evidence of where the vehicle is, which the ranges can overrule."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.state import FAR_M, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Wall, truncate
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, norm, put, vec
from rins_ros.estimation.sensors.sensor import Sensor
from rins_ros.estimation.sensors.surveys import surveyed_m
from rins_ros.settings import Settings

_SOFT_WALL_M, _WALL_PAUSE_S = 0.3, 1.0  # about a vehicle's size, and the time in which its position is news
_THROUGH_FLOOR = 0.002  # the odds that it is lower than volume.min says
_PACE_S = 10.0  # a pilot who pauses for longer may have handed over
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
def to_walls_m(state: Array, memory: Array, axis: int, model: Model) -> tuple[float, float]:
    """From the position to the low and the high wall of one axis."""
    at = state[POS + axis]
    first = surveyed_m(memory, vec(model.room.low_m), model)[axis]
    second = surveyed_m(memory, vec(model.room.high_m), model)[axis]
    return min(first, second) - WALL_SLACK_M - at, max(first, second) + WALL_SLACK_M - at


@kernel
def wall_of(memory: Array, axis: int, low_m: float, high_m: float, softness_m: float, model: Model) -> Wall:
    """A vehicle may leave by a door or an open roof, but hardly through the floor.

    A controller that holds the estimate still knows no more than it does, so then the walls vouch for nothing.
    """
    escape = _THROUGH_FLOOR if axis == 2 and -low_m < high_m else model.tuning.escape
    held_share = math.exp(-((memory[model.at.pace_m_s] / model.tuning.held_m_s) ** 2))
    return Wall(softness_m**2, float(escape), held_share if memory[model.at.moving_s] > 0.0 else 0.0)


@kernel
def follow_pace(work: Work, before: Vec3, step: Step, model: Model) -> float:
    """The peak of late of the estimate's speed. The memories are shared, so it is that of the hypotheses' mean."""
    memory, at = work.memory, model.at
    mean_m_s, own_m_s = vec(memory, at.mean_velocity_m_s), mat(work.rotation) @ vec(work.state, VEL)
    put(memory, at.mean_velocity_m_s, mean_m_s + min(step.dt_s / _WALL_PAUSE_S, 1.0) * (own_m_s - mean_m_s))
    memory[at.pace_m_s] = max(norm(mean_m_s), memory[at.pace_m_s] * math.exp(-step.dt_s / _PACE_S))
    return 0.0


@kernel
def fuse_walls(work: Work, step: Step, model: Model) -> float:
    """Truncate at a wall only when the mean has left the volume. Returns the log likelihood.

    That brings the mean back, and the wall then rests, so it counts again only for news.
    It is soft, so that an estimate which slides along it does not lose its uncertainty.
    """
    log_mass = 0.0
    for axis in range(3):
        (low, high), pause = to_walls_m(work.state, work.memory, axis, model), model.at.wall_pause_s + axis
        work.memory[pause] -= step.dt_s
        if work.memory[pause] < 0.0 and not low <= work.correction[POS + axis] <= high:
            work.memory[pause] = _WALL_PAUSE_S
            wall = wall_of(work.memory, axis, low, high, _SOFT_WALL_M, model)
            log_mass += math.log(truncate(work.covariance, work.correction, POS + axis, low, high, wall))
    return log_mass


class Room(Sensor):
    name = "room"
    each_step, settle = follow_pace, fuse_walls

    def declare(self) -> Declaration:
        low, high = volume_from(self.settings)
        shared = Memory("mean_velocity_m_s", 3, shared=True), Memory("pace_m_s", shared=True)
        return Declaration(memory=[Memory("wall_pause_s", 3), *shared], constants={"low_m": low, "high_m": high})
