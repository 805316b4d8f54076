"""The magnetometer: its heading alone, or the whole vector."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, Model, Work
from rins_ros.estimation.filter.update import Outcome, fuse, fuse_along, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.rotations import exp, rotation_from_rpy, wrapped
from rins_ros.estimation.maths.vectors import EYE, ZERO, Array, Mat3, Vec3, cross, mat, norm, put, trace, unit
from rins_ros.estimation.sensors.sensor import Observation, Reading, Sensor, checked, forgive, heavy_tailed, ignored
from rins_ros.settings import Settings

_SPIN_UP_S = 5.0
UNKNOWN_OFFSET_RAD = math.pi  # the first reading then sets the offset, which is how a field is learned
_MOST_TILT_RAD, _DEVIATION_RAD = 0.1, 0.18
_MISFIT_SAMPLES, _BENT_SAMPLES = 86.0, 300.0  # for how many readings such an error lasts
_DECADE = math.log(10.0)  # units of a field differ by powers of ten
_UNBENT = 0.02  # the change of strength and dip that noise and tilt errors explain


@kernel
def field_model(state: Array, rotation: Mat3, field_world: Vec3, axis: int) -> tuple[float, Array]:
    """One axis of the magnetometer, `Rᵀμ`, as in the thesis."""
    field_body = rotation.T @ field_world
    h = np.zeros(len(state))
    put(h, ATT, cross(EYE[axis], field_body))
    return field_body[axis], h


@kernel
def heading_model(state: Array, rotation: Mat3, field_body: Vec3, model: Model) -> tuple[float, Array]:
    """The heading of the measured field once it is turned into the world, less its offset."""
    x, y, z = rotation @ field_body
    level = max(x * x + y * y, 1e-12)
    h = np.zeros(len(state))
    put(h, ATT, rotation.T @ Vec3(-x * z / level, -y * z / level, 1.0))
    h[model.at.mag_offset] = -1.0
    # Iron on the vehicle bends the field by a compass's deviation, which goes once round with the heading.
    iron, azimuth = model.at.mag_deviation, math.atan2(field_body.y, field_body.x)
    h[iron], h[iron + 1] = -math.cos(azimuth), -math.sin(azimuth)
    return math.atan2(y, x) - state[model.at.mag_offset] + h[iron] * state[iron] + h[iron + 1] * state[iron + 1], h


@kernel
def _field_is_disturbed(memory: Array, field_world: Vec3, model: Model) -> bool:
    """Compare strength and dip with their slow averages, which follow a lasting change."""
    at, log_strength = model.at, math.log(norm(field_world))
    dip = math.atan2(field_world.z, math.hypot(field_world.x, field_world.y))
    leap = log_strength - float(memory[at.mag_log_strength])
    if not abs(leap) < 2.0:
        unit_change = _DECADE * math.floor(leap / _DECADE + 0.5)
        if abs(leap) < 100.0 and abs(leap - unit_change) < 0.15:
            memory[at.mag_log_strength] += unit_change
        else:  # the first reading, or another field
            memory[at.mag_log_strength], memory[at.mag_dip] = log_strength, dip
    strength_change, dip_change = log_strength - memory[at.mag_log_strength], dip - memory[at.mag_dip]
    disturbed = abs(strength_change) > 0.15 or abs(dip_change) > 0.15
    gain = 0.003 if disturbed else 0.012
    memory[at.mag_log_strength] += gain * strength_change
    memory[at.mag_dip] += gain * dip_change
    # What bends the field's strength and dip bends its heading as much, and there the filter cannot see it.
    memory[at.mag_bent] += 0.05 * (strength_change - memory[at.mag_bent])
    memory[at.mag_bent + 1] += 0.05 * (dip_change - memory[at.mag_bent + 1])
    bent = memory[at.mag_bent] ** 2 + memory[at.mag_bent + 1] ** 2
    memory[at.mag_unrest] = max(0.998 * memory[at.mag_unrest], min(bent, 0.1**2))
    return bool(disturbed)


@kernel
def fuse_heading(work: Work, seen: Observation, field_body: Vec3, model: Model) -> Outcome:
    at, rotation = model.at, mat(work.rotation)
    if work.memory[at.mag_is_doubted]:  # as after a restart
        work.memory[at.mag_is_doubted] = 0.0
        reopen(work, at.mag_offset, UNKNOWN_OFFSET_RAD**2)
    heading, h = heading_model(work.state, rotation, field_body, model)
    residual = wrapped(math.atan2(seen.reference.y, seen.reference.x) - heading)
    field_world = rotation @ field_body
    level = (field_world.x**2 + field_world.y**2) / (field_body @ field_body)
    tilt = mat(work.covariance, ATT, ATT)
    if trace(tilt) - tilt @ rotation.z @ rotation.z > _MOST_TILT_RAD**2:  # the heading of a field needs the vertical
        return ignored(residual)
    if _field_is_disturbed(work.memory, field_world, model):
        if 0.0 < work.memory[at.moving_s] < _SPIN_UP_S:  # the motors' current: that is the field from now on
            work.memory[at.mag_log_strength] = -1e3
            for i in (at.mag_offset, at.mag_deviation, at.mag_deviation + 1):
                reopen(work, i, 0.5**2)
        return ignored(residual)
    if level < 0.01:
        return ignored(residual)

    # A disturbance that goes unnoticed must not tilt the estimate, nor teach it biases that would.
    allowed = np.zeros((5, len(work.correction)))
    put(allowed[0], ATT, rotation.z)
    put(allowed[1], GYRO_BIAS, rotation.z)
    allowed[2, at.mag_offset] = allowed[3, at.mag_deviation] = allowed[4, at.mag_deviation + 1] = 1.0
    # A lasting misfit is one error seen again and again, so it counts for many samples.
    variance = seen.variance / level + _MISFIT_SAMPLES * work.memory[at.mag_misfit] ** 2
    variance += _BENT_SAMPLES * max(work.memory[at.mag_unrest] - _UNBENT**2, 0.0) / level
    outcome = fuse_along(work, h, residual, heavy_tailed(variance, 4.0, model), allowed)
    bound = 3.0 * math.sqrt(variance)
    work.memory[at.mag_misfit] += 0.01 * (min(max(outcome.innovation, -bound), bound) - work.memory[at.mag_misfit])
    forgive(work, at.mag_offset, at.mag_rejections, outcome, 100.0)
    return outcome


@kernel
def fuse_field(work: Work, seen: Observation, model: Model) -> Outcome:
    """For the whole vector, as the thesis has it, the outcome is that of the worst axis."""
    field_body = exp(-seen.age_s * seen.rate) @ seen.value
    if model.mag.heading_only:
        return fuse_heading(work, seen, field_body, model)
    worst = ignored(0.0)
    for axis in range(3):
        expected, h = field_model(work.state, mat(work.rotation), seen.reference, axis)
        outcome = fuse(work, h, unit(field_body)[axis] - expected, heavy_tailed(seen.variance, 1.0, model))
        if abs(outcome.innovation) >= abs(worst.innovation):
            worst = outcome
    return worst


class Magnetometer(Sensor):
    name, title, observes = "mag", "magnetometer", "heading"
    fuse = fuse_field

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._to_body = rotation_from_rpy(*settings["mag.rotation"]) @ mat(
            np.reshape(settings["mag.soft_iron"], (3, 3))
        )
        self._hard_iron = Vec3(*settings["mag.hard_iron"])
        self._heading_only = settings["mag.fusion"] == "heading"
        self._field_world = EYE.x if self._heading_only else ZERO
        self.learn_field(settings["mag.field"])

    def learn_field(self, field_world: Sequence[float] | None) -> None:
        if field_world:
            self._field_world = 1.0 / math.hypot(*field_world) * Vec3(*field_world)

    def declare(self) -> Declaration:
        settings = self.settings
        sigma = settings["mag.offset_sigma"] if settings["mag.field"] else UNKNOWN_OFFSET_RAD
        offset = Block(
            "mag_offset", 1, sigma, settings["mag.offset_walk"], estimated=self.enabled and self._heading_only
        )
        deviation = Block(
            "mag_deviation", 2, 0.0 if settings["mag.field"] else _DEVIATION_RAD, estimated=offset.estimated
        )
        memory = [
            Memory("mag_log_strength", start=-1e3),
            Memory("mag_bent", 2),
            *map(Memory, ("mag_dip", "mag_misfit", "mag_unrest", "mag_rejections", "mag_is_doubted")),
        ]
        return Declaration([offset, deviation], memory, {"heading_only": self._heading_only}, 3)

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        checked(math.hypot(*values), 1e-15, 1e15)
        field_body = self._to_body @ (Vec3(*map(float, values)) - self._hard_iron)
        checked(norm(field_body), 1e-15, math.inf)
        return Reading(stamp_ns, self.name, "", self.settings["mag.sigma"] ** 2, field_body, self._field_world)
