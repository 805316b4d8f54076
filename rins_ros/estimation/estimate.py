"""What the estimator gives out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import ACCEL_BIAS, CORE_SIZE, GYRO_BIAS
from rins_ros.estimation.fusion import output
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.integrity.bounds import bounds_m
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.innovations import AnchorHealth
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.advice import Advice, Sway
from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.pose_parts import HEADING, HORIZONTAL, VERTICAL, Standing, names_of


@dataclass(slots=True)
class Estimate:
    """The vehicle at one IMU sample. `row`, `belief`, `standing` and `sway` are internal. Arrays are copies."""

    stamp_ns: int
    phase: Phase
    trusted: bool  # in all three parts
    jumps: int  # grows with each reset and each leap of the position
    row: Array
    belief: Belief
    standing: Standing = field(default_factory=Standing)
    sway: Sway | None = None

    @property
    def horizontal_trusted(self) -> bool:
        return bool(self.standing.trusted & HORIZONTAL)

    @property
    def vertical_trusted(self) -> bool:
        return bool(self.standing.trusted & VERTICAL)

    @property
    def heading_trusted(self) -> bool:
        return bool(self.standing.trusted & HEADING)

    @property
    def flyable(self) -> tuple[str, ...]:
        """Any of "horizontal", "vertical" and "heading": the parts that are trusted or, in flight, only wide."""
        return tuple(names_of(self.standing.flyable))

    @property
    def advice(self) -> Advice:
        """An offset and a velocity that keep the estimate trusted if added to the setpoint; zero if none is needed."""
        return self.sway.advice(self.stamp_ns) if self.sway else Advice(np.zeros(3), np.zeros(3))

    @property
    def position_m(self) -> Array:
        return self.row[output.POSITION : output.QUATERNION].copy()

    @property
    def quaternion_xyzw(self) -> Array:
        """Turns body into world."""
        return self.row[output.QUATERNION : output.VELOCITY].copy()

    @property
    def velocity_body_m_s(self) -> Array:
        return self.row[output.VELOCITY : output.WORLD_VELOCITY].copy()

    @property
    def velocity_world_m_s(self) -> Array:
        return self.row[output.WORLD_VELOCITY : output.RATE].copy()

    @property
    def rate_body_rad_s(self) -> Array:
        return self.row[output.RATE : output.POSE_COVARIANCE].copy()

    @property
    def pose_covariance(self) -> Array:
        """6 × 6: position, then rotation about the world's axes."""
        return self.row[output.POSE_COVARIANCE : output.TWIST_COVARIANCE].reshape(6, 6).copy()

    @property
    def twist_covariance(self) -> Array:
        """6 × 6: velocity, then turn rate, in the body frame."""
        return self.row[output.TWIST_COVARIANCE :].reshape(6, 6).copy()

    @property
    def horizontal_bound_m(self) -> float:
        """The horizontal error is within this for 99.9% of trusted estimates."""
        return float(bounds_m(self.pose_covariance)[0])

    @property
    def vertical_bound_m(self) -> float:
        return float(bounds_m(self.pose_covariance)[1])

    @property
    def gyro_bias_rad_s(self) -> Array:
        return self.belief.summary.state[GYRO_BIAS:ACCEL_BIAS].copy()

    @property
    def accel_bias_m_s2(self) -> Array:
        return self.belief.summary.state[ACCEL_BIAS:CORE_SIZE].copy()

    @property
    def drag_per_s(self) -> Array:
        """The x and y coefficients."""
        return self.belief.block("drag")

    @property
    def wind_m_s(self) -> Array:
        """The air's velocity along the world's x and y."""
        return self.belief.block("wind")

    @property
    def wind_covariance(self) -> Array:
        """2 × 2. Until the vehicle has turned, its steady sideways force may be wind too."""
        belief, span = self.belief, self.belief.layout.spans["wind"]
        if span.start >= belief.layout.size:
            return np.zeros((2, 2))
        force = belief.summary.rotation[:2, :2] @ belief.block("drag_offset")
        unturned = np.linalg.norm(belief.memory("mean_heading")) if belief.memory("moving_s")[0] else 1.0
        hidden_m_s = unturned * force / max(self.drag_per_s.mean(), 0.05)
        return belief.bank.covariances[0, span, span] + np.outer(hidden_m_s, hidden_m_s)

    @property
    def hypotheses(self) -> int:
        return len(self.belief.bank.log_weights)

    @property
    def scenario(self) -> Scenario:
        return self.belief.verdict.scenario

    @property
    def unobservable(self) -> tuple[str, ...]:
        """Any of "position", "yaw" and "yaw_bias"."""
        return self.belief.verdict.unobservable

    @property
    def unobservable_directions(self) -> Array:
        """Of position: up to three rows of unit vectors in the world frame."""
        return self.belief.verdict.directions


@dataclass(frozen=True)
class Status:
    """How the estimator is doing, whether or not it has started."""

    phase: Phase
    waiting_for: str  # empty once started
    resets: int
    last_reset: str  # its cause
    vibration_m_s2: float  # per √Hz
    counters: Mapping[str, int]  # named sensor.outcome, as in range.not_finite
    anchors: Mapping[str, AnchorHealth]
    unknown_anchors: tuple[str, ...]
    faults: tuple[Fault, ...] = ()
    distrust: str = ""  # why a part of the estimate is not trusted
