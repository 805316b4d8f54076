"""What a sensor is, and what the sensors share.

A model returns the predicted value and its row of H, which spans the whole state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from rins_ros.estimation.filter.blocks import Declaration
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3
from rins_ros.settings import Settings


class Reading(NamedTuple):
    """One checked measurement. Readings sort by time, then alike whatever their order of arrival."""

    stamp_ns: int  # time offset applied
    sensor: str
    source: str  # where a sensor has several, such as anchors
    variance: float
    value: Sequence[float]  # three numbers
    reference: Sequence[float] = ZERO  # what it is measured against: an anchor, the world's field, the floor


class Observation(NamedTuple):
    """A reading as one hypothesis meets it, at the end of a step."""

    age_s: float
    slot: int  # of its source
    variance: float
    value: Vec3
    reference: Vec3
    rate: Vec3  # the body's turn rate
    nulls: Array  # the unobservable directions
    curved: bool  # corrections follow the ranges' ring or sphere


class Sensor:
    """A subclass in a file of this package is found by itself. Its three hooks are kernels.

    `drift` changes the state, the transition matrix and the walks' densities squared before the
    covariance moves. `each_step` then fuses what needs no reading, and returns the log likelihood.
    """

    name: ClassVar[str]  # also the first part of its parameters' and counters' names
    title: ClassVar[str] = ""  # as a person calls it
    observes: ClassVar[str] = ""  # "heading" or "height", for the scenarios
    fuse: ClassVar[Callable[[Work, Observation, Model], Outcome] | None] = None
    drift: ClassVar[Callable[[Work, Array, Array, Step, Model], None] | None] = None
    each_step: ClassVar[Callable[[Work, Vec3, Step, Model], float] | None] = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.enabled: bool = settings.get(f"{self.name}.enabled", True)
        self.offset_ns = round(settings.get(f"{self.name}.time_offset", 0.0) * 1e9)

    def declare(self) -> Declaration:
        return Declaration()

    def read(self, stamp_ns: int, values: Sequence[float], source: str) -> Reading:
        """Check and calibrate a sample as the sensor sent it, or raise Rejected."""
        raise NotImplementedError


def checked(value: float, low: float, high: float, single: bool = False) -> float:
    """`single` rounds as sensor_msgs/Range does, so that the node and a replay agree exactly."""
    if not low <= value <= high:
        raise Rejected("not_finite" if not math.isfinite(value) else "negative" if value < 0.0 else "out_of_range")
    return float(np.float32(value)) if single else float(value)


@kernel
def heavy_tailed(variance: float, wild_variance: float, model: Model) -> Noise:
    return Noise(variance, 0.0, 0.01 if model.core.robust else 0.0, wild_variance)


@kernel
def ignored(innovation: float) -> Outcome:
    return Outcome(innovation, math.nan, 0.0, 0.0)


@kernel
def forgive(work: Work, offset_at: int, count_at: int, outcome: Outcome, patience: float) -> None:
    """A sensor that disagrees `patience` times in a row has a new offset, as over a table; let it back in."""
    work.memory[count_at] = work.memory[count_at] + 1.0 if outcome.good_probability < 0.5 else 0.0
    if work.memory[count_at] > patience:
        work.covariance[offset_at, offset_at] += outcome.innovation**2
        work.memory[count_at] = 0.0
