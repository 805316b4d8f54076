"""The magnetometer: its heading alone, or the whole vector."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.adapter import Span, adapt, adapted, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, Model, Step, Work
from rins_ros.estimation.filter.update import Outcome, fuse, fuse_along, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.rotations import exp, rotation_from_rpy, wrapped, yaw_of
from rins_ros.estimation.maths.scratch import zero_matrix, zeros
from rins_ros.estimation.maths.vectors import EYE, ZERO, Array, Mat3, Vec3, cross, mat, norm, put, trace, unit, vec
from rins_ros.estimation.sensors.sensor import (
    Observation,
    Reading,
    Sensor,
    checked,
    has_stepped,
    heavy_tailed,
    ignored,
    without_evidence,
)
from rins_ros.settings import Settings

UNKNOWN_OFFSET_RAD = math.pi  # the first reading then sets the offset, which is how a field is learned
_MOST_TILT_RAD = 0.1  # of doubt; the heading of a field needs the vertical
_LEAST_LEVEL = 0.1  # share of the field; a steeper one has no heading
_LEAST_COS2_PITCH = 0.1  # a nose that points straight up has no yaw
_DEVIATION_RAD = 0.2  # of an uncalibrated compass
_LEAST_DISTURBANCE_RAD, _DISTURBANCE_RAD, _MOST_DISTURBANCE_RAD = 0.005, 0.02, 1.0  # outdoors, indoors, beside steel
_CLEAN_RAD = 0.05  # noise and errors of tilt look like this much disturbance, and move no offset
_WILD_RAD = 2.0  # any heading
_DISTURBED = 0.22  # the change of log strength or dip that noise and tilt errors do not explain
_DISTURBANCE_S = 5.0  # in which a vehicle passes what bends the field
_PATIENCE_S = 4.0  # a disturbance that lasts so long is the field from now on
_USUAL_S, _RECENT_S = 10.0, 1.0  # over which strength and dip are averaged
_DECADE = math.log(10.0)  # units of a field differ by powers of ten


@kernel
def field_model(state: Array, rotation: Mat3, field_world: Vec3, axis: int) -> tuple[float, Array]:
    """One axis of the magnetometer, `Rᵀμ`, as in the thesis."""
    field_body = rotation.T @ field_world
    h = zeros(len(state))
    put(h, ATT, cross(EYE[axis], field_body))
    return field_body[axis], h


@kernel
def heading_model(state: Array, rotation: Mat3, field_body: Vec3, model: Model) -> tuple[float, Array]:
    """The heading of the measured field once it is turned into the world, less its errors."""
    x, y, z = rotation @ field_body
    level = max(x * x + y * y, 1e-12)
    offset, disturbance, iron = model.at.mag_offset, model.at.mag_disturbance, model.at.mag_deviation
    # Iron on the vehicle bends the field by a compass's deviation, which goes once round with the heading.
    # That is the estimate's heading: with the reading's, a deviation would be learned that cancels its noise.
    magnetic_yaw_rad = yaw_of(rotation) - state[offset]
    cos, sin = math.cos(magnetic_yaw_rad), math.sin(magnetic_yaw_rad)
    deviation, slope = state[iron] * cos + state[iron + 1] * sin, state[iron + 1] * cos - state[iron] * sin
    _, up_y, up_z = rotation.z
    yaw_by_turn = 1.0 / max(up_y * up_y + up_z * up_z, _LEAST_COS2_PITCH) * Vec3(0.0, up_y, up_z)
    h = zeros(len(state))
    put(h, ATT, rotation.T @ Vec3(-x * z / level, -y * z / level, 1.0) - slope * yaw_by_turn)
    h[offset], h[disturbance], h[iron], h[iron + 1] = slope - 1.0, -1.0, -cos, -sin
    return math.atan2(y, x) - state[offset] - state[disturbance] - deviation, h


@kernel
def drift_field(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """What bends the field's strength and dip bends its heading as much, even where the filter cannot see that."""
    at = model.at
    if at.mag_disturbance < len(work.correction):
        variance = max(work.memory[at.mag_disturbance_rad] ** 2, work.memory[at.mag_bent_rad2])
        walk_psd[at.mag_disturbance] = 2.0 * variance * model.fade_per_s[at.mag_disturbance]
        walk_psd[at.mag_offset] += max(variance - _CLEAN_RAD**2, 0.0) * model.tuning.lasting_share**2


@kernel
def _field_change(memory: Array, field_world: Vec3, level: float, model: Model) -> float:
    """How far log strength and dip are from their usual values, which follow slowly."""
    at, now_s = model.at, memory[model.at.clock_s]
    dt_s, memory[at.mag_heard_s] = min(now_s - memory[at.mag_heard_s], _RECENT_S), now_s
    seen = Vec3(math.log(norm(field_world)), math.acos(min(level, 1.0)), 0.0)
    if not memory[at.mag_is_known]:
        memory[at.mag_is_known] = 1.0
        put(memory, at.mag_usual, seen)
    change = seen - vec(memory, at.mag_usual)
    change = Vec3(change.x - _DECADE * math.floor(change.x / _DECADE + 0.5), change.y, 0.0)
    if norm(change) < _DISTURBED:
        put(memory, at.mag_usual, vec(memory, at.mag_usual) + dt_s / min(now_s + dt_s, _USUAL_S) * change)
        recent = vec(memory, at.mag_recent) + dt_s / _RECENT_S * (change - vec(memory, at.mag_recent))
        put(memory, at.mag_recent, recent)
        memory[at.mag_bent_rad2] = max(recent @ recent / level**2, (1.0 - dt_s / _USUAL_S) * memory[at.mag_bent_rad2])
    return norm(change)


@kernel
def _fuse_yaw(work: Work, h: Array, residual: float, variance: float, model: Model) -> Outcome:
    """A disturbance that goes unnoticed must not tilt the estimate, nor teach it biases that would."""
    at, up = model.at, mat(work.rotation).z
    allowed = zero_matrix(6, len(work.correction))
    put(allowed[0], ATT, up)
    put(allowed[1], GYRO_BIAS, up)
    allowed[2, at.mag_offset] = allowed[3, at.mag_disturbance] = 1.0
    allowed[4, at.mag_deviation] = allowed[5, at.mag_deviation + 1] = 1.0
    outcome = fuse_along(work, h, residual, heavy_tailed(variance, _WILD_RAD**2, model), allowed)
    span = Span(_LEAST_DISTURBANCE_RAD, _DISTURBANCE_RAD, _MOST_DISTURBANCE_RAD)
    value, weight = Vec3(normalised(outcome), 0.0, 0.0), outcome.good_probability
    adapt(work.memory, at.mag_disturbance_rad, at.mag_disturbance_rad_window, weight * value, weight**2, span, model)
    return without_evidence(outcome)


@kernel
def fuse_heading(work: Work, seen: Observation, field_body: Vec3, model: Model) -> Outcome:
    memory, at, rotation = work.memory, model.at, mat(work.rotation)
    field_world, tilt = rotation @ field_body, mat(work.covariance, ATT, ATT)
    reference_rad = math.atan2(seen.reference.y, seen.reference.x)
    if memory[at.mag_is_doubted]:  # as at first, or after a restart
        memory[at.mag_is_doubted] = 0.0
        reopen(work, at.mag_offset, UNKNOWN_OFFSET_RAD**2)
        # The deviation depends on the offset, so the model is linear only near this.
        work.state[at.mag_offset] = wrapped(math.atan2(field_world.y, field_world.x) - reference_rad)
    heading, h = heading_model(work.state, rotation, field_body, model)
    residual = wrapped(reference_rad - heading)
    level = math.hypot(field_world.x, field_world.y) / norm(field_world)
    if trace(tilt) - tilt @ rotation.z @ rotation.z > _MOST_TILT_RAD**2 or level < _LEAST_LEVEL:
        return ignored(residual)
    change, outcome = _field_change(memory, field_world, level, model), ignored(residual)
    if change < _DISTURBED:
        outcome = _fuse_yaw(work, h, residual, seen.variance / level**2, model)
    if has_stepped(memory, at.mag_rejected_s, outcome.good_probability < 0.5, _PATIENCE_S, model):
        memory[at.mag_is_known], memory[at.mag_is_doubted] = 0.0, 1.0
        for i in range(2):  # the motors' current, or iron that has come aboard
            reopen(work, at.mag_deviation + i, min(change / level, 1.0) ** 2)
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
    fuse, drift = fuse_field, drift_field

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
        disturbance = Block("mag_disturbance", 1, fade_per_s=1.0 / _DISTURBANCE_S, estimated=offset.estimated)
        memory = [
            *adapted("mag_disturbance_rad", _DISTURBANCE_RAD),
            *(Memory(name, 3) for name in ("mag_usual", "mag_recent")),
            *map(Memory, ("mag_bent_rad2", "mag_heard_s", "mag_rejected_s", "mag_is_known", "mag_is_doubted")),
        ]
        return Declaration([offset, deviation, disturbance], memory, {"heading_only": self._heading_only}, 3)

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        checked(math.hypot(*values), 1e-15, 1e15)
        field_body = self._to_body @ (Vec3(*map(float, values)) - self._hard_iron)
        checked(norm(field_body), 1e-15, math.inf)
        return Reading(stamp_ns, self.name, "", self.settings["mag.sigma"] ** 2, field_body, self._field_world)
