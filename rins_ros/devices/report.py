"""What an autopilot has said of itself, by whichever route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from rins_ros.devices.frames import State
from rins_ros.pose_parts import ALL


class Origin(NamedTuple):
    """The place on Earth of the local frame's zero."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float

    def is_near(self, other: Origin) -> bool:
        """Alike but for MAVLink's rounding."""
        return all(abs(a - b) < most for a, b, most in zip(self, other, (3e-7, 3e-7, 0.02), strict=True))


@dataclass
class Report:
    """Since it last booted. None stands for what it has not said."""

    kind: str  # px4 or ardupilot
    is_armed: bool | None = None
    has_position: bool = False
    state: State | None = None  # its own estimate, in our axes and on our clock
    origin: Origin | None = None
    has_answered: bool = False  # so that no origin means none
    takes_altitude: bool = False  # it reads our z as height above sea level, as PX4 does from 1.16
    follows_plan: bool = True  # its horizontal position and its heading are ours
    follows_height: bool | None = None
    fused: int = ALL  # the parts of our pose that reach its filter
