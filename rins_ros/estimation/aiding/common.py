"""What the sensors share: the layout of a reading, and ways to fuse one."""

from __future__ import annotations

import math

from rins_ros.estimation.algebra import Array
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import DISTRUST, HEIGHT_OFFSET, Model, Work
from rins_ros.estimation.update import Noise, Outcome, fuse

# Columns of a reading. The reference is an anchor, the world's field, or the floor.
KIND, AGE, SLOT, VARIANCE, VALUE, REFERENCE, READING_SIZE = 0, 1, 2, 3, 4, 7, 10


@kernel
def fuse_row(work: Work, h: Array, residual: float, noise: Noise) -> Outcome:
    size = len(work.correction)
    return fuse(work.covariance, work.correction, h[:size], residual, noise, work.covariance[:0])


@kernel
def heavy_tailed(variance: float, wild_variance: float, model: Model) -> Noise:
    return Noise(variance, 0.0, 0.01 if model.robust else 0.0, wild_variance)


@kernel
def ignored(innovation: float) -> Outcome:
    return Outcome(innovation, math.nan, 0.0, 0.0)


@kernel
def forgive(work: Work, offset_index: int, outcome: Outcome, patience: float) -> None:
    """A sensor that disagrees `patience` times in a row has a new offset, as over a table; let it back in."""
    count = DISTRUST + offset_index - HEIGHT_OFFSET
    work.memory[count] = work.memory[count] + 1.0 if outcome.good_probability < 0.5 else 0.0
    if work.memory[count] > patience and offset_index < len(work.correction):
        work.covariance[offset_index, offset_index] += outcome.innovation**2
        work.memory[count] = 0.0
