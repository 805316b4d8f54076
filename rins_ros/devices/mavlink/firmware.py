"""The rules by which PX4 and ArduCopter fuse a pose, arm and take an origin, as their simulators showed them.

There is no filter here: a pose that is fused becomes the position.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.devices.mavlink.parameters import AT_BOOT

_S = 1_000_000_000
# As each comes, in the parameters that matter to us.
DEFAULTS: dict[str, dict[str, float]] = {
    "px4": {
        "EKF2_EV_CTRL": 0, "EKF2_HGT_REF": 1, "EKF2_EV_DELAY": 0.0, "EKF2_EV_QMIN": 0, "EKF2_EV_NOISE_MD": 0,
        "EKF2_MAG_TYPE": 0, "EKF2_GPS_CTRL": 7, "EKF2_RNG_CTRL": 1, "EKF2_BARO_CTRL": 1, "IMU_INTEG_RATE": 200,
        "MAV_1_CONFIG": 0, "MAV_1_MODE": 2, "MAV_1_RATE": 0, "MAV_1_FORWARD": 0, "SER_TEL2_BAUD": 921600,
        "SENS_BAR_AUTOCAL": 1,
    },
    "ardupilot": {
        "VISO_TYPE": 0, "VISO_QUAL_MIN": 0, "VISO_DELAY_MS": 10, "AHRS_EKF_TYPE": 3, "GPS1_TYPE": 1,
        "EK3_SRC1_POSXY": 3, "EK3_SRC1_POSZ": 1, "EK3_SRC1_VELXY": 3, "EK3_SRC1_VELZ": 3, "EK3_SRC1_YAW": 1,
        "SCHED_LOOP_RATE": 400, "SERIAL2_BAUD": 57, "SERIAL2_PROTOCOL": 2, "MAV3_OPTIONS": 0,
    },
}  # fmt: skip


class Firmware:
    """Since its boot. Positions are in NED, and times on the companion's clock."""

    def __init__(self, parameters: dict[str, float], version: tuple[int, int]) -> None:
        self._parameters, self.version = parameters, version
        self._at_boot = {name: value for name, value in parameters.items() if name in AT_BOOT}
        self.is_armed = False
        self.origin: tuple[int, int, int] | None = None  # in MAVLink's units
        self.position_m, self.quaternion_wxyz = [0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]
        self._fused_ns, self._counter = -(2**62), 0

    def value(self, name: str) -> float:
        return self._at_boot.get(name, self._parameters.get(name, -1))

    def _is_reset(self, m: Any) -> bool:
        counter, self._counter = self._counter, m.reset_counter
        return bool(counter != m.reset_counter)

    def tick(self, now_ns: int) -> None:
        """What it does by itself."""

    def has_position(self, now_ns: int) -> bool:
        raise NotImplementedError

    def fuse(self, m: Any, now_ns: int) -> bool:
        """Whether this ODOMETRY reached its position."""
        raise NotImplementedError

    def set_origin(self, origin: tuple[int, int, int], now_ns: int) -> None:
        raise NotImplementedError

    def complaints(self, now_ns: int) -> Iterator[str]:
        """Its pre-arm checks that fail."""
        raise NotImplementedError


class Px4(Firmware):
    _is_aligned, _bias_m = False, 0.0

    def has_position(self, now_ns: int) -> bool:
        return self._is_aligned and now_ns - self._fused_ns < 5 * _S

    def fuse(self, m: Any, now_ns: int) -> bool:
        least = self.value("EKF2_EV_QMIN")  # at 0 it fuses even a failed pose
        if not (int(self.value("EKF2_EV_CTRL")) & 1 and m.estimator_type <= 3 and (least <= 0 or m.quality >= least)):
            return False
        if self._is_reset(m) or now_ns - self._fused_ns > 0.4 * _S:
            is_altitude = self.origin and self.version >= (1, 16)
            self._bias_m = self.origin[2] * 1e-3 if self.origin and is_altitude else 0.0
            if self.value("EKF2_HGT_REF") != 3:
                self._bias_m = self.position_m[2] - m.z
        self._is_aligned, self._fused_ns = m.frame_id == mavlink.MAV_FRAME_LOCAL_NED, now_ns
        self.position_m, self.quaternion_wxyz = [m.x, m.y, m.z + self._bias_m], list(m.q)
        return True

    def set_origin(self, origin: tuple[int, int, int], now_ns: int) -> None:
        """The first leaves the local position alone. Another moves it."""
        down_m = (origin[2] - self.origin[2]) * 1e-3 if self.origin else 0.0
        self.origin, self._bias_m = origin, self._bias_m + down_m
        self.position_m[2] += down_m

    def complaints(self, now_ns: int) -> Iterator[str]:
        if not self._is_aligned:
            yield "check_estimator_heading_not_stable"
        if not self.has_position(now_ns):
            yield "check_modes_local_pos"


class ArduCopter(Firmware):
    _heard_ns, _pose_us, _elevated_ns, _datum_m, _has_elevation = -(2**62), 0, 0, 0.0, False

    def has_position(self, now_ns: int) -> bool:
        return now_ns - self._fused_ns < 7 * _S

    def fuse(self, m: Any, now_ns: int) -> bool:
        frames = m.frame_id, m.child_frame_id
        if frames != (mavlink.MAV_FRAME_LOCAL_FRD, mavlink.MAV_FRAME_BODY_FRD) or not self.value("VISO_TYPE"):
            return False
        self._heard_ns = now_ns
        if m.quality < self.value("VISO_QUAL_MIN") or abs(m.time_usec - self._pose_us) < 20_000:
            return False
        self._pose_us, position_m = m.time_usec, [m.x, m.y, m.z + self._datum_m]
        is_outside_gate = self.has_position(now_ns) and math.dist(position_m, self.position_m) > 1.0
        if self.value("EK3_SRC1_POSXY") != 6 or (not self._is_reset(m) and is_outside_gate):
            return False
        turn = abs(sum(a * b for a, b in zip(m.q, self.quaternion_wxyz, strict=True)))
        if turn > math.cos(0.5) or not self.has_position(now_ns):  # the counter never resets its heading
            self.quaternion_wxyz = list(m.q)
        self.position_m, self._fused_ns = position_m, now_ns
        return True

    def set_origin(self, origin: tuple[int, int, int], now_ns: int) -> None:
        if not self.origin and any(origin):
            self.origin, self._elevated_ns = origin, now_ns - round(0.9 * _S)

    def tick(self, now_ns: int) -> None:
        """It takes the field's elevation from the origin, and zeroes its height. An elevation of 0 counts as none."""
        if self.origin and not (self.is_armed or self._has_elevation) and now_ns - self._elevated_ns >= _S:
            self._elevated_ns, self._has_elevation = now_ns, self.origin[2] != 0
            height_m = self.position_m[2] - self._datum_m
            self._datum_m, self.position_m[2] = self._datum_m + height_m, self.position_m[2] + height_m

    def complaints(self, now_ns: int) -> Iterator[str]:
        if self.value("VISO_TYPE") and now_ns - self._heard_ns > 0.3 * _S:
            yield "PreArm: VisOdom: not healthy"
        if self.value("GPS1_TYPE"):
            yield "PreArm: GPS 1: Bad fix"
        elif 3 in (self.value(f"EK3_SRC1_{name}") for name in ("POSXY", "POSZ", "VELXY", "VELZ")):
            yield "PreArm: AHRS: EK3 sources require GPS, and this one has none"
