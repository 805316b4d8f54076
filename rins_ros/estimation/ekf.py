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
    plus,
    sandwich,
    symmetric,
    turned,
)
from rins_ros.estimation.compiler import entry, kernel
from rins_ros.estimation.state import ATT, GYRO_BIAS, POS, Bank, Constraint, Model, Step, Work

# Real errors are more correlated than modelled, so evidence between hypotheses counts in part.
EVIDENCE_WEIGHT = 0.5


@kernel
def predict(
    state: Array, rotation: Array, covariance: Array, step: Step, constraint: Constraint, model: Model
) -> tuple[Array, Array, Array, Array]:
    """Returns the state, the rotation, the transition matrix and the null space (maybe empty)."""
    size = len(covariance)
    moved, end, transition = process.propagate_state(state, rotation, covariance, step, model)
    if not constraints.is_active(constraint):
        return moved, end, transition, np.zeros((0, size))
    before = constraints.null_space(size, state, rotation, constraint.position, constraint, model)
    after = constraints.null_space(size, moved, end, constraint.position, constraint, model)
    constraints.constrain_transition(transition, before, after, step.dt_s)
    return moved, end, transition, after


@kernel
def correct(work: Work, constraint: Constraint, model: Model) -> tuple[Array, Array, Array]:
    """Apply the gathered correction. Returns the state, the rotation and the covariance.

    The unobservable directions are carried along to where the estimate has moved.
    """
    size, turn, curved = len(work.correction), work.correction[ATT : ATT + 3], constraint.curved
    state, rotation = work.state.copy(), turned(work.rotation, 1.0, turn)
    add_part(state, 0, 1.0, work.correction)
    state[ATT] = state[ATT + 1] = state[ATT + 2] = 0.0
    carries = curved or constraints.is_active(constraint)
    if model.thesis and not carries:
        return state, rotation, symmetric(work.covariance)

    reset = identity(size)
    if not model.thesis:  # keep the attitude error about the same world axes
        add_block(reset, ATT, ATT, -1.0, identity(3))
        add_block(reset, ATT, ATT, 1.0, turned(identity(3), -1.0, turn))
    if curved:
        radial = constraints.radial_m(work.state, work.rotation, constraint, model)
        add_part(
            state, POS, 1.0, constraints.back_to_surface_m(radial, work.correction[POS : POS + 3], constraint)
        )
    if carries:
        before = constraints.null_space(size, work.state, work.rotation, curved, constraint, model)
        constraints.enforce(
            reset, before, constraints.null_space(size, state, rotation, curved, constraint, model)
        )
    return state, rotation, symmetric(sandwich(reset, work.covariance))


@entry
def _advance(
    bank: Bank, step: Step, readings: Array, constraint: Constraint, model: Model
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Take every hypothesis through one step and the readings that fall in it.

    Returns the fields of the new bank, then for each reading the innovation, its sigma and the
    probability that it was good, as the leading hypothesis saw them.
    """
    states, rotations = np.zeros(bank.states.shape), np.zeros(bank.rotations.shape)
    covariances, memories = np.zeros(bank.covariances.shape), bank.memories.copy()
    log_weights, outcomes = bank.log_weights.copy(), np.zeros((len(readings), 3))
    leader = 0
    for i in range(len(log_weights)):
        start = bank.states[i]
        state, rotation, transition, nulls = predict(
            start, bank.rotations[i], bank.covariances[i], step, constraint, model
        )
        covariance = process.propagate_covariance(bank.covariances[i], transition, step, model)
        work = Work(state, rotation, covariance, np.zeros(len(covariance)), memories[i])

        evidence = fuse_motion(work, start, step, model)
        rate = plus(step.gyro_rad_s, -1.0, state[GYRO_BIAS : GYRO_BIAS + 3])
        if bank.log_weights[i] > bank.log_weights[leader]:
            leader = i
        for j in range(len(readings)):
            outcome = aiding.fuse_reading(work, readings[j], rate, nulls, constraint.curved, model)
            evidence += outcome.log_likelihood
            if leader == i:
                outcomes[j, 0], outcomes[j, 1], outcomes[j, 2] = outcome[:3]
        log_weights[i] += EVIDENCE_WEIGHT * evidence + fuse_walls(work, step.dt_s, model)

        state, rotation, covariance = correct(work, constraint, model)
        add_part(states[i], 0, 1.0, state)
        add_block(rotations[i], 0, 0, 1.0, rotation)
        add_block(covariances[i], 0, 0, 1.0, covariance)
    return states, rotations, covariances, memories, log_weights, outcomes


def advance(bank, step, readings, constraint, model):
    *fields, outcomes = _advance(bank, step, readings, constraint, model)
    return Bank(*fields), outcomes
