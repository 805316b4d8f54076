"""The autopilots' parameters that decide whether our pose is fused. They are only ever read."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from typing import Any

from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.pose_parts import HEADING, HORIZONTAL, VERTICAL

# fmt: off
NAMES = {
    "px4": (
        "EKF2_EV_CTRL", "EKF2_HGT_REF", "EKF2_EV_DELAY", "EKF2_EV_QMIN", "EKF2_EV_NOISE_MD", "EKF2_MAG_TYPE",
        "EKF2_GPS_CTRL", "EKF2_RNG_CTRL", "SENS_BAR_AUTOCAL", "IMU_INTEG_RATE",
    ),
    "ardupilot": (
        "VISO_QUAL_MIN", "VISO_TYPE", "VISO_DELAY_MS", "EK3_SRC1_POSXY", "EK3_SRC1_POSZ", "EK3_SRC1_VELXY",
        "EK3_SRC1_VELZ", "EK3_SRC1_YAW", "AHRS_EKF_TYPE", "SCHED_LOOP_RATE", "GPS1_TYPE", "GPS_TYPE",
    ),
}
# fmt: on
# Their changes count only after a reboot.
AT_BOOT = ("EKF2_HGT_REF", "EKF2_MAG_TYPE", "EKF2_EV_DELAY", "VISO_TYPE", "GPS1_TYPE", "GPS_TYPE")
_EXTERNAL, _GPS, _COMPASS = 6, 3, 1


def _px4(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    control = int(values.get("EKF2_EV_CTRL", 15))
    if not control & 1:
        yield "EKF2_EV_CTRL", "so our position is not fused; set it to 15"
    elif not control & 8 and values.get("EKF2_MAG_TYPE") == 5:
        yield "EKF2_EV_CTRL", "and there is no compass, so nothing gives the heading; set it to 15"
    if values.get("EKF2_HGT_REF") == 1:
        yield "EKF2_HGT_REF", "which is GPS; set it to 3 for our height, or 0 for the barometer's, and reboot"
    elif values.get("EKF2_HGT_REF") == 3 and not control & 2:
        yield "EKF2_HGT_REF", "but EKF2_EV_CTRL does not fuse our height; set that to 15"
    if values.get("EKF2_EV_DELAY", 0) > 20:
        yield "EKF2_EV_DELAY", "but our stamps are the time of the pose already; set it to 0 and reboot"
    if values.get("EKF2_EV_QMIN", 0) > 1:
        yield "EKF2_EV_QMIN", "which shuts out estimates that may be flown on; set it to 1"
    if values.get("EKF2_EV_NOISE_MD", 0) != 0:
        yield "EKF2_EV_NOISE_MD", "so our covariance is ignored; set it to 0"
    if values.get("EKF2_GPS_CTRL", 0) != 0:
        yield "EKF2_GPS_CTRL", "so a receiver's fix would move the origin and outvote us; set it to 0"
    if values.get("EKF2_RNG_CTRL", 0) != 0 and values.get("EKF2_HGT_REF") == 3:
        yield "EKF2_RNG_CTRL", "so a rangefinder would take its height away from ours; set it to 0"
    if values.get("SENS_BAR_AUTOCAL", 0) != 0:
        yield "SENS_BAR_AUTOCAL", "so a receiver's first fix would make the pressure step; set it to 0"


def _ardupilot(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    if values.get("VISO_TYPE", 1) != 1:
        yield "VISO_TYPE", "so our pose is not taken as it is; set it to 1 and reboot"
    if values.get("AHRS_EKF_TYPE", 3) != 3:
        yield "AHRS_EKF_TYPE", "but only EKF3 fuses our pose; set it to 3"
    if values.get("EK3_SRC1_POSXY", _EXTERNAL) != _EXTERNAL:
        yield "EK3_SRC1_POSXY", "so our position is not fused; set it to 6"
    for name in ("EK3_SRC1_POSZ", "EK3_SRC1_VELXY", "EK3_SRC1_VELZ"):
        if values.get(name) == _GPS:
            yield name, "which is GPS; set it to 6"
    for name in ("GPS1_TYPE", "GPS_TYPE"):  # the second before 4.6
        if values.get(name, 0) != 0:
            yield name, "so it does not arm without a fix; set it to 0 and reboot"
    if values.get("EK3_SRC1_YAW", _EXTERNAL) != _EXTERNAL:
        north = ", unless the map's y points north" * (values["EK3_SRC1_YAW"] == _COMPASS)
        yield "EK3_SRC1_YAW", f"so our heading is not fused; set it to 6{north}"
    if values.get("VISO_DELAY_MS", 0) > 50:
        yield "VISO_DELAY_MS", "which is far more than our delay; set it to 10"
    if not 0 <= values.get("VISO_QUAL_MIN", 0) <= 1:
        yield "VISO_QUAL_MIN", "but it must tell our trusted estimates from the others; set it to 0"


def problems(autopilot: str, values: Mapping[str, float]) -> list[str]:
    """Of those that have been read."""
    return [
        f"{name} is {values[name]:g}, {text}" for name, text in (_px4 if autopilot == "px4" else _ardupilot)(values)
    ]


def value_of(autopilot: str, message: Any) -> float:
    """Of a PARAM_VALUE. PX4 puts an integer's own bytes in the float."""
    if autopilot == "px4" and message.param_type != mavlink.MAV_PARAM_TYPE_REAL32:
        return struct.unpack("<i", struct.pack("<f", message.param_value))[0]
    return message.param_value


def fused(autopilot: str, values: Mapping[str, float]) -> int:
    """The parts of our pose that it fuses. One whose parameter is not read yet counts, and the position always."""
    if autopilot == "px4":
        control = int(values.get("EKF2_EV_CTRL", 15))
        has_height, has_heading = bool(control & 2), bool(control & 8)
    else:
        has_height, has_heading = (values.get(f"EK3_SRC1_{name}", _EXTERNAL) == _EXTERNAL for name in ("POSZ", "YAW"))
    return HORIZONTAL | VERTICAL * has_height | HEADING * has_heading


def follows(autopilot: str, values: Mapping[str, float]) -> tuple[bool, bool]:
    """Whether its position and heading are ours, and whether its height is."""
    if autopilot == "px4":
        control = int(values.get("EKF2_EV_CTRL", 0))
        return control & 9 == 9, bool(control & 2) and values.get("EKF2_HGT_REF") == 3
    plan, heading, height = (values.get(f"EK3_SRC1_{name}") for name in ("POSXY", "YAW", "POSZ"))
    return plan == _EXTERNAL and heading in (_EXTERNAL, _COMPASS), height == _EXTERNAL
