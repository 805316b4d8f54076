"""Rotor speeds or thrust. With thrust known, the accelerometer's z axis measures vertical drag, and so climb."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.learning import clipped, persistence
from rins_ros.estimation.filter.process import wind_of
from rins_ros.estimation.filter.state import ATT, GRAVITY, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, fuse, reopen
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Mat3, Vec3, mat, put, skew, vec
from rins_ros.estimation.sensors.sensor import Observation, Reading, Sensor, checked

_LONGEST_WINDOW_S = 0.6
_NOTED = Outcome(0.0, math.nan, 1.0, 0.0)
_FIRST_NOISE, _LEAST_NOISE = 0.15, 0.015  # m/s²/√Hz
_OFFSET_WALK, _SAG_PER_S = 0.001, 0.016
_DRAG_PER_S, _DRAG_SIGMA_PER_S = 0.4, 0.3


@kernel
def lift_model(state: Array, rotation: Mat3, thrust: float, lag_m_s: float, model: Model) -> tuple[float, Array]:
    """The accelerometer's z less gravity: `c₀ + c₁ (T − g) − k (v − Rᵀw)`. The mean velocity is `lag_m_s` ahead."""
    at, wind = model.at, rotation.T @ wind_of(state, model)
    k, climb = float(state[at.lift_drag]), state[VEL + 2] + lag_m_s - wind.z
    h = np.zeros(len(state))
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
    usable = step.flying and model.core.uses_drag and not (model.core.thesis or memory[at.drag_fails])
    memory[at.lift_sums] += step.dt_s if usable else 2.0 * _LONGEST_WINDOW_S
    sums = Vec3(step.accel_m_s2.z, 0.5 * (before.z + float(work.state[VEL + 2])), step.accel_psd.z)
    put(memory, at.lift_sums + 1, vec(memory, at.lift_sums + 1) + step.dt_s * sums)
    return 0.0


@kernel
def fuse_lift(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at = work.memory, model.at
    window_s = float(memory[at.lift_sums])
    if at.lift_offset >= len(work.correction):
        return _NOTED
    if seen.value.y != memory[at.lift_source]:  # of two inputs, the second waits until the first falls silent
        memory[at.lift_others] += 1.0
        if memory[at.lift_source] and memory[at.lift_others] < 10.0:
            return _NOTED
        memory[at.lift_source], memory[at.lift_scale] = seen.value.y, 0.0
    force, climb, accel_psd = 1.0 / max(window_s, 1e-9) * vec(memory, at.lift_sums + 1)
    memory[at.lift_others] = 0.0
    for i in range(4):
        memory[at.lift_sums + i] = 0.0
    if not (0.0 < window_s < _LONGEST_WINDOW_S and seen.value.x > 0.0 and force > 0.5 * GRAVITY):
        return _NOTED
    if not 0.4 < memory[at.lift_scale] * seen.value.x / force < 2.5:  # the first reading in flight, or a new unit
        memory[at.lift_scale] = force / seen.value.x
        reopen(work, at.lift_offset, 1.0)

    thrust = memory[at.lift_scale] * seen.value.x
    expected, h = lift_model(work.state, mat(work.rotation), thrust, climb - work.state[VEL + 2], model)
    if h[at.lift_drag] ** 2 < 4.0 * work.covariance[VEL + 2, VEL + 2]:  # a velocity error must not teach drag
        h[at.lift_drag] = 0.0
    noise = memory[at.lift_noise]
    # Commands and a sagging battery misfit for long, so the offset drifts with the noise.
    reopen(work, at.lift_offset, window_s * (_OFFSET_WALK**2 + (_SAG_PER_S * noise) ** 2))
    outcome = fuse(work, h, force - GRAVITY - expected, Noise((accel_psd + noise**2) / window_s, 0.0, 0.01, 3.0**2))
    sigmas = clipped(outcome.innovation / outcome.sigma, -3.0, 3.0)
    excess = min(persistence(memory, at.lift_misfit, sigmas, math.exp(-window_s / 1.5)), 10.0) - 1.0
    memory[at.lift_noise] = clipped(
        noise * math.exp(window_s * excess * (0.4 if excess > 0.0 else 0.3)), _LEAST_NOISE, 3.0
    )
    return Outcome(outcome.innovation, outcome.sigma, outcome.good_probability, 0.0)


class Rotors(Sensor):
    """A reading's value holds something in proportion to thrust, and which of the two inputs gave it."""

    name, title, spacing_s = "rotors", "rotor speed", 0.19
    fuse, drift, each_step = fuse_lift, drift_lift, gather_lift
    _newest, _usual, _least, _has_turned = (-(2**62), 0.0), 0.0, math.inf, False

    def declare(self) -> Declaration:
        used = (self.enabled or self.settings["thrust.enabled"]) and self.settings["filter.model"] == "blended"
        blocks = [
            Block("lift_offset", 1, 0.1, estimated=used),
            Block("lift_sag", 1, 0.008, 5e-5, estimated=used),  # m/s³
            Block("lift_gain", 1, 0.3, 1e-3, 1.0, estimated=used),
            Block("lift_drag", 1, _DRAG_SIGMA_PER_S, 1e-3, _DRAG_PER_S, estimated=used, lasting=True),
        ]
        names = ("lift_source", "lift_others", "lift_scale", "lift_misfit")
        return Declaration(
            blocks, [Memory("lift_sums", 4), Memory("lift_noise", start=_FIRST_NOISE), *map(Memory, names)], rarity=4
        )

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        thrust = checked(math.hypot(*values), 0.0, 1e9) ** 2
        self._newest = stamp_ns, thrust
        return Reading(stamp_ns, self.name, "", 0.0, (thrust, 1.0, 0.0))

    def power(self, now_ns: int, is_aloft: bool) -> float:
        """The thrust over its mean in flight, or NaN where that is not known."""
        stamp_ns, thrust = self._newest
        if abs(now_ns - stamp_ns) > 500_000_000:
            return math.nan
        if is_aloft and thrust > 0.0:
            self._usual += (0.05 if self._usual else 1.0) * (thrust - self._usual)
        # Commands such as pulse widths never come near zero, so only the span from the least counts.
        self._least = min(self._least, thrust)
        if thrust == 0.0:  # dead telemetry reads zero too, so rotors must once have turned
            return 0.0 if self._has_turned else math.nan
        self._has_turned = True
        span = self._usual - self._least
        return max((thrust - self._least) / span, 0.01) if span > 0.3 * self._usual > 0.0 else math.nan


class Thrust(Sensor):
    name, title, spacing_s = "thrust", "thrust", Rotors.spacing_s
    fuse = fuse_lift
    shares = Rotors.name

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        return Reading(stamp_ns, self.name, "", 0.0, (checked(abs(values[0]), 0.0, 1e18), 2.0, 0.0))
