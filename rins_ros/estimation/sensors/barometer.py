"""The barometer: height, with an offset that drifts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.state import ATT, POS, VEL, Model, Work
from rins_ros.estimation.filter.update import Outcome, fuse
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Mat3, cross, mat, put, vec
from rins_ros.estimation.sensors.sensor import Observation, Reading, Sensor, checked, forgive, heavy_tailed

_SCALE_HEIGHT_M = 8434.5  # of air at 15 °C; indoors the error of that is centimetres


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
def fuse_pressure(work: Work, seen: Observation, model: Model) -> Outcome:
    expected, h = altitude_model(work.state, mat(work.rotation), seen.age_s, model.at.pressure_offset)
    outcome = fuse(work, h, seen.value.x - expected, heavy_tailed(seen.variance, 10.0**2, model))
    forgive(work, model.at.pressure_offset, model.at.pressure_rejections, outcome, 6.0)
    return outcome


class Barometer(Sensor):
    name, title = "pressure", "barometer"
    fuse = fuse_pressure
    _first_pa: float | None = None

    def declare(self) -> Declaration:
        offset = Block("pressure_offset", int(self.enabled), 30.0, self.settings["pressure.offset_walk"])
        return Declaration([offset], [Memory("pressure_rejections")])

    def read(self, stamp_ns: int, values: Sequence[float], source: str) -> Reading:
        pressure_pa = checked(values[0], 30e3, 120e3)
        self._first_pa = self._first_pa or pressure_pa
        height_m = _SCALE_HEIGHT_M * math.log(self._first_pa / pressure_pa)
        return Reading(stamp_ns, self.name, "", self.settings["pressure.sigma"] ** 2, (height_m, 0.0, 0.0))
