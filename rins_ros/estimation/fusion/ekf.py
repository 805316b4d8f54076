"""One step of the error-state EKF: propagate, fuse, correct."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rins_ros.estimation import sensors
from rins_ros.estimation.filter import adapter, process
from rins_ros.estimation.filter.signatures import grow
from rins_ros.estimation.filter.state import ATT, GRAVITY, GYRO_BIAS, POS, VEL, Bank, Model, Step, Work
from rins_ros.estimation.maths.compiler import borrowed, entry, kernel
from rins_ros.estimation.maths.matrices import (
    add_scaled,
    copy_corner,
    dot,
    identity,
    transform_covariance,
    transform_rows,
)
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3, mat, put, put_block, skew, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.sensor import Link, Observation, Reading

# The columns of `reading_rows`.
KIND, AGE, SLOT, TAG, VARIANCE, VALUE, REFERENCE = 0, 1, 2, 3, 4, 5, 8
NO_READINGS, NO_TRACE = np.zeros((0, 11)), np.zeros((0, 0, 0))


def reading_rows(readings: Sequence[Reading], stamp_ns: int, slots: Mapping[Link, int]) -> Array:
    """Readings as compiled code takes them, for a step that ends at `stamp_ns`."""
    if not readings:
        return NO_READINGS
    rows = []
    for taken_ns, sensor, source, variance, value, reference, lag_s, tag, _ in readings:
        age_s, slot = (stamp_ns - taken_ns) * 1e-9 + lag_s, slots.get((source, tag), 0)
        rows.append((sensors.KINDS[sensor], age_s, slot, tag, variance, *value, *reference))
    return np.array(rows)


@kernel
def observation_of(row: Array, rate: Vec3, accel: Vec3, nulls: Array, curved: bool) -> tuple[int, Observation]:
    """A row of `reading_rows`, and the kind of its sensor."""
    age_s, slot, tag, variance = float(row[AGE]), int(row[SLOT]), int(row[TAG]), float(row[VARIANCE])
    seen = Observation(age_s, slot, tag, variance, vec(row, VALUE), vec(row, REFERENCE), rate, accel, nulls, curved)
    return int(row[KIND]), seen


def advance(
    bank: Bank, signatures: Array, step: Step, readings: Array, constraint: Constraint, packed: Any
) -> tuple[Bank, Array]:
    """Take every hypothesis through one step and the readings that fall in it.

    Returns the new bank, and for each reading the innovation, its sigma and the probability that
    it was good, as the leading hypothesis saw them. Its `signatures` are moved on in place.
    """
    states, rotations, covariances, memories, log_weights = bank
    bank = Bank(states.copy(), rotations.copy(), covariances.copy(), memories.copy(), log_weights.copy())
    corrections, outcomes = blank_corrections(bank), np.zeros((len(readings), 3))
    predict_all(bank, corrections, signatures, step, constraint, packed, NO_TRACE)
    correct_all(bank, corrections, signatures, step, constraint, packed, readings, outcomes, True)
    return bank, outcomes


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
def predict_all(
    bank: Bank, corrections: Array, signatures: Array, measured: Step, constraint: Constraint, packed: Any, trace: Array
) -> None:
    """For the smoother, a correction is carried along, and `trace` gets Φ, the moved covariance and that correction."""
    model = packed[0]
    for i in range(len(corrections)):
        work = work_of(bank, corrections, signatures, i)
        step, before_m_s = step_of(work, measured, model), vec(work.state, VEL)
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
        bank.log_weights[i] += model.tuning.evidence_weight * sensors.each_step(work, before_m_s, step, model)


@entry
def correct_all(
    bank: Bank,
    corrections: Array,
    signatures: Array,
    measured: Step,
    constraint: Constraint,
    packed: Any,
    readings: Array,
    outcomes: Array,
    applies: bool,
) -> None:
    model = packed[0]
    for i in range(len(corrections)):
        work, log_likelihood = work_of(bank, corrections, signatures, i), 0.0
        step = step_of(work, measured, model)
        if len(readings):
            rate = step.gyro_rad_s - vec(work.state, GYRO_BIAS)
            accel = step.smooth_accel_m_s2 - GRAVITY * mat(work.rotation).z
            nulls = constraints.null_space(work, constraint.position, constraint, model)
            for j in range(len(readings)):
                kind, seen = observation_of(readings[j], rate, accel, nulls, constraint.curved)
                outcome = sensors.fuse_reading(kind, work, seen, model)
                log_likelihood += outcome.log_likelihood
                if i == 0:
                    outcomes[j, 0], outcomes[j, 1], outcomes[j, 2] = outcome[:3]
        bank.log_weights[i] += model.tuning.evidence_weight * (log_likelihood + sensors.settle(work, step, model))
        work.memory[model.at.heading_error] += mat(work.rotation).z @ vec(work.correction, ATT)
        if applies:
            correct(work, constraint, model)
    adapter.share(bank, model)


@kernel
def predict(work: Work, step: Step, constraint: Constraint, model: Model) -> tuple[Array, Array]:
    """Move the state and the rotation on, in place. Returns the transition matrix and the walks' densities²."""
    graded = constraint.graded and not step.resting
    before, before_m_s = constraints.null_space(work, constraint.position, constraint, model), vec(work.state, VEL)
    weak = constraints.weak_space(work, constraint, model) if graded else before
    transition, walk_psd = process.propagate_state(work, step, model), model.walk_psd[: len(work.state)].copy()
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

    reset = identity(len(work.correction))
    if not model.core.thesis:  # keep the attitude error about the same world axes
        back = exp(-vec(work.correction, ATT))
        put_block(reset, ATT, ATT, back)
        if constraint.shape == 0:  # ranges then pin the velocity in the world, so keep its error there too
            put_block(reset, VEL, VEL, back)
            put_block(reset, VEL, ATT, skew(vec(work.state, VEL)) @ back - back @ skew(v_before))
    constraints.enforce(reset, before, constraints.null_space(work, constraint.curved, constraint, model))
    transform_covariance(work.covariance, reset)
    transform_rows(work.signatures, reset, len(reset))


def move(bank: Bank, row: int, error: Array, constraint: Constraint, model: Model) -> None:
    """Correct one hypothesis in place, outside a step."""
    own = bank.states[row], bank.rotations[row], bank.covariances[row]
    correct(Work(*own, error.copy(), bank.memories[row], error[:0], error[:0]), constraint, model)
