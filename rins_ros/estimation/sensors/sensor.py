"""What a sensor is, and what the sensors share.

A model returns the predicted value and its row of H, which spans the whole state.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

from rins_ros.estimation.filter.blocks import Declaration
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3
from rins_ros.estimation.sensors.repeats import Raw
from rins_ros.settings import Settings

Value: TypeAlias = Any  # a float in the filter; an array where a survey shares the formula
Link = tuple[str, int]  # an anchor and a tag
_SINGLE = struct.Struct("f")
WILD_SHARE = 0.01  # of any aid's readings
WILD_HEIGHT_M2, STEP_PATIENCE_S = 10.0**2, 0.3  # of a barometer or a rangefinder


class Reading(NamedTuple):
    """One checked measurement. Readings sort by time, then alike whatever their order of arrival."""

    stamp_ns: int  # time offset applied
    sensor: str
    source: str  # where a sensor has several, such as anchors
    variance: float
    value: Sequence[float]  # three numbers
    reference: Sequence[float] = ZERO  # what it is measured against: an anchor, the world's field, the floor
    lag_s: float = 0.0  # how long before its stamp it was really taken
    tag: int = 0  # which of the vehicle's tags took it
    is_smoothed: bool = False  # its source seems to filter

    @property
    def link(self) -> Link:
        return self.source, self.tag


class Observation(NamedTuple):
    """A reading as one hypothesis meets it, at the end of a step."""

    age_s: float
    slot: int  # of its link
    tag: int
    variance: float
    value: Vec3
    reference: Vec3
    rate: Vec3  # the body's turn rate
    accel: Vec3  # and its acceleration of late, in its own frame
    nulls: Array  # the unobservable directions
    curved: bool  # corrections follow the ranges' ring or sphere


class Sensor:
    """A subclass in a file of this package is found by itself. Its hooks are kernels.

    `drift` changes the state, the transition matrix and the walks' densities squared before the
    covariance moves. `each_step` then fuses what needs no reading, and returns the log likelihood.
    Both get the velocity at which the step began. `settle` comes after the step's readings.
    """

    name: ClassVar[str]  # also the first part of its parameters' and counters' names
    title: ClassVar[str] = ""  # as a person calls it
    observes: ClassVar[str] = ""  # "heading", "height", "velocity", or "motion" for that and the turn
    shares: ClassVar[str] = ""  # another sensor, whose blocks it uses while that one is not believed
    spacing_s: ClassVar[float] = 0.045  # quicker samples are merged: they cost time, and share their errors
    repeats_s: ClassVar[float] = 0.3  # for how long a sound one may send the same value in motion
    is_coarse: ClassVar[bool] = True  # or for longer, if it has done so before
    idles_at_zero: ClassVar[bool] = False  # zeros are telemetry that is dead or at rest, which its model judges
    fuse: ClassVar[Callable[[Work, Observation, Model], Outcome] | None] = None
    drift: ClassVar[Callable[[Work, Vec3, Array, Array, Step, Model], None] | None] = None
    settle: ClassVar[Callable[[Work, Step, Model], float] | None] = None
    each_step: ClassVar[Callable[[Work, Vec3, Step, Model], float] | None] = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.enabled: bool = settings.get(f"{self.name}.enabled", True)
        self.offset_ns = round(settings.get(f"{self.name}.time_offset", 0.0) * 1e9)
        self.is_moving = False
        self.raw: dict[Link, Raw] = {}

    def declare(self) -> Declaration:
        return Declaration()

    def read(self, stamp_ns: int, values: Sequence[float], source: str, tag: str | None) -> Reading:
        """Check and calibrate a sample as the sensor sent it, or raise Rejected."""
        raise NotImplementedError

    def note_raw(self, link: Link, stamp_ns: int, values: Sequence[float]) -> None:
        """Raises Rejected for a value that is only repeated. Of a pose, the position counts."""
        if self.idles_at_zero and not any(values):
            return
        if link not in self.raw:
            self.raw[link] = Raw(self.repeats_s, self.is_coarse)
        self.raw[link].note(stamp_ns, values[:3], self.is_moving)

    def merged(self, readings: Sequence[Reading]) -> Reading:
        """One reading for several, under the stamp of the newest."""
        newest, count = readings[-1], len(readings)
        value = [sum(parts) / count for parts in zip(*(reading.value for reading in readings), strict=True)]
        lag_s = sum((newest.stamp_ns - reading.stamp_ns) * 1e-9 + reading.lag_s for reading in readings) / count
        return Reading(
            newest.stamp_ns,
            newest.sensor,
            newest.source,
            newest.variance,
            tuple(value),
            newest.reference,
            lag_s,
            newest.tag,
            newest.is_smoothed,
        )


def checked(value: float, low: float, high: float, single: bool = False) -> float:
    """`single` rounds as sensor_msgs/Range does, so that the node and a replay agree exactly."""
    if not low <= value <= high:
        raise Rejected("not_finite" if not math.isfinite(value) else "negative" if value < 0.0 else "out_of_range")
    return _SINGLE.unpack(_SINGLE.pack(value))[0] if single else float(value)


@kernel
def heavy_tailed(variance: float, wild_variance: float, model: Model) -> Noise:
    return Noise(variance, 0.0, WILD_SHARE if model.core.robust else 0.0, wild_variance)


@kernel
def ignored(innovation: float) -> Outcome:
    return Outcome(innovation, math.nan, 0.0, 0.0)


@kernel
def without_evidence(outcome: Outcome) -> Outcome:
    """For a sensor that cannot tell where the vehicle is, and would favour a hypothesis only by luck."""
    return Outcome(outcome.innovation, outcome.sigma, outcome.good_probability, 0.0)


@kernel
def has_stepped(memory: Array, since_at: int, is_rejected: bool, patience_s: float, model: Model) -> bool:
    """Whether a sensor has been rejected for so long that its bias must have stepped, as over a table."""
    now_s = memory[model.at.clock_s]
    since_s = memory[since_at] if memory[since_at] else now_s
    is_due = is_rejected and now_s - since_s > patience_s
    memory[since_at] = since_s if is_rejected and not is_due else 0.0
    return bool(is_due)
