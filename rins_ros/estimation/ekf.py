"""One step of the error-state EKF: propagate, fuse, correct."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation import aiding, constraints, process
from rins_ros.estimation.aiding.vehicle import fuse_motion, fuse_walls
from rins_ros.estimation.algebra import (
    Array,
    add_block,
    add_part,
    identity,
    mul,
    plus,
    put_block,
    rotation_by,
    skew,
    transform_covariance,
    turned,
)
from rins_ros.estimation.compiler import entry, kernel
from rins_ros.estimation.state import ATT, GYRO_BIAS, POS, VEL, Bank, Constraint, Model, Step, Work

# Real errors are more correlated than modelled, so evidence between hypotheses counts in part.
EVIDENCE_WEIGHT = 0.5


def advance(bank: Bank, step: Step, readings: Array, constraint: Constraint, model: Model) -> tuple[Bank, Array]:
    """Take every hypothesis through one step and the readings that fall in it.

    Returns the new bank, and for each reading the innovation, its sigma and the probability that
    it was good, as the leading hypothesis saw them.
    """
    states, rotations, covariances, memories, log_weights = bank
    bank = Bank(states.copy(), rotations.copy(), covariances.copy(), memories.copy(), log_weights.copy())
    corrections, outcomes = np.zeros(covariances.shape[:2]), np.zeros((len(readings), 3))
    predict_all(bank, corrections, step, constraint, model)
    correct_all(bank, corrections, step, constraint, model, readings, outcomes)
    return bank, outcomes


@entry
def predict_all(bank: Bank, corrections: Array, step: Step, constraint: Constraint, model: Model) -> None:
    for i in range(len(corrections)):
        work = Work(bank.states[i], bank.rotations[i], bank.covariances[i], corrections[i], bank.memories[i])
        start = work.state.copy()
        process.propagate_covariance(work.covariance, predict(work, step, constraint, model), step, model)
        bank.log_weights[i] += EVIDENCE_WEIGHT * fuse_motion(work, start, step, model)


@entry
def correct_all(
    bank: Bank, corrections: Array, step: Step, constraint: Constraint, model: Model, readings: Array, outcomes: Array
) -> None:
    heaviest = -np.inf
    for i in range(len(corrections)):
        work = Work(bank.states[i], bank.rotations[i], bank.covariances[i], corrections[i], bank.memories[i])
        leads, heaviest = bank.log_weights[i] > heaviest, max(heaviest, bank.log_weights[i])
        if len(readings):
            rate = plus(step.gyro_rad_s, -1.0, work.state[GYRO_BIAS : GYRO_BIAS + 3])
            nulls = constraints.null_space(work, constraint.position, constraint, model)
            for j in range(len(readings)):
                outcome = aiding.fuse_reading(work, readings[j], rate, nulls, constraint.curved, model)
                bank.log_weights[i] += EVIDENCE_WEIGHT * outcome.log_likelihood
                if leads:
                    outcomes[j, 0], outcomes[j, 1], outcomes[j, 2] = outcome[:3]
        bank.log_weights[i] += fuse_walls(work, step.dt_s, model)
        correct(work, constraint, model)


@kernel
def predict(work: Work, step: Step, constraint: Constraint, model: Model) -> Array:
    """Move the state and the rotation on, in place. Returns the transition matrix."""
    if not constraints.is_active(constraint):
        return process.propagate_state(work, step, model)
    before = constraints.null_space(work, constraint.position, constraint, model)
    transition = process.propagate_state(work, step, model)
    after = constraints.null_space(work, constraint.position, constraint, model)
    constraints.constrain_transition(transition, before, after, step.dt_s)
    return transition


@kernel
def _inject(work: Work) -> None:
    put_block(work.rotation, 0, 0, turned(work.rotation, 1.0, work.correction[ATT : ATT + 3]))
    add_part(work.state, 0, 1.0, work.correction)
    work.state[ATT] = work.state[ATT + 1] = work.state[ATT + 2] = 0.0


@kernel
def correct(work: Work, constraint: Constraint, model: Model) -> None:
    """Apply the gathered correction in place, and carry the covariance to where the estimate has moved."""
    if model.thesis and not (constraint.curved or constraints.is_active(constraint)):
        _inject(work)
        return
    before = constraints.null_space(work, constraint.curved, constraint, model)
    if constraint.curved:
        radial = constraints.radial_m(work.state, work.rotation, constraint, model)
        add_part(
            work.correction, POS, 1.0, constraints.back_to_surface_m(radial, work.correction[POS : POS + 3], constraint)
        )
    cross_v = skew(work.state[VEL : VEL + 3])
    _inject(work)

    reset = identity(len(work.correction))
    if not model.thesis:  # keep the attitude error about the same world axes
        back = rotation_by(-1.0, work.correction[ATT : ATT + 3])
        put_block(reset, ATT, ATT, back)
        if constraint.shape == 0:  # ranges then pin the velocity in the world, so keep its error there too
            put_block(reset, VEL, VEL, back)
            put_block(reset, VEL, ATT, mul(skew(work.state[VEL : VEL + 3]), back))
            add_block(reset, VEL, ATT, -1.0, mul(back, cross_v))
    constraints.enforce(reset, before, constraints.null_space(work, constraint.curved, constraint, model))
    transform_covariance(work.covariance, reset)
