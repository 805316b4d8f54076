"""An emulated PX4 or ArduCopter as its port shows it: streams, commands and forwarding. No firmware is in it."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rins_ros.devices.frames import flipped
from rins_ros.devices.mavlink import prearm
from rins_ros.devices.mavlink.dialect import ESC_STATUS, EVENT, Codec, id_of, mavlink
from rins_ros.devices.mavlink.firmware import DEFAULTS, ArduCopter, Firmware, Px4

_S = 1_000_000_000
SYSTEM = 7
_IMU_NS = 5_000_000  # PX4's, at IMU_INTEG_RATE
_FILTER_NS = _S  # from the boot until its filter runs
_BIAS_M_S2 = 0.3  # that PX4's filter has found, and takes off HIGHRES_IMU
_FLOW, _FLOW_US = (mavlink.MAVLINK_MSG_ID_OPTICAL_FLOW, mavlink.MAVLINK_MSG_ID_OPTICAL_FLOW_RAD), 20_000
_ONBOARD_HZ = {"HIGHRES_IMU": 50.0, "TIMESYNC": 10.0}  # in Normal mode PX4 sends neither
# From our time to a value for each stream, in SI units and forward-left-up. A simulator's has "truth" too:
# latitude, longitude and altitude, and the quaternion in NED.
World = Callable[[int], Mapping[str, Sequence[float]]]


class Autopilot:
    """Bytes and our time in, bytes out. Its own clock counts from its boot, at `speed`."""

    def __init__(self, kind: str, world: World, now_ns: int, parameters: Mapping[str, float]) -> None:
        """`parameters` are loaded over the firmware's defaults."""
        self.kind, self._world = kind, world
        self.parameters = {name: type(value)(parameters.get(name, value)) for name, value in DEFAULTS[kind].items()}
        self.version, self.speed, self.has_station = (1, 17) if kind == "px4" else (4, 7), 1.0 + 50e-6, False
        self.received: list[Any] = []
        self.fused: list[Any] = []  # the ODOMETRY messages that reached its filter
        self.forwarded: list[Any] = []  # what went on to the ground station's radio
        self.boot(now_ns - 40 * _S)

    def boot(self, now_ns: int) -> None:
        self._codec, self._station, self._boot_ns = Codec(SYSTEM, 1), Codec(255, 190), now_ns
        self.firmware: Firmware = (Px4 if self.kind == "px4" else ArduCopter)(self.parameters, self.version)
        rates_hz = {"HEARTBEAT": 1.0} | (_ONBOARD_HZ if self.parameters.get("MAV_1_MODE") == 2 else {})
        self._periods_ns = {id_of(name): round(_S / rate_hz) for name, rate_hz in rates_hz.items()}
        self._due_ns: dict[int, int] = {}
        self._sent_origin: tuple[int, int, int] | None = None
        self.offsets_ns: list[int] = []  # of the companion's clock, from its answers to TIMESYNC

    def own_ns(self, now_ns: int) -> int:
        return round((now_ns - self._boot_ns) * self.speed)

    def can_arm(self, now_ns: int) -> bool:
        return not any(self.firmware.complaints(now_ns))

    @property
    def _is_private(self) -> bool:
        return bool(int(self.parameters.get("MAV3_OPTIONS", 0)) & 2)

    @property
    def _forwards(self) -> bool:
        return self.has_station and bool(self.parameters.get("MAV_1_FORWARD", 1)) and not self._is_private

    def exchange(self, data: bytes, now_ns: int, streams: bool = True) -> bytes:
        """Without `streams` it only answers."""
        for message in self._codec.parse(data):
            message.arrival_ns = now_ns
            self.received.append(message)
            if self._forwards and not getattr(message, "target_system", 0):
                self.forwarded.append(message)
            if getattr(message, "target_system", 0) in (0, SYSTEM):
                self._hear(message, now_ns)
        self.firmware.tick(now_ns)
        # PX4 slows all streams alike to fit its port's rate, whatever the baud rate.
        wanted = sum(50 * _S / period_ns for period_ns in self._periods_ns.values())
        slowing = max(wanted / (self.parameters.get("MAV_1_RATE") or math.inf), 1.0)
        for number, period_ns in self._periods_ns.items() if streams else ():
            period_ns = round(period_ns * slowing) if number != mavlink.MAVLINK_MSG_ID_HEARTBEAT else period_ns
            if now_ns >= (due_ns := self._due_ns.get(number, 0)):
                self._due_ns[number] = max(due_ns + period_ns, now_ns + period_ns // 2)
                self._stream(number, now_ns)
        return self._codec.take() + self._station.take()

    def _hear(self, m: Any, now_ns: int) -> None:
        kind, mav = m.get_type(), self._codec.mav
        if kind == "TIMESYNC" and m.tc1 == 0:
            mav.timesync_send(self.own_ns(now_ns), m.ts1)
        elif kind == "TIMESYNC":
            self.offsets_ns.append(m.tc1 - (m.ts1 + self.own_ns(now_ns)) // 2)
        elif kind == "COMMAND_LONG":
            self._obey(m, now_ns)
        elif kind == "SET_GPS_GLOBAL_ORIGIN":
            self.firmware.set_origin((m.latitude, m.longitude, m.altitude), now_ns)
        elif kind == "PARAM_REQUEST_READ" and m.param_id in self.parameters:
            value, type_ = self.parameters[m.param_id], mavlink.MAV_PARAM_TYPE_REAL32
            if isinstance(value, int):
                type_ = mavlink.MAV_PARAM_TYPE_INT32
                value = struct.unpack("<f", struct.pack("<i", value))[0] if self.kind == "px4" else value
            mav.param_value_send(m.param_id.encode(), value, type_, len(self.parameters), 0)
        elif kind == "ODOMETRY" and self.own_ns(now_ns) > _FILTER_NS and self.firmware.fuse(m, now_ns):
            # What it takes for the time of the pose.
            m.taken_ns = max(m.time_usec * 1000, now_ns - _S // 2)
            if self.kind == "px4":
                m.taken_ns = m.time_usec * 1000 if len(self.offsets_ns) >= 500 else now_ns
            self.fused.append(m)

    def _obey(self, m: Any, now_ns: int) -> None:
        if m.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            least_ms = 1250 // self.parameters.get("SCHED_LOOP_RATE", math.inf)
            if m.param2 // 1000 >= least_ms:  # else ArduPilot refuses, and the stream stays as it was
                self._periods_ns[round(m.param1)] = round(m.param2 * 1000)
        elif m.command == mavlink.MAV_CMD_REQUEST_MESSAGE:
            self._sent_origin = None
            self._stream(round(m.param1), now_ns)
        elif m.command == mavlink.MAV_CMD_RUN_PREARM_CHECKS and self.kind == "px4":
            numbers = prearm.FIRST_EVENT, *map(prearm.event_id, self.firmware.complaints(now_ns)), prearm.LAST_EVENT
            for number in numbers:
                self._codec.write(EVENT.frame(SYSTEM, number, 0, 0, 0, 0, 0, struct.pack("<I", prearm.POSITION_MODES)))
        elif m.command == mavlink.MAV_CMD_RUN_PREARM_CHECKS and not self._is_private:
            for text in self.firmware.complaints(now_ns):
                for chunk, at in enumerate(range(0, len(text), 50)):
                    self._codec.mav.statustext_send(2, text[at : at + 50].encode(), 1, chunk)

    def _stream(self, number: int, now_ns: int) -> None:
        own_ns = self.own_ns(now_ns)
        self._send_state(number, own_ns // 1_000_000, now_ns)
        if self.kind == "px4" and number in (id_of("SCALED_IMU"), id_of("HIGHRES_IMU")):
            # The newest sample alone: those between two messages are skipped.
            now_ns, own_ns = now_ns - own_ns % _IMU_NS, own_ns - own_ns % _IMU_NS
        self._send_sensor(number, own_ns, self._world(now_ns))

    def _send_state(self, number: int, time_ms: int, now_ns: int) -> None:
        mav, firmware, is_px4 = self._codec.mav, self.firmware, self.kind == "px4"
        flags = mavlink.EKF_ATTITUDE | mavlink.EKF_POS_HORIZ_REL * firmware.has_position(now_ns)
        if number == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            maker = mavlink.MAV_AUTOPILOT_PX4 if is_px4 else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
            mode = mavlink.MAV_MODE_FLAG_SAFETY_ARMED * firmware.is_armed
            mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, maker, mode, 0, mavlink.MAV_STATE_STANDBY)
            if self._forwards:
                self._station.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        elif number == mavlink.MAVLINK_MSG_ID_SYS_STATUS:
            bit = mavlink.MAV_SYS_STATUS_PREARM_CHECK
            mav.sys_status_send(0, bit * (not is_px4), bit * self.can_arm(now_ns), *[0] * 10)
        elif number == mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS and is_px4:
            mav.estimator_status_send(time_ms * 1000, flags, *[0.0] * 8)
        elif number == mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT and not is_px4:
            mav.ekf_status_report_send(flags, *[0.0] * 5)
        elif number == mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION:
            mav.attitude_quaternion_send(time_ms, *firmware.quaternion_wxyz, 0.0, 0.0, 0.0)
        elif number == mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED and (is_px4 or firmware.has_position(now_ns)):
            mav.local_position_ned_send(time_ms, *firmware.position_m, 0.0, 0.0, 0.0)
        elif number == mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN and firmware.origin not in (None, self._sent_origin):
            self._sent_origin = firmware.origin
            mav.gps_global_origin_send(*firmware.origin or ())
        elif number == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            version = self.version[0] << 24 | self.version[1] << 16
            mav.autopilot_version_send(0, version, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)

    def _send_sensor(self, number: int, own_ns: int, world: Mapping[str, Sequence[float]]) -> None:
        mav, time_us, time_ms = self._codec.mav, own_ns // 1000, own_ns // 1_000_000
        gyro, accel, gauss = flipped(world["imu"]), flipped(world["imu"][3:]), flipped(world["mag"], 1e4)
        milli = [1000.0 * value for value in (*(a / 9.80665 for a in accel), *gyro, *gauss)]
        rpm = [round(speed * 60.0 / math.tau) for speed in world.get("rotors", ())]
        if number == mavlink.MAVLINK_MSG_ID_TIMESYNC:
            mav.timesync_send(0, own_ns)
        elif number == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
            unbiased = accel[0] - _BIAS_M_S2, *accel[1:]
            mav.highres_imu_send(time_us, *unbiased, *gyro, *gauss, world["pressure"][0], 0.0, 0.0, 20.0, 0x3FF)
        elif number == mavlink.MAVLINK_MSG_ID_SCALED_IMU:
            mav.scaled_imu_send(time_ms, *map(int, milli))
        elif number == mavlink.MAVLINK_MSG_ID_RAW_IMU:
            mav.raw_imu_send(time_us, *map(round, milli))
        elif number == mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE and "pressure" in world:
            mav.scaled_pressure_send(time_ms, world["pressure"][0] / 100.0, 0.0, 2000)
        elif number == mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR and "height" in world:
            down = mavlink.MAV_SENSOR_ROTATION_PITCH_270
            mav.distance_sensor_send(time_ms, 10, 1200, round(100.0 * world["height"][0]), 0, 0, down, 0)
        elif number == mavlink.MAVLINK_MSG_ID_ESC_TELEMETRY_1_TO_4 and rpm:
            mav.esc_telemetry_1_to_4_send(*[[0] * 4] * 4, rpm, [1] * 4)
        elif number == ESC_STATUS.number:
            self._codec.write(ESC_STATUS.frame(SYSTEM, time_us, *rpm, *[0.0] * 8, 0))
        elif number in _FLOW and "flow" in world:
            self._send_flow(number, own_ns, world["flow"])
        elif "truth" in world:
            self._send_truth(number, world["truth"])

    def _send_flow(self, number: int, own_ns: int, flow: Sequence[float]) -> None:
        mav, x, y, quality = self._codec.mav, flow[0], -flow[1], round(255 * flow[2])
        if number == mavlink.MAVLINK_MSG_ID_OPTICAL_FLOW:  # in milliseconds, whatever the field's name
            mav.optical_flow_send(own_ns // 1_000_000, 0, int(x), int(y), 0.0, 0.0, quality, 0.0, x, y)
        else:
            angles = x * _FLOW_US * 1e-6, y * _FLOW_US * 1e-6
            mav.optical_flow_rad_send(own_ns // 1000, 0, _FLOW_US, *angles, 0.0, 0.0, 0.0, 0, quality, 0, -1.0)

    def _send_truth(self, number: int, truth: Sequence[float]) -> None:
        mav, (north, east), (altitude_m, *q) = self._codec.mav, (round(1e7 * deg) for deg in truth[:2]), truth[2:]
        if number == mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION and self.kind == "px4":
            mav.hil_state_quaternion_send(0, q, 0.0, 0.0, 0.0, north, east, round(1e3 * altitude_m), *[0] * 8)
        elif number == mavlink.MAVLINK_MSG_ID_SIM_STATE and self.kind == "ardupilot":
            mav.sim_state_send(*q, *[0.0] * 9, north, east, altitude_m, *[0.0] * 5, north, east)
