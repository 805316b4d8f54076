"""Another source's odometry, as the way and the turn that it reports.

The state holds what the body has done that the source has not reported yet, in the body frame. So
the source's own frame drops out, and may drift or jump.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from rins_ros.estimation.filter.adapter import Span, adapt, adapted, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, fuse, significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled
from rins_ros.estimation.maths.rotations import exp, log, turn_of
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import Array, Vec3, cross, mat, norm, put, put_block, skew, vec
from rins_ros.estimation.sensors.sensor import (
    WILD_SHARE,
    Observation,
    Reading,
    Sensor,
    Value,
    checked,
    ignored,
    without_evidence,
)
from rins_ros.settings import Settings

_DROPOUT_S = 1.2  # longer than the slowest source's period
TURN_JITTER_RAD = 0.01
_JUMP_SIGMAS, _WILD = 6.0, 0.1  # a misfit that only a reset explains; and a lesser glitch, in m or rad
_LEAST_SPEED_M_S = 0.1  # a source drifts a little in a hover too
_MOST_DRIFT_FACTOR = 50.0  # a source that is worse than odometry.drift by so much says nothing
_SCALE_DRIFT = 0.02  # of its sigma, per √s, as a camera's scale changes with the scene
_TURN_DRIFT_RAD = 0.003  # per √m flown or √rad turned
_MODES = Mode("odometry_way", Growth.WORLD_DRIFT, 0.1), Mode("odometry_way", Growth.WORLD_SPEED, 1.0)


@kernel
def drift_psds(speed_m_s: Value, turning_rad_s: Value, factor: float, model: Model) -> tuple[Value, Value]:
    """Of the source's way and of its turn. Both grow with the way flown."""
    pace_m_s = factor**2 * (speed_m_s + _LEAST_SPEED_M_S)
    return model.odometry.drift_psd * pace_m_s, _TURN_DRIFT_RAD**2 * (pace_m_s + turning_rad_s)


@kernel
def drift_odometry(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """`ḋ = s v − ω × d` for the way, and `ψ̇ = ω · up` for the turn."""
    state, at, dt = work.state, model.at, step.dt_s
    work.memory[at.odometry_silent_s] += dt
    if work.memory[at.odometry_silent_s] > _DROPOUT_S or at.odometry_scale >= len(work.correction):
        return
    way, turn, v, up = at.odometry_way, at.odometry_turn, vec(state, VEL), mat(work.rotation).z
    rate, scale = step.gyro_rad_s - vec(state, GYRO_BIAS), float(state[at.odometry_scale])
    back, half = exp(-dt * rate), 0.5 * dt * scale
    earlier = back @ (vec(state, way) + half * before)
    put(state, way, earlier + half * v)
    put_block(transition, way, way, back)
    put_block(transition, way, VEL, half * back)
    put_block(transition, way, GYRO_BIAS, -dt * skew(earlier) @ exp(-0.5 * dt * rate))
    by_scale = 0.5 * dt * (back @ before + v)
    is_moving = significant(norm(v), work.covariance[VEL, VEL]) > 0.0
    way_psd, turn_psd = drift_psds(norm(v), norm(rate), work.memory[at.odometry_factor], model)
    for axis in range(3):
        add_scaled(transition[way + axis], half, transition[VEL + axis])
        transition[way + axis, at.odometry_scale] = by_scale[axis] * is_moving
        walk_psd[way + axis] = way_psd
    state[turn] += dt * (up @ rate)
    put(transition[turn], GYRO_BIAS, -dt * (exp(0.5 * dt * rate) @ up))
    put(transition[turn], ATT, dt * cross(rate, back.T @ up))
    walk_psd[turn] = turn_psd


@kernel
def _refer(work: Work, seen: Observation, behind_m: Vec3, behind_rad: float, model: Model) -> None:
    """Start counting afresh from this reading."""
    for k in range(4):
        i = model.at.odometry_way + k if k < 3 else model.at.odometry_turn
        for j in range(len(work.correction)):
            work.covariance[i, j] = work.covariance[j, i] = 0.0
        for row in range(len(work.signatures)):
            work.signatures[row, i] = 0.0
        work.covariance[i, i] = seen.variance if k < 3 else TURN_JITTER_RAD**2
        work.opened[i] += 1e4  # nothing of the past goes through it
        work.state[i], work.correction[i] = behind_m[k] if k < 3 else behind_rad, 0.0


@kernel
def way_model(state: Array, axis: int, age_s: float, model: Model) -> tuple[float, Array]:
    """One axis of the unreported way, as it was `age_s` ago."""
    at, h = model.at, zeros(len(state))
    scale = state[at.odometry_scale]
    h[at.odometry_way + axis], h[VEL + axis], h[at.odometry_scale] = 1.0, -age_s * scale, -age_s * state[VEL + axis]
    return state[at.odometry_way + axis] - age_s * scale * state[VEL + axis], h


@kernel
def fuse_odometry(work: Work, seen: Observation, model: Model) -> Outcome:
    state, memory, at = work.state, work.memory, model.at
    attitude, behind_rad = exp(seen.reference), seen.age_s * (mat(work.rotation).z @ seen.rate)
    behind_m = seen.age_s * float(state[at.odometry_scale]) * vec(state, VEL)
    way_m = exp(-seen.age_s * seen.rate) @ (attitude.T @ (seen.value - vec(memory, at.odometry_pose)))
    turn_rad = log(attitude @ exp(-vec(memory, at.odometry_pose + 3))).z
    put(memory, at.odometry_pose, seen.value)
    put(memory, at.odometry_pose + 3, seen.reference)
    was_silent, memory[at.odometry_silent_s] = memory[at.odometry_silent_s] > _DROPOUT_S, 0.0

    misfit_m, misfit_rad = (
        norm(way_m + behind_m - vec(state, at.odometry_way)),
        turn_rad + behind_rad - state[at.odometry_turn],
    )
    doubt_m2 = seen.variance + work.covariance[at.odometry_way, at.odometry_way]
    doubt_rad2 = TURN_JITTER_RAD**2 + work.covariance[at.odometry_turn, at.odometry_turn]
    jumped = max(misfit_m**2 / doubt_m2, misfit_rad**2 / doubt_rad2) > _JUMP_SIGMAS**2
    if was_silent:
        _refer(work, seen, behind_m, behind_rad, model)
        return ignored(misfit_m)

    worst, sigmas = ignored(0.0), zeros(3)
    if jumped:
        worst, sigmas[0] = ignored(misfit_m), _JUMP_SIGMAS  # a source that keeps jumping is noisier than was thought
        _refer(work, seen, behind_m, behind_rad, model)
    else:
        for axis in range(3):
            expected, h = way_model(state, axis, seen.age_s, model)
            outcome = fuse(work, h, way_m[axis] - expected, Noise(seen.variance, 0.0, WILD_SHARE, _WILD**2))
            sigmas[axis] = normalised(outcome)
            worst = outcome if abs(outcome.innovation) >= abs(worst.innovation) else worst
        h = zeros(len(state))
        h[at.odometry_turn] = 1.0
        fuse(work, h, misfit_rad, Noise(TURN_JITTER_RAD**2, 0.0, WILD_SHARE, _WILD**2))
        put(state, at.odometry_way, vec(state, at.odometry_way) - way_m)
        state[at.odometry_turn] -= turn_rad
    span = Span(1.0, 1.0, _MOST_DRIFT_FACTOR)
    adapt(memory, at.odometry_factor, at.odometry_factor_window, vec(sigmas), 3.0, span, model)
    return without_evidence(worst)


class Odometry(Sensor):
    """A reading's value is the position, and its reference the attitude as a rotation vector."""

    name, title, observes, spacing_s = "odometry", "odometry", "motion", 0.09
    fuse, drift = fuse_odometry, drift_odometry

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.enabled = self.enabled and settings["filter.model"] != "thesis"

    def declare(self) -> Declaration:
        used, sigma = self.enabled, self.settings["odometry.scale_sigma"]
        blocks = [
            Block("odometry_way", 3, estimated=used),
            Block("odometry_turn", 1, estimated=used),
            Block("odometry_scale", 1, sigma, _SCALE_DRIFT * sigma, 1.0, estimated=used),
        ]
        memory = [Memory("odometry_pose", 6), *adapted("odometry_factor", 1.0)]
        constants = {"drift_psd": self.settings["odometry.drift"] ** 2}
        return Declaration(blocks, [*memory, Memory("odometry_silent_s", start=1e9)], constants, 6, _MODES)

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        x, y, z, *quaternion = map(float, values)
        checked(math.hypot(x, y, z), 0.0, 1e8)
        checked(math.hypot(*quaternion), 0.9, 1.1)
        return Reading(stamp_ns, self.name, "", self.settings["odometry.sigma"] ** 2, (x, y, z), turn_of(*quaternion))

    def merged(self, readings: Sequence[Reading]) -> Reading:
        return readings[-1]
