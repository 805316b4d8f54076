"""The magnetometer: its heading alone, or the whole vector."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.aiding.common import REFERENCE, VARIANCE, forgive, fuse_row, heavy_tailed, ignored
from rins_ros.estimation.algebra import Array, add_part, apply, cross, identity, norm, transposed, vector, wrapped
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import ATT, GYRO_BIAS, MAG_DIP, MAG_LOG_STRENGTH, MAG_MISFIT, MAG_OFFSET, Model, Work
from rins_ros.estimation.update import Outcome, fuse


@kernel
def field_model(state: Array, rotation: Array, field_world: Array, axis: int) -> tuple[float, Array]:
    """One axis of the magnetometer, `Rᵀμ`, as in the thesis."""
    field_body = apply(transposed(rotation), field_world)
    h = np.zeros(len(state))
    add_part(h, ATT, 1.0, cross(identity(3)[axis], field_body))
    return field_body[axis], h


@kernel
def heading_model(state: Array, rotation: Array, field_body: Array) -> tuple[float, Array]:
    """The heading of the measured field once it is turned into the world, less its offset."""
    field = apply(rotation, field_body)
    level = max(field[0] ** 2 + field[1] ** 2, 1e-12)
    by_world_turn = vector(-field[0] * field[2] / level, -field[1] * field[2] / level, 1.0)
    h = np.zeros(len(state))
    add_part(h, ATT, 1.0, apply(transposed(rotation), by_world_turn))
    h[MAG_OFFSET] = -1.0
    return math.atan2(field[1], field[0]) - state[MAG_OFFSET], h


@kernel
def _field_is_disturbed(memory: Array, field_world: Array) -> bool:
    """Compare strength and dip with their slow averages, which follow a lasting change."""
    log_strength = math.log(norm(field_world))
    dip = math.atan2(field_world[2], math.hypot(field_world[0], field_world[1]))
    if not abs(log_strength - memory[MAG_LOG_STRENGTH]) < 2.0:  # the first reading, or a new unit
        memory[MAG_LOG_STRENGTH], memory[MAG_DIP] = log_strength, dip
    strength_change, dip_change = log_strength - memory[MAG_LOG_STRENGTH], dip - memory[MAG_DIP]
    disturbed = abs(strength_change) > 0.15 or abs(dip_change) > 0.15
    gain = 0.001 if disturbed else 0.005
    memory[MAG_LOG_STRENGTH] += gain * strength_change
    memory[MAG_DIP] += gain * dip_change
    return bool(disturbed)


@kernel
def fuse_heading(work: Work, reading: Array, field_body: Array, model: Model) -> Outcome:
    heading, h = heading_model(work.state, work.rotation, field_body)
    residual = wrapped(math.atan2(reading[REFERENCE + 1], reading[REFERENCE]) - heading)
    field_world = apply(work.rotation, field_body)
    level = (field_world[0] ** 2 + field_world[1] ** 2) / norm(field_body) ** 2
    if _field_is_disturbed(work.memory, field_world) or level < 0.01:
        return ignored(residual)

    size = len(work.correction)
    # A disturbance that goes unnoticed must not tilt the estimate, nor teach it biases that would.
    allowed = np.zeros((3, size))
    add_part(allowed[0], ATT, 1.0, work.rotation[2])
    add_part(allowed[1], GYRO_BIAS, 1.0, work.rotation[2])
    allowed[2, MAG_OFFSET] = 1.0
    # A lasting misfit is one error seen again and again, so it counts for many samples.
    variance = reading[VARIANCE] / level + 100.0 * work.memory[MAG_MISFIT] ** 2
    outcome = fuse(work.covariance, work.correction, h[:size], residual, heavy_tailed(variance, 4.0, model), allowed)
    bound = 3.0 * math.sqrt(variance)
    work.memory[MAG_MISFIT] += 0.01 * (min(max(outcome.innovation, -bound), bound) - work.memory[MAG_MISFIT])
    forgive(work, MAG_OFFSET, outcome, 100.0)
    return outcome


@kernel
def fuse_field(work: Work, reading: Array, field_body: Array, model: Model) -> Outcome:
    """The whole vector, as the thesis has it. Returns the outcome of the worst axis."""
    worst = ignored(0.0)
    for axis in range(3):
        expected, h = field_model(work.state, work.rotation, reading[REFERENCE:], axis)
        outcome = fuse_row(work, h, field_body[axis] - expected, heavy_tailed(reading[VARIANCE], 1.0, model))
        if abs(outcome.innovation) >= abs(worst.innovation):
            worst = outcome
    return worst
