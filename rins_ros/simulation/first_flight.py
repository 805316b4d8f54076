"""The walk and the flight of the manual's first steps, as the emulated vehicle does them.

The frame is the one that a survey finds: its origin is the IMU on the take-off mark.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend, from_rest, line, waves
from rins_ros.simulation.setup import Setup

MOTIONS = ("flight", "walk")
REST_S = 3.0  # at each end
_MARK_M = (0.0, 0.0, 0.0)
_ANCHORS = {"0A01": (-3.0, -2.8, 0.1), "0A02": (3.0, -2.8, 0.1), "0A03": (0.0, 3.0, 0.1)}
_ORIGIN = (47.5, -52.7, 30.0)


def setup_of(motion: str, anchors: int) -> Setup:
    """With fewer anchors the vehicle has the sensors that the manual asks for."""
    is_walk = motion == "walk"
    duration_s, periods_s = (70.0, (9.0, 6.5, 5.0, 23.0)) if is_walk else (45.0, (13.0, 8.0, 10.0, 27.0))
    roaming = waves((0.0, 0.0, 1.2, 0.0), (2.0, 1.6, 0.55, 1.5), periods_s)
    down_s = duration_s - REST_S - 2.0
    path = from_rest(roaming, REST_S + 1.0, 5.0)
    path = blend(blend(line(_MARK_M), path, REST_S + 1.0, 4.0), line(_MARK_M), down_s - 5.0, 5.0)
    hardware = replace(
        SETUPS["real-radio"].hardware,
        tag_offset_m=(0.0, 0.0, 0.1),
        range_offset_m=0.15,
        range_delay_s=0.0,
        shadow_rad=(0.0, 0.0),
    )
    return Setup(
        motion,
        "",
        path,
        duration_s,
        dict(list(_ANCHORS.items())[:anchors]),
        magnetometer=anchors == 1,
        hardware=hardware,
        motors_s=(math.inf, math.inf) if is_walk else (REST_S, down_s + 1.0),
        volume_m=((-3.5, -3.0, -0.1), (3.5, 3.5, 2.6)),
        aids=("height", "flow")[: 3 - anchors],
        carried_s=(0.0, math.inf if is_walk else 0.0),
    )


def measured(setup: Setup) -> dict[str, Any]:
    """The parameters that a pilot with a tape would write."""
    assert setup.volume_m
    return {
        **{f"anchors.{name}": at for name, at in setup.anchors.items()},
        "tag.offset": setup.hardware.tag_offset_m,
        "volume.min": setup.volume_m[0],
        "volume.max": setup.volume_m[1],
        "initial.position": _MARK_M,
        "initial.yaw": 0.0,
        "origin": _ORIGIN,
    }
