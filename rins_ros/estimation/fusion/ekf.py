"""One step of the error-state EKF: propagate, fuse, correct."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rins_ros.estimation import sensors
from rins_ros.estimation.filter import process
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, VEL, Bank, Model, Step, Work
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.matrices import add_scaled, identity, transform_covariance
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3, mat, put, put_block, skew, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.room import fuse_walls
from rins_ros.estimation.sensors.sensor import Observation, Reading

# Real errors are more correlated than modelled, so evidence between hypotheses counts in part.
EVIDENCE_WEIGHT = 0.5
NO_READINGS = np.zeros((0, 10))


def reading_rows(readings: Sequence[Reading], stamp_ns: int, slots: Mapping[str, int]) -> Array:
    """Readings as compiled code takes them, for a step that ends at `stamp_ns`."""
    if not readings:
        return NO_READINGS
    kinds = sensors.KINDS
    return np.array(
        [
            (
                kinds[r.sensor],
                (stamp_ns - r.stamp_ns) * 1e-9,
                slots.get(r.source, 0),
                r.variance,
                *r.value,
                *r.reference,
            )
            for r in readings
        ]
    )


@kernel
def observation_of(row: Array, rate: Vec3, nulls: Array, curved: bool) -> tuple[int, Observation]:
    """A row of `reading_rows`, and the kind of its sensor."""
    seen = Observation(float(row[1]), int(row[2]), float(row[3]), vec(row, 4), vec(row, 7), rate, nulls, curved)
    return int(row[0]), seen


def advance(bank: Bank, step: Step, readings: Array, constraint: Constraint, packed: Any) -> tuple[Bank, Array]:
    """Take every hypothesis through one step and the readings that fall in it.

    Returns the new bank, and for each reading the innovation, its sigma and the probability that
    it was good, as the leading hypothesis saw them.
    """
    states, rotations, covariances, memories, log_weights = bank
    bank = Bank(states.copy(), rotations.copy(), covariances.copy(), memories.copy(), log_weights.copy())
    corrections, outcomes = np.zeros(covariances.shape[:2]), np.zeros((len(readings), 3))
    predict_all(bank, corrections, step, constraint, packed)
    correct_all(bank, corrections, step, constraint, packed, readings, outcomes)
    return bank, outcomes


@entry
def predict_all(bank: Bank, corrections: Array, step: Step, constraint: Constraint, packed: Any) -> None:
    model = packed[0]
    for i in range(len(corrections)):
        work = Work(bank.states[i], bank.rotations[i], bank.covariances[i], corrections[i], bank.memories[i])
        before_m_s = vec(work.state, VEL)
        transition, walk_psd = predict(work, step, constraint, model)
        process.propagate_covariance(work.covariance, transition, walk_psd, step, model)
        bank.log_weights[i] += EVIDENCE_WEIGHT * sensors.each_step(work, before_m_s, step, model)


@entry
def correct_all(
    bank: Bank, corrections: Array, step: Step, constraint: Constraint, packed: Any, readings: Array, outcomes: Array
) -> None:
    model, heaviest = packed[0], -np.inf
    for i in range(len(corrections)):
        work = Work(bank.states[i], bank.rotations[i], bank.covariances[i], corrections[i], bank.memories[i])
        leads, heaviest = bank.log_weights[i] > heaviest, max(heaviest, bank.log_weights[i])
        if len(readings):
            rate = step.gyro_rad_s - vec(work.state, GYRO_BIAS)
            nulls = constraints.null_space(work, constraint.position, constraint, model)
            for j in range(len(readings)):
                kind, seen = observation_of(readings[j], rate, nulls, constraint.curved)
                outcome = sensors.fuse_reading(kind, work, seen, model)
                bank.log_weights[i] += EVIDENCE_WEIGHT * outcome.log_likelihood
                if leads:
                    outcomes[j, 0], outcomes[j, 1], outcomes[j, 2] = outcome[:3]
        bank.log_weights[i] += fuse_walls(work, step.dt_s, model)
        correct(work, constraint, model)


@kernel
def predict(work: Work, step: Step, constraint: Constraint, model: Model) -> tuple[Array, Array]:
    """Move the state and the rotation on, in place. Returns the transition matrix and the walks' densities²."""
    before = constraints.null_space(work, constraint.position, constraint, model)
    transition, walk_psd = process.propagate_state(work, step, model), model.walk_psd.copy()
    sensors.drift(work, transition, walk_psd, step, model)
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
