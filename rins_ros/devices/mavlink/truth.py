"""A simulator's true pose, which only a simulator sends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rins_ros.devices.frames import State, from_autopilot, heading_rad, rotation_of
from rins_ros.devices.mavlink.dialect import AUTOPILOTS, Codec, mavlink

_S = 1_000_000_000
MESSAGES = {"px4": "HIL_STATE_QUATERNION", "ardupilot": "SIM_STATE"}
_RATE_HZ = 50.0
# Of latitude. Each simulator has its own round Earth.
_METRES_PER_DEGREE = {"px4": math.radians(6_371_000.0), "ardupilot": math.radians(6_378_100.0)}


def _read(m: Any) -> tuple[Sequence[float], Sequence[float], Sequence[float]]:
    """Latitude, longitude and altitude; the quaternion; the velocity in NED."""
    if m.get_type() == "SIM_STATE":  # its floats are too coarse for a place
        return (m.lat_int * 1e-7, m.lon_int * 1e-7, m.alt), (m.q1, m.q2, m.q3, m.q4), (m.vn, m.ve, m.vd)
    return (m.lat * 1e-7, m.lon * 1e-7, m.alt * 1e-3), m.attitude_quaternion, (0.01 * m.vx, 0.01 * m.vy, 0.01 * m.vz)


class Truth:
    """`state` is in a map in which the first pose is at `start_m`, with the heading `start_rad`."""

    def __init__(self, start_m: Sequence[float], start_rad: float) -> None:
        self._codec = Codec(1, mavlink.MAV_COMP_ID_USER1, ("HEARTBEAT", *MESSAGES.values()))
        self._start_m, self._start_rad = np.array(start_m), start_rad
        self._first: tuple[Sequence[float], float] | None = None  # its place, and the turn from east to our x
        self.ids: tuple[int, int] | None = None
        self._due_ns = 0
        self.kind = ""
        self.state: State | None = None

    def exchange(self, data: bytes, now_ns: int) -> bytes:
        """Returns what to send."""
        for message in self._codec.parse(data):
            self.hear(message, now_ns)
        if not 0 < self._due_ns - now_ns <= _S and not (self.state and now_ns - self.state.stamp_ns < _S // 10):
            self._due_ns = now_ns + _S
            if self.ids:
                self._codec.ask_rate(self.ids, MESSAGES[self.kind], _RATE_HZ)
            else:  # a simulator that listens on UDP speaks only when it is spoken to
                self._codec.mav.heartbeat_send(mavlink.MAV_TYPE_GENERIC, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        return self._codec.take()

    def hear(self, m: Any, now_ns: int) -> None:
        ids = m.get_srcSystem(), m.get_srcComponent()
        if self.ids is None and m.get_type() == "HEARTBEAT" and m.autopilot in AUTOPILOTS:
            self.kind, self.ids, self._due_ns = AUTOPILOTS[m.autopilot], ids, 0
        elif ids == self.ids and m.get_type() == MESSAGES[self.kind]:
            self._note(*_read(m), now_ns)

    def _note(self, place: Sequence[float], q: Sequence[float], velocity_m_s: Sequence[float], now_ns: int) -> None:
        first, metres = self._first[0] if self._first else place, _METRES_PER_DEGREE[self.kind]
        east_m = (place[1] - first[1]) * metres * math.cos(math.radians(first[0]))
        state = from_autopilot(now_ns, ((place[0] - first[0]) * metres, east_m, first[2] - place[2]), q, velocity_m_s)
        if not (state and any(place)):  # it has not begun
            return
        self._first = self._first or (place, self._start_rad - heading_rad(state.quaternion_xyzw))
        (x, y, z, w), sin, cos = state.quaternion_xyzw, math.sin(self._first[1] / 2), math.cos(self._first[1] / 2)
        self.state = state._replace(
            position_m=self._start_m + rotation_of((0.0, 0.0, sin, cos)) @ state.position_m,
            quaternion_xyzw=(cos * x - sin * y, cos * y + sin * x, cos * z + sin * w, cos * w - sin * z),
        )
