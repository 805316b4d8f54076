"""The downward rangefinder, with an offset for its mounting and for what lies on the floor."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rins_ros.estimation.filter.adapter import Span, adapt_white, adapted
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import ATT, Model, Step, Work
from rins_ros.estimation.filter.update import Outcome, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import UP, ZERO, Array, Mat3, Vec3, cross, mat, put
from rins_ros.estimation.sensors.barometer import altitude_model
from rins_ros.estimation.sensors.sensor import (
    STEP_PATIENCE_S,
    WILD_HEIGHT_M2,
    Observation,
    Reading,
    Sensor,
    checked,
    has_stepped,
    heavy_tailed,
    ignored,
)

_OFFSET_WALK = 3e-3  # m/√s; no floor is quite level
_LEAST_COSINE = 0.8  # tilted further, it may be looking at a wall
_MOST_NOISE_M = 0.5  # as a sonar's over a carpet
_LONGEST_M = 200.0  # beyond any such sensor's reach


@kernel
def rangefinder_model(state: Array, rotation: Mat3, age_s: float, floor_m: float, model: Model) -> tuple[float, Array]:
    """The distance to the floor along the body's −z."""
    altitude, by_altitude = altitude_model(state, rotation, age_s, model.at.height_offset)
    cosine = max(rotation.z.z, 0.1)
    distance = (altitude - floor_m) / cosine
    h = zeros(len(state))
    put(h, ATT, distance / cosine * cross(rotation.z, UP))
    add_scaled(h, 1.0 / cosine, by_altitude)
    return distance, h


@kernel
def drift_floor(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """The further it flies, the likelier is another floor."""
    x, y, _ = mat(work.rotation) @ before
    work.memory[model.at.floor_way_m] += step.dt_s * math.hypot(x, y) * (not step.resting)


@kernel
def fuse_height(work: Work, seen: Observation, model: Model) -> Outcome:
    rotation = mat(work.rotation)
    expected, h = rangefinder_model(work.state, rotation, seen.age_s, seen.reference.z, model)
    if rotation.z.z < _LEAST_COSINE:
        return ignored(seen.value.x - expected)
    memory, at, sigma_m = work.memory, model.at, math.sqrt(seen.variance)
    memory[at.height_heard_s] = memory[at.clock_s]
    noise = heavy_tailed(max(memory[at.height_white_m], sigma_m) ** 2, WILD_HEIGHT_M2, model)
    outcome = fuse(work, h, seen.value.x - expected, noise)
    if model.core.robust:
        adapt_white(memory, at.height_white_m, at.height_white_m_window, outcome, Span(sigma_m, sigma_m, _MOST_NOISE_M))
    if has_stepped(work.memory, model.at.height_rejected_s, outcome.good_probability < 0.5, STEP_PATIENCE_S, model):
        reopen(work, model.at.height_offset, outcome.innovation**2)
    return outcome


class Rangefinder(Sensor):
    name, title, observes = "height", "rangefinder", "height"
    fuse, drift = fuse_height, drift_floor

    def declare(self) -> Declaration:
        used = self.enabled or self.settings["flow.enabled"]  # which looks at the same floor
        offset = Block("height_offset", 1, self.settings["height.offset_sigma"], _OFFSET_WALK, estimated=used)
        memory = [
            *adapted("height_white_m", self.settings["height.sigma"], white=True),
            Memory("height_rejected_s"),
            Memory("height_heard_s"),
            Memory("floor_way_m"),
        ]
        return Declaration([offset], memory, rarity=2, modes=[Mode("height_offset", Growth.DRIFT, 0.1)])

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        settings = self.settings
        if math.isinf(values[0]):  # how REP 117 says too near or too far
            raise Rejected("out_of_range")
        value = (checked(values[0], settings["height.min"], _LONGEST_M, single=True), 0.0, 0.0)
        return Reading(stamp_ns, self.name, "", settings["height.sigma"] ** 2, value, settings["volume.min"] or ZERO)
