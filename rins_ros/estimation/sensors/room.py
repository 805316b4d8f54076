"""The volume: evidence of where the vehicle is, which the ranges can overrule."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.state import FAR_M, POS, Model, Step, Work
from rins_ros.estimation.filter.update import Wall, consider, moments, truncate
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, vec
from rins_ros.estimation.sensors.hover import hover_share
from rins_ros.estimation.sensors.sensor import Sensor
from rins_ros.estimation.sensors.surveys import surveyed_m
from rins_ros.settings import Settings

_SOFT_WALL_M, _WALL_PAUSE_S = 0.3, 1.0  # about a vehicle's size, and the time in which its position is news
_PLAIN_SIGMAS = 2.0
_THROUGH_FLOOR = 0.002  # the odds that it is lower than volume.min says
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
def is_floor_nearer(axis: int, to_m: tuple[float, float]) -> bool:
    return axis == 2 and -to_m[0] < to_m[1]


@kernel
def counts(state: Array, covariance: Array, memory: Array, axis: int, model: Model) -> bool:
    """Whether the walls of this axis do. Only the floor counts for a vehicle that has plainly left by another."""
    if is_floor_nearer(axis, to_walls_m(state, memory, axis, model)):
        return True
    if memory[model.at.may_leave]:
        return False
    for other in range(3):
        low_m, high_m = to_walls_m(state, memory, other, model)
        out_m = max(low_m, -high_m) - _SOFT_WALL_M
        if other != axis and out_m > 0.0 and out_m**2 > _PLAIN_SIGMAS**2 * covariance[POS + other, POS + other]:
            return False
    return True


@kernel
def wall_of(memory: Array, axis: int, low_m: float, high_m: float, softness_m: float, model: Model) -> Wall:
    """A vehicle may leave by a door or an open roof, but hardly through the floor.

    A controller that holds the estimate still knows no more than it does, so then the walls vouch for nothing.
    """
    escape = _THROUGH_FLOOR if is_floor_nearer(axis, (low_m, high_m)) else model.tuning.escape
    return Wall(softness_m**2, float(escape), hover_share(memory, model))


@kernel
def fuse_walls(work: Work, step: Step, model: Model) -> float:
    """Truncate at a wall only when the mean has left the volume. Returns the log likelihood.

    That brings the mean back, and the wall then rests, so it counts again only for news, such as a fall through
    the floor. It is soft, so that an estimate which slides along it does not lose its uncertainty.
    """
    log_mass, height_m = 0.0, work.correction[POS + 2]
    for axis in range(3):
        (low, high), pause = to_walls_m(work.state, work.memory, axis, model), model.at.wall_pause_s + axis
        work.memory[pause] -= step.dt_s
        is_news = work.memory[pause] < 0.0 or (axis == 2 and low - work.correction[POS + 2] > _SOFT_WALL_M)
        is_due = is_news and not low <= work.correction[POS + axis] <= high
        if is_due and counts(work.state, work.covariance, work.memory, axis, model):
            work.memory[pause], wall = _WALL_PAUSE_S, wall_of(work.memory, axis, low, high, _SOFT_WALL_M, model)
            offset = moments(work, model.at.range_offset)
            mass = truncate(work.covariance, work.correction, POS + axis, low, high, wall)
            log_mass += (1.0 - wall.doubt) * math.log(mass)  # what narrows nothing would count again and again
            consider(work, model.at.range_offset, offset, 0.0)  # a wall that pushes often would move it without end
    pushed_m = work.memory[model.at.pushed_m] + step.flying * (work.correction[POS + 2] - height_m)
    work.memory[model.at.pushed_m] = pushed_m * math.exp(-step.dt_s / model.tuning.evidence_s)
    return log_mass


class Room(Sensor):
    name = "room"
    settle = fuse_walls

    def declare(self) -> Declaration:
        low, high = volume_from(self.settings)
        return Declaration(
            memory=[Memory("wall_pause_s", 3), Memory("pushed_m"), Memory("may_leave", lasting=True)],
            constants={"low_m": low, "high_m": high},
        )
