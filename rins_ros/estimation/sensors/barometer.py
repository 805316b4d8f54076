"""The barometer: height, with an offset that drifts and a draught that passes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.learning import clipped, persistence, towards_jitter
from rins_ros.estimation.filter.state import ATT, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Outcome, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, cross, mat, put, vec
from rins_ros.estimation.sensors.sensor import Observation, Reading, Sensor, checked, forgive, heavy_tailed

_LEAST_NOISE_M = 0.15  # a filtered barometer looks quieter than it is
_SCALE_HEIGHT_M = 8434.5  # of air at 15 °C; indoors the error of that is centimetres
STEP_S, _STEP_WALK = 5.5, 0.95  # the step at take-off, as a walk in m/√s
_ROUGH_S, _ROUGH_WALK = 8.0, 0.26  # a barometer that steps then goes on settling
# Moving air: how long its error lasts, its size on a barometer that steps, and its size for each (m/s)² of speed.
_DRAUGHT_S, _ROUGH_DRAUGHT_M, _DYNAMIC_S2_M = 2.0, 0.5, 0.03
_TO_OFFSET, _TO_DRAUGHT = 0.003, 0.02  # variance that a lasting misfit adds with each sample, over the noise's


@kernel
def altitude_model(state: Array, rotation: Mat3, age_s: float, offset_at: int) -> tuple[float, Array]:
    """The body's height in the world `age_s` ago, plus a sensor's offset."""
    up, v = rotation.z, vec(state, VEL)
    h = np.zeros(len(state))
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
    """Rotors change the pressure at the sensor as they start and stop, and near the ground."""
    memory, at = work.memory, model.at
    if at.pressure_offset >= len(work.correction):
        return
    memory[at.pressure_loose_s] -= step.dt_s
    if not (step.resting or step.flying) and memory[at.moving_s] > STEP_S:  # a landing
        memory[at.pressure_loose_s] = 2.0
    walk_psd[at.pressure_offset] += (
        memory[at.pressure_is_rough] * step.flying * _ROUGH_WALK**2 * math.exp(-memory[at.moving_s] / _ROUGH_S)
    )
    v = vec(work.state, VEL)
    draught_m2 = memory[at.pressure_is_rough] * step.flying * _ROUGH_DRAUGHT_M**2 + (_DYNAMIC_S2_M * (v @ v)) ** 2
    walk_psd[at.pressure_draught] = 2.0 * draught_m2 / _DRAUGHT_S
    if step.resting:
        memory[at.pressure_loose_s] = memory[at.pressure_is_rough] * STEP_S
    elif memory[at.pressure_loose_s] > 0.0:
        walk_psd[at.pressure_offset] += _STEP_WALK**2


@kernel
def fuse_pressure(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at = work.memory, model.at
    expected, h = pressure_model(work.state, mat(work.rotation), seen.age_s, model)
    sigma_m = math.sqrt(seen.variance) * math.exp(memory[at.pressure_log_noise])
    outcome = fuse(work, h, seen.value.x - expected, heavy_tailed(sigma_m**2, 10.0**2, model))
    forgive(work, at.pressure_offset, at.pressure_rejections, outcome, 6.0)
    # What the barometer did in the last seconds of a rest may have been a climb too gentle to notice.
    count = memory[at.pressure_count] = memory[at.pressure_count] + 1.0 if memory[at.resting] else 0.0
    for at_mean, span in ((at.pressure_recent_m, 10.0), (at.pressure_earlier_m, 150.0)):
        memory[at_mean] += (seen.value.x - memory[at_mean]) / clipped(count, 1.0, span)
    if model.core.robust:
        last, memory[at.pressure_last] = memory[at.pressure_last], outcome.innovation
        log_noise = memory[at.pressure_log_noise] + 0.03 * towards_jitter(outcome.innovation - last, sigma_m)
        memory[at.pressure_log_noise] = clipped(log_noise, model.pressure.least_log_noise, 2.0)
        # A misfit that lasts is mostly a draught, and in part a door or the weather, which the offset must take up.
        misfit = persistence(memory, at.pressure_misfit, clipped(outcome.innovation / outcome.sigma, -3.0, 3.0), 0.93)
        extra = clipped(misfit - 4.0, 0.0, 30.0)
        memory[at.pressure_unrest] += 0.005 * (extra - memory[at.pressure_unrest])
        if extra > 2.0 and 0.0 < memory[at.moving_s] < 2.0 * STEP_S and not memory[at.pressure_is_rough]:  # a late step
            memory[at.pressure_is_rough], memory[at.pressure_loose_s] = 1.0, 2.0
        unrest_m2 = sigma_m**2 * (extra + 3.0 * memory[at.pressure_unrest])
        reopen(work, at.pressure_offset, _TO_OFFSET * unrest_m2)
        reopen(work, at.pressure_draught, _TO_DRAUGHT * unrest_m2)
    return Outcome(outcome.innovation, outcome.sigma, outcome.good_probability, outcome.log_likelihood)


class Barometer(Sensor):
    name, title = "pressure", "barometer"
    fuse, drift = fuse_pressure, drift_pressure
    first_pa: float | None = None  # the offset counts from it
    unit_pa = 1.0  # of the newest sample

    def declare(self) -> Declaration:
        settings = self.settings
        offset = Block("pressure_offset", 1, 30.0, settings["pressure.offset_walk"], estimated=self.enabled)
        draught = Block("pressure_draught", 1, 0.01, fade_per_s=1.0 / _DRAUGHT_S, estimated=self.enabled)
        names = ("rejections", "log_noise", "last", "misfit", "unrest", "loose_s", "recent_m", "earlier_m", "count")
        least = 0.0 if settings.is_set("pressure.sigma") else math.log(_LEAST_NOISE_M / settings["pressure.sigma"])
        return Declaration(
            [offset, draught],
            [*(Memory(f"pressure_{name}") for name in names), Memory("pressure_is_rough", lasting=True)],
            {"least_log_noise": least},
            1,
        )

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        # Through mavros it may come in hPa, or a hundred times too large. The three spans lie far apart.
        unit_pa = 100.0 if values[0] < 2e3 else 0.01 if values[0] > 2e6 else 1.0
        pressure_pa, self.unit_pa = checked(unit_pa * values[0], 30e3, 120e3), unit_pa
        self.first_pa = self.first_pa or pressure_pa
        height_m = _SCALE_HEIGHT_M * math.log(self.first_pa / pressure_pa)
        return Reading(stamp_ns, self.name, "", self.settings["pressure.sigma"] ** 2, (height_m, 0.0, 0.0))
