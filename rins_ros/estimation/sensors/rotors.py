"""Rotor speeds or thrust. With thrust known, the accelerometer's z axis measures vertical drag, and so climb."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rins_ros.estimation.filter.adapter import Span, adapt, adapted, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.process import wind_of
from rins_ros.estimation.filter.state import ATT, GRAVITY, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Outcome, fuse, reopen, significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, mat, put, skew, vec
from rins_ros.estimation.sensors.sensor import (
    Observation,
    Reading,
    Sensor,
    checked,
    heavy_tailed,
    ignored,
    without_evidence,
)

_LONGEST_WINDOW_S = 0.6  # three readings
_NOTED = Outcome(0.0, math.nan, 1.0, 0.0)
_LEAST_NOISE, _NOISE, _MOST_NOISE = 0.015, 0.1, 3.0  # m/s²/√Hz: from rotor speeds, from commands, and in a hand
_WILD_M_S2 = 3.0  # a knock
_MOST_RATIO = 2.5  # of a reading's thrust to the measured force, or back; more is another unit
_SAG_PER_S = 0.016  # the offset's walk over the noise: commands and a sagging battery misfit for long
_DRAG_PER_S, _DRAG_SIGMA_PER_S = 0.4, 0.3  # about as much as sideways
_OFFSET_M_S2, _GAIN_SIGMA = 0.1, 0.3  # left once the first reading has set the scale
_SAG_M_S3, _SAG_WALK = 0.008, 5e-5  # 5% of the weight in a minute, which holds for a flight
_WALK = 1e-3  # per √s, so that no coefficient is ever taken for exact


@kernel
def lift_model(state: Array, rotation: Mat3, thrust: float, lag_m_s: float, model: Model) -> tuple[float, Array]:
    """The accelerometer's z less gravity: `c₀ + c₁ (T − g) − k (v − Rᵀw)`. The mean velocity is `lag_m_s` ahead."""
    at, wind = model.at, rotation.T @ wind_of(state, model)
    k, climb = float(state[at.lift_drag]), state[VEL + 2] + lag_m_s - wind.z
    h = zeros(len(state))
    h[at.lift_offset], h[at.lift_gain], h[at.lift_drag], h[VEL + 2] = 1.0, thrust - GRAVITY, -climb, -k
    put(h, ATT, k * skew(wind).z)
    h[at.wind], h[at.wind + 1] = k * rotation.x.z, k * rotation.y.z
    return state[at.lift_offset] + state[at.lift_gain] * (thrust - GRAVITY) - k * climb, h


@kernel
def drift_lift(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """As the battery sags, commands give steadily less thrust. That is too slow to show as a misfit."""
    at = model.at
    if step.flying and at.lift_sag < len(work.correction):
        work.state[at.lift_offset] += step.dt_s * work.state[at.lift_sag]
        transition[at.lift_offset, at.lift_sag] = step.dt_s


@kernel
def gather_lift(work: Work, before: Vec3, step: Step, model: Model) -> float:
    """Sum time, force, climb and the accelerometer's noise until the next reading."""
    memory, at = work.memory, model.at
    usable = step.flying and model.core.uses_drag and not model.core.thesis
    memory[at.lift_sums] += step.dt_s if usable else 2.0 * _LONGEST_WINDOW_S
    sums = Vec3(step.accel_m_s2.z, 0.5 * (before.z + float(work.state[VEL + 2])), step.accel_psd.z)
    put(memory, at.lift_sums + 1, vec(memory, at.lift_sums + 1) + step.dt_s * sums)
    return 0.0


@kernel
def fuse_lift(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at = work.memory, model.at
    if seen.value.x == 0.0:  # in flight, that is dead telemetry
        return ignored(0.0) if memory[at.moving_s] > 0.0 else _NOTED
    window_s = float(memory[at.lift_sums])
    force, climb, accel_psd = 1.0 / max(window_s, 1e-9) * vec(memory, at.lift_sums + 1)
    for i in range(4):
        memory[at.lift_sums + i] = 0.0
    if not (at.lift_offset < len(work.correction) and 0.0 < window_s < _LONGEST_WINDOW_S and force > 0.5 * GRAVITY):
        return _NOTED
    is_in_scale = 1.0 / _MOST_RATIO < memory[at.lift_scale] * seen.value.x / force < _MOST_RATIO
    if not is_in_scale or seen.value.y != memory[at.lift_source]:
        memory[at.lift_source], memory[at.lift_scale] = seen.value.y, force / seen.value.x
        reopen(work, at.lift_offset, 1.0)

    thrust, noise = memory[at.lift_scale] * seen.value.x, memory[at.lift_noise]
    expected, h = lift_model(work.state, mat(work.rotation), thrust, climb - work.state[VEL + 2], model)
    h[at.lift_drag] = significant(h[at.lift_drag], work.covariance[VEL + 2, VEL + 2])
    reopen(work, at.lift_offset, window_s * (_SAG_PER_S * noise) ** 2)
    variance = (accel_psd + noise**2) / window_s
    outcome = fuse(work, h, force - GRAVITY - expected, heavy_tailed(variance, _WILD_M_S2**2, model))
    span, value = Span(_LEAST_NOISE, _NOISE, _MOST_NOISE), Vec3(normalised(outcome), 0.0, 0.0)
    adapt(memory, at.lift_noise, at.lift_noise_window, value, 1.0, span, model)
    return without_evidence(outcome)


class Rotors(Sensor):
    """A reading's value holds something in proportion to thrust, and which of the two inputs gave it."""

    name, title, spacing_s, idles_at_zero = "rotors", "rotor speed", 0.19, True
    fuse, drift, each_step = fuse_lift, drift_lift, gather_lift

    def declare(self) -> Declaration:
        used = (self.enabled or self.settings["thrust.enabled"]) and self.settings["filter.model"] == "blended"
        blocks = [
            Block("lift_offset", 1, _OFFSET_M_S2, _WALK, estimated=used),
            Block("lift_sag", 1, _SAG_M_S3, _SAG_WALK, estimated=used),
            Block("lift_gain", 1, _GAIN_SIGMA, _WALK, mean=1.0, estimated=used),
            Block("lift_drag", 1, _DRAG_SIGMA_PER_S, _WALK, mean=_DRAG_PER_S, estimated=used, lasting=True),
        ]
        noise = adapted("lift_noise", _NOISE)
        return Declaration(
            blocks, [*noise, Memory("lift_sums", 4), Memory("lift_source"), Memory("lift_scale")], rarity=4
        )

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        return Reading(stamp_ns, self.name, "", 0.0, (checked(math.hypot(*values), 0.0, 1e9) ** 2, 1.0, 0.0))


class Thrust(Sensor):
    name, title, spacing_s, idles_at_zero = "thrust", "thrust", Rotors.spacing_s, True
    fuse = fuse_lift
    shares = Rotors.name

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        return Reading(stamp_ns, self.name, "", 0.0, (checked(abs(values[0]), 0.0, 1e18), 2.0, 0.0))
