"""What each fault of a sensor would do to the estimate, and how much of that the innovations show.

This is the generalised likelihood ratio test of Willsky and Jones. A signature is the estimate's error for a fault
of unit size. It moves and is corrected as any error is, so one row stands for a whole filter that allows for the fault.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.blocks import ALL_AXES, NOISE_AXIS, Growth, Layout
from rins_ros.estimation.filter.state import GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled, dot, transform_rows
from rins_ros.estimation.maths.vectors import Array, mat, put, vec

# A row ends with these, behind the signature. The fault's size is about score / information.
# The last three are for a step: since when it may be there, the readings since, and those that it does not explain.
_INDEX, AXIS, GROWTH, SIGMA, _IS_SUDDEN, _BEAT, SCORE, INFORMATION, AGE_S, READINGS, MISFITS = range(-11, 0)
STEP, _DRIFT, _WORLD_DRIFT, RATE, WORLD_SPEED = map(float, Growth)
_SURPRISE = 2.7**2  # a reading so far from the last ones may be the first after a step


class Update(NamedTuple):
    """One measurement's: its correction was `pull` times the spread, and `information` came off the covariance."""

    innovation: float
    variance: float
    pull: float
    information: float


def blank(layout: Layout) -> Array:
    rows = np.zeros((len(layout.suspects), layout.size - _INDEX))
    for row, (_, mode, axis) in zip(rows, layout.suspects, strict=True):
        row[_INDEX:SCORE] = layout.spans[mode.block].start, axis, mode.growth, mode.sigma, mode.is_sudden, 0.0
    return rows


@kernel
def clear(row: Array) -> None:
    row[:_INDEX] = 0.0
    row[SCORE:] = 0.0


@kernel
def _add_turn(row: Array, work: Work, transition: Array, step: Step) -> None:
    """A wrong gain acts as a bias does that follows the rate."""
    # A sign that alternates leaves white noise as it is, and cancels the motion. It does so every other step, as
    # the trapezoid rule has left little noise that changes faster.
    row[_BEAT] = (row[_BEAT] + (row[AXIS] == NOISE_AXIS)) % 4.0
    sign = 1.0 if row[_BEAT] < 2.0 else -1.0
    for axis in range(3):
        if row[AXIS] == axis or row[AXIS] >= ALL_AXES:
            i = GYRO_BIAS + axis
            rate, own = sign * (step.gyro_rad_s[axis] - work.state[i]), row[i]
            for j in range(len(work.correction)):
                row[j] += rate * transition[j, i]
            row[i] = own


@kernel
def grow(work: Work, transition: Array, step: Step, model: Model) -> None:
    """Carry the signatures over a step, in which each fault acts anew."""
    size, rotation = len(work.correction), mat(work.rotation)
    transform_rows(work.signatures, transition, size)
    for k in range(len(work.signatures)):
        row = work.signatures[k]
        index, axis, growth = int(row[_INDEX]), int(row[AXIS]), row[GROWTH]
        if index >= size:  # its sensor has not been heard, so the row is blank
            continue
        if step.resting:  # at rest, what changes is a person who walks by
            clear(row)
            continue
        if growth == STEP:
            row[AGE_S] += step.dt_s * (row[READINGS] > 0.0)
            continue
        is_gain = growth in (RATE, WORLD_SPEED)
        memory_s = model.tuning.gain_memory_s if is_gain else model.tuning.drift_memory_s
        keep = math.exp(-step.dt_s / (model.tuning.sudden_memory_s if row[_IS_SUDDEN] else memory_s))
        row[SCORE] *= keep
        row[INFORMATION] *= keep
        for i in range(0 if is_gain else size):  # a drift may have begun at any time
            row[i] *= keep
        if growth == _DRIFT:
            row[index + axis] += step.dt_s
        elif growth == RATE:
            _add_turn(row, work, transition, step)
        else:
            pace = rotation[axis] @ vec(work.state, VEL) if is_gain else 1.0
            put(row, index, vec(row, index) + step.dt_s * pace * rotation[axis])


@kernel
def _weigh_step(row: Array, h: Array, spread: Array, update: Update) -> None:
    """The filter takes the first readings after a step for outliers, so here they count in full."""
    index, (innovation, variance, pull, _) = int(row[_INDEX] + row[AXIS]), update
    is_own = h[index] != 0.0
    if row[READINGS] == 0.0:
        if not (is_own and index < len(spread) and innovation**2 > _SURPRISE * variance):
            return
        row[index] = 1.0
    shown, information = dot(row[: len(spread)], h), row[INFORMATION] + 1e-9
    misfit = (innovation - shown * row[SCORE] / information) ** 2 / (variance + shown**2 / information)
    row[READINGS] += is_own
    if misfit < _SURPRISE:
        row[SCORE] += shown * innovation / variance
        row[INFORMATION] += shown * shown / variance
    else:
        row[MISFITS] += is_own
    add_scaled(row, -shown * min(max(pull * innovation / (innovation**2 + 1e-12), 0.0), 1.0 / variance), spread)


@kernel
def weigh(signatures: Array, h: Array, spread: Array, update: Update) -> None:
    """Take one measurement: its part of the evidence, and its correction."""
    for k in range(len(signatures)):
        row = signatures[k]
        if row[GROWTH] == STEP:
            _weigh_step(row, h, spread, update)
        elif row[_INDEX] < len(spread):
            shown = dot(row[: len(spread)], h)
            row[SCORE] += shown * update.pull
            row[INFORMATION] += shown * shown * update.information
            add_scaled(row, -shown * update.information, spread)
