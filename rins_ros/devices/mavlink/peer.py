"""What is known of an autopilot since it last booted, from its own messages."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from rins_ros.devices.frames import from_autopilot
from rins_ros.devices.handover import Handover
from rins_ros.devices.mavlink import parameters
from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.devices.mavlink.prearm import Prearm
from rins_ros.devices.mavlink.sensors import Sensors
from rins_ros.devices.report import Origin, Report
from rins_ros.devices.timebase import Timebase

_S = 1_000_000_000
_ALTITUDE_VERSION = 0x0110  # PX4 1.16
_PLACED = mavlink.ESTIMATOR_POS_HORIZ_REL | mavlink.ESTIMATOR_POS_HORIZ_ABS  # ArduPilot's flags are the same


class Peer:
    def __init__(self, kind: str, ids: tuple[int, int], now_ns: int, counters: Counter[str]) -> None:
        self.kind, self.ids, self.met_ns, self.heard_ns = kind, ids, now_ns, now_ns
        self.sensors, self.timebase, self.report = Sensors(kind), Timebase(), Report(kind)
        self.handover = Handover(self.report, counters)
        self.values: dict[str, float] = {}
        self.changed: set[str] = set()  # parameters that wait for a reboot
        self.version = ""
        self.boot_ns = 0  # its own newest time
        self.syncs = 0  # its requests for our time
        self.prearm = Prearm(kind)
        self._status_ns = now_ns
        self._attitude: Sequence[float] = ()

    def hear(self, m: Any, now_ns: int) -> None:
        kind, report, self.heard_ns = m.get_type(), self.report, now_ns
        if kind == "HEARTBEAT":
            report.is_armed = bool(m.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            report.has_position &= now_ns - self._status_ns < 2 * _S
        elif kind in ("ESTIMATOR_STATUS", "EKF_STATUS_REPORT"):
            has_position, self._status_ns = bool(m.flags & _PLACED and m.flags & mavlink.EKF_ATTITUDE), now_ns
            if has_position and not report.has_position:
                report.state = None
            report.has_position = has_position
        elif kind == "ATTITUDE_QUATERNION":
            self._attitude = m.q1, m.q2, m.q3, m.q4
            if not report.has_position:  # ArduPilot then sends none, but its heading still serves
                self._note_state(m.time_boot_ms, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        elif kind == "LOCAL_POSITION_NED":
            self._note_state(m.time_boot_ms, (m.x, m.y, m.z), (m.vx, m.vy, m.vz))
            self.handover.compare(now_ns)
        elif kind == "GPS_GLOBAL_ORIGIN" and (m.latitude or m.longitude or m.altitude):
            report.origin = Origin(m.latitude * 1e-7, m.longitude * 1e-7, m.altitude * 1e-3)
        elif kind == "AUTOPILOT_VERSION":
            self.version = ".".join(map(str, m.flight_sw_version.to_bytes(4, "big")[:3]))
            report.takes_altitude = self.kind == "px4" and m.flight_sw_version >> 16 >= _ALTITUDE_VERSION
        elif kind == "PARAM_VALUE" and m.param_id in parameters.NAMES[self.kind]:
            self._note_parameter(m.param_id, parameters.value_of(self.kind, m))
        elif kind in ("SYS_STATUS", "STATUSTEXT", "EVENT"):
            self.prearm.hear(m, now_ns)

    def _note_state(self, time_ms: int, position_m: Sequence[float], velocity_m_s: Sequence[float]) -> None:
        if self._attitude and self.timebase.is_synchronised:
            stamp_ns = self.timebase.ours(time_ms * 1_000_000)
            self.report.state = from_autopilot(stamp_ns, position_m, self._attitude, velocity_m_s)

    def _note_parameter(self, name: str, value: float) -> None:
        if not math.isfinite(value):
            return
        if name in parameters.AT_BOOT and self.values.get(name, value) != value:
            self.changed.add(name)
        self.values[name] = value
        self.report.follows_plan, self.report.follows_height = parameters.follows(self.kind, self.values)
        self.report.fused = parameters.fused(self.kind, self.values)
