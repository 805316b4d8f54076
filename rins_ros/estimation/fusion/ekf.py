"""One step of the error-state EKF: propagate, fuse, correct."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rins_ros.estimation import sensors
from rins_ros.estimation.filter import adapter, process
from rins_ros.estimation.filter.hypotheses import copy_of
from rins_ros.estimation.filter.signatures import grow
from rins_ros.estimation.filter.state import (
    ACCEL_BIAS,
    ATT,
    GRAVITY,
    GYRO_BIAS,
    NO_SIGNATURES,
    POS,
    VEL,
    Bank,
    Model,
    Step,
    Work,
    step_in,
)
from rins_ros.estimation.maths.compiler import borrowed, entry, kernel
from rins_ros.estimation.maths.matrices import (
    add_scaled,
    copy_corner,
    dot,
    identity,
    transform_covariance,
    transform_rows,
)
from rins_ros.estimation.maths.references import referred
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.scratch import copied, release
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3, mat, put, put_block, skew, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.sensor import Link, Observation, Reading

# The columns of `reading_rows`. The outcome is the innovation, its sigma and the probability that it was good.
KIND, AGE, SLOT, TAG, VARIANCE, VALUE, REFERENCE, OUTCOME, _COLUMNS = 0, 1, 2, 3, 4, 5, 8, 11, 14
_pack_row = struct.Struct(f"{_COLUMNS}d").pack_into  # twice as quick as an array from lists
NO_READINGS, NO_TRACE = np.zeros((0, _COLUMNS)), np.zeros((0, 0, 0))


def reading_rows(readings: Sequence[Reading], stamp_ns: int, slots: Mapping[Link, int]) -> Array:
    """Readings as compiled code takes them, for a step that ends at `stamp_ns`."""
    if not readings:
        return NO_READINGS
    rows, at = np.empty((len(readings), _COLUMNS)), 0
    for taken_ns, sensor, source, variance, (x, y, z), (u, v, w), lag_s, tag, _ in readings:
        age_s, slot = (stamp_ns - taken_ns) * 1e-9 + lag_s, slots.get((source, tag), 0)
        _pack_row(rows.data, at, sensors.KINDS[sensor], age_s, slot, tag, variance, x, y, z, u, v, w, 0.0, 0.0, 0.0)
        at += 8 * _COLUMNS
    return rows


@kernel
def observation_of(row: Array, rate: Vec3, accel: Vec3, nulls: Array, curved: bool) -> tuple[int, Observation]:
    """A row of `reading_rows`, and the kind of its sensor."""
    age_s, slot, tag, variance = float(row[AGE]), int(row[SLOT]), int(row[TAG]), float(row[VARIANCE])
    seen = Observation(age_s, slot, tag, variance, vec(row, VALUE), vec(row, REFERENCE), rate, accel, nulls, curved)
    return int(row[KIND]), seen


def advance(
    bank: Bank, signatures: Array, step_row: Array, readings: Array, constraint: Constraint, packed: Any
) -> Bank:
    """Take every hypothesis through one step and the readings that fall in it. `signatures` move on in place."""
    bank = copy_of(bank)
    corrections = blank_corrections(bank)
    gather_all(bank, corrections, signatures, step_row, constraint, packed, readings, NO_TRACE)
    correct_all(bank, corrections, signatures, constraint, packed)
    return bank


def blank_corrections(bank: Bank) -> Array:
    count, size, _ = bank.covariances.shape
    return np.zeros((count, 2 * size + GYRO_BIAS))


@kernel
def work_of(bank: Bank, corrections: Array, signatures: Array, i: int) -> Work:
    """A row of `corrections` holds the correction, then `expected` and `opened`."""
    size, row = bank.covariances.shape[1], borrowed(corrections[i])
    return Work(
        borrowed(bank.states[i]),
        borrowed(bank.rotations[i]),
        borrowed(bank.covariances[i]),
        row[:size],
        borrowed(bank.memories[i]),
        row[size : size + GYRO_BIAS],
        row[size + GYRO_BIAS :],
        borrowed(signatures[: len(signatures) * (i == 0)]),
    )


@kernel
def step_of(work: Work, step: Step, model: Model) -> Step:
    """The step for a hypothesis that may take the gyroscope's gain to be wrong."""
    gain = vec(work.memory, model.at.gyro_gain)
    dt_s, gyro, accel, gyro_psd, accel_psd, flying, resting, powered, smooth_gyro, smooth_accel = step
    return Step(
        dt_s, gain * gyro, accel, gyro_psd, accel_psd, flying, resting, powered, gain * smooth_gyro, smooth_accel
    )


@entry
def gather_all(
    bank: Bank,
    corrections: Array,
    signatures: Array,
    step_row: Array,
    constraint: Constraint,
    packed: Any,
    readings: Array,
    trace: Array,
) -> None:
    """Move every hypothesis on in place, and gather its correction. The leader's outcomes go into `readings`.

    For the smoother, a correction is carried along, and `trace` gets Φ, the moved covariance and that correction.
    """
    model, measured = packed[0], step_in(step_row)
    for i in range(len(corrections)):
        release()
        work = referred(work_of(bank, corrections, signatures, i))
        step, before_m_s = referred(step_of(work, measured, model)), vec(work.state, VEL)
        work.memory[model.at.clock_s] += step.dt_s
        transition, walk_psd = predict(work, step, constraint, model)
        process.propagate_covariance(work, transition, walk_psd, step, model)
        grow(work, transition, step, model)
        if len(trace):
            copy_corner(trace[0], transition)
            copy_corner(trace[1], work.covariance)
            for j in range(len(work.correction)):
                trace[2, 0, j] = dot(work.correction, transition[j])
            for j in range(len(work.correction)):
                work.correction[j] = trace[2, 0, j]
        log_likelihood = sensors.each_step(work, before_m_s, step, model)
        if len(readings):
            rate = step.gyro_rad_s - vec(work.state, GYRO_BIAS)
            accel = step.smooth_accel_m_s2 - GRAVITY * mat(work.rotation).z
            nulls = constraints.null_space(work, constraint.position, constraint, model)
            for j in range(len(readings)):
                kind, seen = observation_of(readings[j], rate, accel, nulls, constraint.curved)
                outcome = sensors.fuse_reading(kind, work, seen, model)
                log_likelihood += outcome.log_likelihood
                if i == 0:
                    readings[j, OUTCOME], readings[j, OUTCOME + 1], readings[j, OUTCOME + 2] = outcome[:3]
        bank.log_weights[i] += model.tuning.evidence_weight * (log_likelihood + sensors.settle(work, step, model))
        work.memory[model.at.heading_error] += mat(work.rotation).z @ vec(work.correction, ATT)
    adapter.share(bank, model)


@entry
def correct_all(bank: Bank, corrections: Array, signatures: Array, constraint: Constraint, packed: Any) -> None:
    for i in range(len(corrections)):
        release()
        correct(referred(work_of(bank, corrections, signatures, i)), constraint, packed[0])


@kernel
def predict(work: Work, step: Step, constraint: Constraint, model: Model) -> tuple[Array, Array]:
    """Move the state and the rotation on, in place. Returns the transition matrix and the walks' densities²."""
    graded = constraint.graded and not step.resting
    before, before_m_s = constraints.null_space(work, constraint.position, constraint, model), vec(work.state, VEL)
    weak = constraints.weak_space(work, constraint, model) if graded else before
    transition, walk_psd = process.propagate_state(work, step, model), copied(model.walk_psd[: len(work.state)])
    sensors.drift(work, before_m_s, transition, walk_psd, step, model)
    if graded:
        constraints.constrain_by_degree(work, transition, weak, step.dt_s, constraint, model)
    if len(before):
        after = constraints.null_space(work, constraint.position, constraint, model)
        constraints.constrain_transition(transition, before, after, step.dt_s)
    return transition, walk_psd


@kernel
def _inject(work: Work) -> None:
    put_block(work.rotation, 0, 0, mat(work.rotation) @ exp(vec(work.correction, ATT)))
    add_scaled(work.state, 1.0, work.correction)
    put(work.state, ATT, ZERO)


@kernel
def correct(work: Work, constraint: Constraint, model: Model) -> None:
    """Apply the gathered correction in place, and carry the covariance to where the estimate has moved."""
    if model.core.thesis and not (constraint.curved or constraints.is_active(constraint)):
        _inject(work)
        return
    constraint = constraints.surface_of(constraint)
    before = constraints.null_space(work, constraint.curved, constraint, model)
    if constraint.curved:
        radial, shift = (
            constraints.radial_m(work.state, mat(work.rotation), constraint, model),
            vec(work.correction, POS),
        )
        put(work.correction, POS, shift + constraints.back_to_surface_m(radial, shift, constraint))
    v_before = vec(work.state, VEL)
    _inject(work)

    reset = identity(ACCEL_BIAS)
    if not model.core.thesis:  # keep the attitude error about the same world axes
        back = exp(-vec(work.correction, ATT))
        put_block(reset, ATT, ATT, back)
        if constraint.shape == 0:  # ranges then pin the velocity in the world, so keep its error there too
            put_block(reset, VEL, VEL, back)
            put_block(reset, VEL, ATT, skew(vec(work.state, VEL)) @ back - back @ skew(v_before))
    constraints.enforce(reset, before, constraints.null_space(work, constraint.curved, constraint, model))
    transform_covariance(work.covariance, reset)
    transform_rows(work.signatures, reset, len(reset))


@kernel
def shift(bank: Bank, row: int, error: Array, constraint: Constraint, model: Model) -> None:
    """As `move`, for compiled code. It uses `error` up."""
    own = borrowed(bank.states[row]), borrowed(bank.rotations[row]), borrowed(bank.covariances[row])
    work = Work(*own, error, borrowed(bank.memories[row]), error[:0], error[:0], own[2][:0])
    correct(referred(work), constraint, model)


def move(bank: Bank, row: int, error: Array, constraint: Constraint, packed: Any) -> None:
    """Correct one hypothesis in place, outside a step."""
    own = Bank(*[field[row : row + 1] for field in bank])
    corrections = blank_corrections(own)
    corrections[0, : len(error)] = error
    correct_all(own, corrections, NO_SIGNATURES, constraint, packed)
