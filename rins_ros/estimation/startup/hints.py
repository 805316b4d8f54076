"""What a start may be told: a pose, an autopilot's course, and what an earlier filter had learned."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.settings import Settings

_DRIFTING = ("gyro_bias", "accel_bias", "drag_offset")
# So that a flight that is resumed awaits no second take-off.
_REMEMBERED = ("moving_s", "mean_heading", "drag_noise", "pressure_white_m", "pressure_draught_m")
_ONE_HEADING_RAD = 0.45  # the widest doubt that one hypothesis serves


class Learned(NamedTuple):
    """By name: the means and sigmas of blocks, and memories."""

    blocks: Mapping[str, tuple[Sequence[float], Sequence[float]]]
    memories: Mapping[str, Sequence[float]]

    @staticmethod
    def of(belief: Belief, for_now: bool = False) -> Learned:
        """What it knows of the hardware and, `for_now`, what holds for some seconds only."""
        layout = belief.layout
        names = [b.name for b in layout.blocks if b.lasting or (for_now and b.name in _DRIFTING)]
        names = [name for name in names if layout.spans[name].stop <= layout.first_size]
        if for_now and "pressure" in belief.believed_ns:  # with few anchors, nothing else would find the height again
            names.append("pressure_offset")
        blocks = {name: (belief.block(name).tolist(), belief.sigmas(name).tolist()) for name in names}
        return Learned(blocks, {name: belief.memory(name).tolist() for name in _REMEMBERED if for_now})


class Course(NamedTuple):
    """What an autopilot knows beside its pose. One accelerometer in flight shows neither."""

    stamp_ns: int
    up_body: Sequence[float]
    tilt_sigma_rad: float
    velocity_body_m_s: Sequence[float]
    speed_sigma_m_s: float


class Hint(NamedTuple):
    """What is known of the pose from outside. Either part may be missing."""

    position_m: Sequence[float] | None = None
    position_sigma_m: Sequence[float] = (0.0, 0.0, 0.0)
    yaw_rad: float | None = None
    yaw_sigma_rad: float = 0.0  # infinite for a heading that is only the likeliest
    trust_field: bool = True
    is_given: bool = False  # by a user or an autopilot, so it is to be checked
    is_take_off: bool = False  # and it is the take-off pose, which says little of a vehicle in the air
    is_loose: bool = False  # it is a guess, which so far nothing has confirmed
    is_blind: bool = False  # the vehicle has moved unseen since, so an autopilot knows better
    course: Course | None = None
    learned: Learned | None = None  # from a moment ago, so that the IMU's biases hold too
    last_seen: Hint | None = None  # before a break, such as a change of battery; it may be there still

    @property
    def is_mark(self) -> bool:
        """The vehicle is said to stand at this position."""
        return self.is_given and self.position_m is not None and not self.is_loose

    @staticmethod
    def from_settings(settings: Settings) -> Hint:
        position = settings["initial.position"], (settings["initial.position_sigma"],) * 3
        return Hint(*position, settings["initial.yaw"], settings["initial.yaw_sigma"], is_given=True, is_take_off=True)

    @staticmethod
    def of(belief: Belief, moved_m: float = 0.0) -> Hint:
        """Where a filter has the vehicle, which may have moved this far since."""
        state, rotation, covariance = belief.summary
        sigmas_m = np.sqrt(covariance.diagonal()[POS:VEL].clip(0.0) + moved_m**2).tolist()
        sigma_rad = math.sqrt(max(belief.summary.yaw_variance, 1e-6))
        sigma_rad = sigma_rad if sigma_rad < _ONE_HEADING_RAD else math.inf
        return Hint(state[POS:VEL].tolist(), sigmas_m, yaw_of(mat(rotation)), sigma_rad)
