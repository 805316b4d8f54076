"""Flies a simulated vehicle along setpoints in our map, as an offboard controller would."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.firmware.station import Station
from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.devices.report import Origin
from rins_ros.errors import RinsError

# PX4's main and sub mode, and ArduCopter's number.
_MODES = {
    "px4": {"guided": (6, 0), "hold": (4, 3), "land": (4, 6)},
    "ardupilot": {"guided": (4, 0), "by hand": (2, 0), "land": (9, 0)},
}
_POSITION_VELOCITY_YAW = 0b1001_1100_0000
_PX4_VISION = 3  # EKF2_HGT_REF
_SPEED_M_S, _TURN_RAD_S = 0.5, 0.6


class Pilot:
    def __init__(self, station: Station, height_m: float, advice: Callable[[], np.ndarray]) -> None:
        """`advice` gives an offset and a velocity to add to the setpoints."""
        self._station, self._codec, self._height_m, self._advice = station, station.codec, height_m, advice
        self.target_m = np.array([*station.track[-1].position_m])
        self.targets: list[tuple[int, np.ndarray]] = []
        self._velocity_m_s, self._heading_rad = np.zeros(3), 0.0
        self._floor_m = 0.0  # in the autopilot's own height
        self.mode, self._is_guiding = "", station.kind == "px4"
        self.overruled = False  # the autopilot left our mode, as in a failsafe
        station.on_beat = self._on_beat

    def _is_in(self, mode: str) -> bool:
        number, (main, sub) = self._station.heartbeat.custom_mode, _MODES[self._station.kind][mode]
        return number == (main << 16 | sub << 24 if self._station.kind == "px4" else main)

    def _on_beat(self) -> None:
        station, mav = self._station, self._codec.mav
        self.targets.append((time.time_ns(), self.target_m))
        self.overruled |= bool(self.mode) and station.is_armed and not self._is_in(self.mode)
        if station.kind == "px4":  # it wants sticks
            mav.manual_control_send(station.ids[0], 0, 0, 500, 0, 0)
        if self.mode == "by hand":  # on the true height, as a pilot sees it
            climb = np.clip(self.target_m[2] - station.track[-1].position_m[2], -0.5, 0.5)
            throttle = 1500 + round(math.copysign(100, climb) + 250 * climb) * (abs(climb) > 0.1)
            mav.rc_channels_override_send(*station.ids, 1500, 1500, throttle if climb else 1000, 1500, 0, 0, 0, 0)
        elif self._is_guiding:
            (x, y, z), (vx, vy, vz) = np.array([self.target_m, self._velocity_m_s]) + self._advice()
            mav.set_position_target_local_ned_send(
                0, *station.ids, mavlink.MAV_FRAME_LOCAL_NED, _POSITION_VELOCITY_YAW,
                y, x, -z - self._floor_m, vy, vx, -vz, 0, 0, 0,
                math.remainder(math.pi / 2 - self._heading_rad, math.tau), 0,
            )  # fmt: skip

    def _insist(self, what: str, command: int, values: Sequence[float], done: object) -> None:
        for _ in range(15):
            self._codec.command(self._station.ids, command, *values)
            self._codec.ask_once(self._station.ids, "HEARTBEAT")
            if self._station.until(done, 1.0):
                return
        said = "; ".join(dict.fromkeys(text for *_, text in self._station.texts[-6:]))
        raise RinsError(f"the autopilot would not {what}: {said}")

    def set_mode(self, mode: str) -> None:
        self.mode = ""
        values = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *_MODES[self._station.kind][mode]
        self._insist(f"change to {mode}", mavlink.MAV_CMD_DO_SET_MODE, values, lambda: self._is_in(mode))
        self.mode = mode

    def arm(self, mode: str) -> None:
        # Only on its own height: on ours, a wrong datum is to show in the flight.
        if self._station.kind == "px4" and self._station.read("EKF2_HGT_REF") not in (None, _PX4_VISION):
            self._floor_m = self._station.local_height_m - self.target_m[2]
        self._station.wait(1.2)  # PX4 wants setpoints first
        self.set_mode(mode)
        self._insist("arm", mavlink.MAV_CMD_COMPONENT_ARM_DISARM, [1], lambda: self._station.is_armed)

    def set_origin(self, origin: Origin) -> None:
        parts = (round(part * scale) for part, scale in zip(origin, (1e7, 1e7, 1e3), strict=True))
        self._codec.mav.set_gps_global_origin_send(self._station.ids[0], *parts)

    def begin_take_off(self) -> None:
        climb_m, self.target_m = self._height_m - self.target_m[2], np.array([*self.target_m[:2], self._height_m])
        if self._station.kind == "ardupilot" and self.mode == "guided":
            self._codec.command(self._station.ids, mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, climb_m)

    def end_take_off(self) -> None:
        if not self._station.until(lambda: self._station.track[-1].position_m[2] > self._height_m - 0.5, 20.0):
            raise RinsError("the vehicle did not take off")
        self._station.wait(3.0)
        self._is_guiding = True

    def go(self, position_m: Sequence[float], heading_rad: float | None = None) -> None:
        """From rest to rest."""
        start_m, start_rad = self.target_m, self._heading_rad
        way_m, turn_rad = np.subtract(position_m, start_m), 0.0 if heading_rad is None else heading_rad - start_rad
        duration_s, began_s = (
            max(np.linalg.norm(way_m) / _SPEED_M_S, abs(turn_rad) / _TURN_RAD_S, 0.1),
            time.monotonic(),
        )
        share = 0.0
        while share < 1.0:
            self._station.wait(0.05)
            share = min((time.monotonic() - began_s) / duration_s, 1.0)
            done = 0.5 - 0.5 * math.cos(math.pi * share)
            self.target_m, self._heading_rad = start_m + done * way_m, start_rad + done * turn_rad
            self._velocity_m_s = 0.5 * math.pi * math.sin(math.pi * share) / duration_s * way_m

    def land(self) -> bool:
        """Whether it came down and disarmed."""
        self._is_guiding = self._station.kind == "px4"
        if self._station.is_armed:
            self.set_mode("land")
        self.mode = ""
        return self._station.until(lambda: not self._station.is_armed, 30.0)
