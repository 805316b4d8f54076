"""The barometer: height, with an offset that drifts and a draught that passes."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rins_ros.estimation.filter.adapter import Span, adapt, adapt_white, adapted, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.state import ATT, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Outcome, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, cross, mat, put, vec
from rins_ros.estimation.sensors.sensor import (
    WILD_HEIGHT_M2,
    Observation,
    Reading,
    Sensor,
    checked,
    has_stepped,
    heavy_tailed,
)

_LEAST_NOISE_M = 0.15  # a filtered barometer looks quieter than it is
_LEAST_DRAUGHT_M, _DRAUGHT_M, _MOST_ERROR_M = 0.02, 0.1, 2.0  # in still air, indoors, and beside a fan
_DRAUGHT_S = 2.0  # for how long moving air changes the pressure
_PATIENCE_S = 3.0  # a change that lasts longer is a door, and no draught
_SPIN_UP_S = 0.3  # in which the alternative without a step has joined
_SCALE_HEIGHT_M = 8434.5  # of air at 15 °C; indoors the error of that is centimetres
_UNKNOWN_OFFSET_M = 30.0  # the first reading sets it
_LEAST_PA, _MOST_PA = 30e3, 120e3  # above the highest mountain, and down the deepest mine


@kernel
def altitude_model(state: Array, rotation: Mat3, age_s: float, offset_at: int) -> tuple[float, Array]:
    """The body's height in the world `age_s` ago, plus a sensor's offset."""
    up, v = rotation.z, vec(state, VEL)
    h = zeros(len(state))
    h[POS + 2] = h[offset_at] = 1.0
    put(h, VEL, -age_s * up)
    put(h, ATT, -age_s * cross(v, up))
    return state[POS + 2] - age_s * (up @ v) + state[offset_at], h


@kernel
def pressure_model(state: Array, rotation: Mat3, age_s: float, model: Model) -> tuple[float, Array]:
    height_m, h = altitude_model(state, rotation, age_s, model.at.pressure_offset)
    h[model.at.pressure_draught] = 1.0
    return height_m + state[model.at.pressure_draught], h


@kernel
def drift_pressure(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """On many vehicles the rotors change the pressure at the sensor as they lift off."""
    memory, at, tuning = work.memory, model.at, model.tuning
    if at.pressure_offset >= len(work.correction):
        return
    walk_psd[at.pressure_draught] = 2.0 * memory[at.pressure_draught_m] ** 2 / _DRAUGHT_S
    if not memory[at.pressure_is_steady] and memory[at.moving_s] > _SPIN_UP_S:
        to_come = math.exp(-memory[at.moving_s] / tuning.pressure_step_s)
        walk_psd[at.pressure_offset] += tuning.pressure_step_m**2 / tuning.pressure_step_s * to_come
        work.state[at.pressure_offset] += tuning.pressure_rise_m * step.dt_s / tuning.pressure_step_s * to_come


@kernel
def fuse_pressure(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at = work.memory, model.at
    expected, h = pressure_model(work.state, mat(work.rotation), seen.age_s, model)
    noise = heavy_tailed(memory[at.pressure_white_m] ** 2, WILD_HEIGHT_M2, model)
    outcome = fuse(work, h, seen.value.x - expected, noise)
    if has_stepped(memory, at.pressure_rejected_s, outcome.good_probability < 0.5, _PATIENCE_S, model):
        reopen(work, at.pressure_offset, outcome.innovation**2)
    if model.core.robust:
        span = Span(model.pressure.least_noise_m, math.sqrt(seen.variance), _MOST_ERROR_M)
        adapt_white(memory, at.pressure_white_m, at.pressure_white_m_window, outcome, span)
        span, value = Span(_LEAST_DRAUGHT_M, _DRAUGHT_M, _MOST_ERROR_M), Vec3(normalised(outcome), 0.0, 0.0)
        adapt(memory, at.pressure_draught_m, at.pressure_draught_m_window, value, 1.0, span, model)
    return outcome


class Barometer(Sensor):
    name, title = "pressure", "barometer"
    fuse, drift = fuse_pressure, drift_pressure
    first_pa: float | None = None  # the offset counts from it
    unit_pa = 1.0  # of the newest sample

    def declare(self) -> Declaration:
        settings, sigma_m, used = self.settings, self.settings["pressure.sigma"], self.enabled
        blocks = [
            Block("pressure_offset", 1, _UNKNOWN_OFFSET_M, settings["pressure.offset_walk"], estimated=used),
            Block("pressure_draught", 1, _LEAST_DRAUGHT_M, fade_per_s=1.0 / _DRAUGHT_S, estimated=used),
        ]
        memory = [
            *adapted("pressure_white_m", sigma_m, white=True),
            *adapted("pressure_draught_m", _DRAUGHT_M),
            Memory("pressure_rejected_s"),
            Memory("pressure_is_steady", lasting=True),  # it does not step at take-off
        ]
        least_m = sigma_m if settings.is_set("pressure.sigma") else _LEAST_NOISE_M
        return Declaration(blocks, memory, {"least_noise_m": least_m}, 1, [Mode("pressure_offset", Growth.DRIFT, 0.1)])

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        # Through mavros it may come in hPa, or a hundred times too large. The three spans lie far apart.
        unit_pa = next((unit for unit in (100.0, 0.01) if _LEAST_PA <= unit * values[0] <= _MOST_PA), 1.0)
        pressure_pa, self.unit_pa = checked(unit_pa * values[0], _LEAST_PA, _MOST_PA), unit_pa
        self.first_pa = self.first_pa or pressure_pa
        height_m = _SCALE_HEIGHT_M * math.log(self.first_pa / pressure_pa)
        return Reading(stamp_ns, self.name, "", self.settings["pressure.sigma"] ** 2, (height_m, 0.0, 0.0))
