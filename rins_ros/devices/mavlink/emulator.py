"""An emulated PX4 or ArduPilot: its sensor streams, and the rules by which it fuses a pose. No firmware is in it."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rins_ros.devices.frames import flipped
from rins_ros.devices.mavlink.dialect import ESC_STATUS, Codec, esc_status_bytes, mavlink

_S = 1_000_000_000
SYSTEM = 7
GOOD_PARAMETERS: dict[str, dict[str, float]] = {
    "px4": {
        "EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "EKF2_EV_DELAY": 0.0, "EKF2_EV_QMIN": 0, "EKF2_EV_NOISE_MD": 0,
        "EKF2_MAG_TYPE": 5,
    },
    "ardupilot": {
        "VISO_TYPE": 1, "VISO_QUAL_MIN": 0, "VISO_DELAY_MS": 10, "AHRS_EKF_TYPE": 3,
        "EK3_SRC1_POSXY": 6, "EK3_SRC1_POSZ": 6, "EK3_SRC1_VELXY": 6, "EK3_SRC1_YAW": 6,
    },
}  # fmt: skip
# From our time to a value for each stream, in SI units and forward-left-up.
World = Callable[[int], Mapping[str, Sequence[float]]]


class Autopilot:
    """Bytes and our time in, bytes out. Its own clock counts from its boot, and runs a little fast."""

    def __init__(self, kind: str, world: World, now_ns: int) -> None:
        self.kind, self._world = kind, world
        self.parameters: dict[str, float] = dict(GOOD_PARAMETERS[kind])
        self.received: list[Any] = []
        self.fused: list[Any] = []  # the ODOMETRY messages that reached its filter
        self.boot(now_ns - 40 * _S)

    def boot(self, now_ns: int) -> None:
        self._codec, self._boot_ns = Codec(SYSTEM, 1), now_ns
        # PX4 streams its IMU to a companion by itself; ArduPilot does not.
        self._periods_ns = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: _S // 2}
        if self.kind == "px4":
            self._periods_ns |= {
                mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: _S // 50,
                mavlink.MAVLINK_MSG_ID_TIMESYNC: _S // 10,
            }
        self._due_ns: dict[int, int] = {}
        self.origin: tuple[int, int, int] | None = None
        self.offsets_ns: list[int] = []  # of the companion's clock, from its answers to TIMESYNC
        self._pose_ns, self._pose_us = -(2**62), 0

    def own_ns(self, now_ns: int) -> int:
        return round((now_ns - self._boot_ns) * (1.0 + 50e-6))

    def can_arm(self, now_ns: int) -> bool:
        return self.kind == "px4" or now_ns - self._pose_ns < 0.3 * _S

    def has_position(self, now_ns: int) -> bool:
        return bool(self.fused) and now_ns - self.fused[-1].arrival_ns < (0.4 if self.kind == "px4" else 0.5) * _S

    def exchange(self, data: bytes, now_ns: int) -> bytes:
        for message in self._codec.parse(data):
            message.arrival_ns = now_ns
            self.received.append(message)
            self._hear(message, now_ns)
        for number, period_ns in self._periods_ns.items():
            if now_ns >= (due_ns := self._due_ns.get(number, 0)):
                self._due_ns[number] = max(due_ns + period_ns, now_ns + period_ns // 2)
                self._stream(number, self.own_ns(now_ns), self._world(now_ns))
        return self._codec.take()

    def _hear(self, m: Any, now_ns: int) -> None:
        kind, mav = m.get_type(), self._codec.mav
        if getattr(m, "target_system", 0) not in (0, SYSTEM):
            return
        if kind == "TIMESYNC" and m.tc1 == 0:
            mav.timesync_send(self.own_ns(now_ns), m.ts1)
        elif kind == "TIMESYNC":
            self.offsets_ns.append(m.tc1 - (m.ts1 + self.own_ns(now_ns)) // 2)
        elif kind == "COMMAND_LONG" and m.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._periods_ns[round(m.param1)] = round(m.param2 * 1000)
        elif kind == "COMMAND_LONG" and m.command == mavlink.MAV_CMD_REQUEST_MESSAGE and self.origin:
            mav.gps_global_origin_send(*self.origin)
        elif kind == "SET_GPS_GLOBAL_ORIGIN" and not self.origin and (m.latitude or m.longitude):
            self.origin = m.latitude, m.longitude, m.altitude
        elif kind == "PARAM_REQUEST_READ" and m.param_id in self.parameters:
            value, type_ = self.parameters[m.param_id], mavlink.MAV_PARAM_TYPE_REAL32
            if isinstance(value, int):
                type_ = mavlink.MAV_PARAM_TYPE_INT32
                value = struct.unpack("<f", struct.pack("<i", value))[0] if self.kind == "px4" else value
            mav.param_value_send(m.param_id.encode(), value, type_, len(self.parameters), 0)
        elif kind == "ODOMETRY" and self._accepts(m, now_ns):
            self.fused.append(m)

    def _accepts(self, m: Any, now_ns: int) -> bool:
        values = self.parameters
        if self.kind == "px4":  # at a least quality of 0 it fuses even a failed pose
            is_good = values["EKF2_EV_QMIN"] <= 0 or m.quality >= values["EKF2_EV_QMIN"]
            return bool(int(values["EKF2_EV_CTRL"]) & 1 and m.estimator_type <= 3 and is_good)
        if (m.frame_id, m.child_frame_id) != (mavlink.MAV_FRAME_LOCAL_FRD, mavlink.MAV_FRAME_BODY_FRD) or not values[
            "VISO_TYPE"
        ]:
            return False
        self._pose_ns = now_ns
        if m.quality < values.get("VISO_QUAL_MIN", -1) or abs(m.time_usec - self._pose_us) < 20_000:
            return False
        self._pose_us = m.time_usec
        return bool(self.origin and values["EK3_SRC1_POSXY"] == 6)

    def _stream(self, number: int, own_ns: int, world: Mapping[str, Sequence[float]]) -> None:
        mav, time_us, time_ms = self._codec.mav, own_ns // 1000, own_ns // 1_000_000
        gyro, accel, gauss = flipped(world["imu"]), flipped(world["imu"][3:]), flipped(world["mag"], 1e4)
        rpm = [round(speed * 60.0 / 6.283185) for speed in world["rotors"]]
        if number == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            maker = mavlink.MAV_AUTOPILOT_PX4 if self.kind == "px4" else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
            mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, maker, 0, 0, mavlink.MAV_STATE_STANDBY)
        elif number == mavlink.MAVLINK_MSG_ID_TIMESYNC:
            mav.timesync_send(0, own_ns)
        elif number == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
            mav.highres_imu_send(time_us, *accel, *gyro, *gauss, world["pressure"][0], 0.0, 0.0, 20.0, 0x3FF)
        elif number == mavlink.MAVLINK_MSG_ID_RAW_IMU:
            milli = [*(a / 9.80665 for a in accel), *gyro, *gauss]
            mav.raw_imu_send(time_us, *(round(1000.0 * value) for value in milli))
        elif number == mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE:
            mav.scaled_pressure_send(time_ms, world["pressure"][0] / 100.0, 0.0, 2000)
        elif number == mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR:
            down = mavlink.MAV_SENSOR_ROTATION_PITCH_270
            mav.distance_sensor_send(time_ms, 10, 1200, round(100.0 * world["height"][0]), 0, 0, down, 0)
        elif number == mavlink.MAVLINK_MSG_ID_ESC_TELEMETRY_1_TO_4:
            mav.esc_telemetry_1_to_4_send(*[[0] * 4] * 4, rpm, [1] * 4)
        elif number == ESC_STATUS:
            self._codec.write(esc_status_bytes(SYSTEM, time_us, rpm))
