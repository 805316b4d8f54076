"""Whether the estimate hovers. It then sees nothing new, and a controller may be what holds it still."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.state import VEL, Model, Step, Work
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, norm, put, vec
from rins_ros.estimation.sensors.sensor import Sensor

_SWAY_S = 1.0  # a sway or a wobble cancels within this
_PAUSE_S = 10.0  # a pilot who pauses for longer may have handed over


@kernel
def hover_share(memory: Array, model: Model) -> float:
    """From 0 at rest or under way, to 1 for an estimate that stands still in the air."""
    if memory[model.at.moving_s] == 0.0:
        return 0.0
    return math.exp(-((memory[model.at.pace_m_s] / model.tuning.hover_m_s) ** 2))


@kernel
def is_hovering(memory: Array, model: Model) -> bool:
    return bool(memory[model.at.moving_s] > 0.0 and memory[model.at.pace_m_s] < model.tuning.hover_m_s)


@kernel
def follow_pace(work: Work, before: Vec3, step: Step, model: Model) -> float:
    """The recent peak of the speed. The memories are shared, so it is that of the hypotheses' mean."""
    memory, at = work.memory, model.at
    mean_m_s, own_m_s = vec(memory, at.mean_velocity_m_s), mat(work.rotation) @ vec(work.state, VEL)
    put(memory, at.mean_velocity_m_s, mean_m_s + min(step.dt_s / _SWAY_S, 1.0) * (own_m_s - mean_m_s))
    memory[at.pace_m_s] = max(norm(mean_m_s), memory[at.pace_m_s] * math.exp(-step.dt_s / _PAUSE_S))
    return 0.0


class Hover(Sensor):
    name = "hover"
    each_step = follow_pace

    def declare(self) -> Declaration:
        return Declaration(memory=[Memory("mean_velocity_m_s", 3, shared=True), Memory("pace_m_s", shared=True)])
