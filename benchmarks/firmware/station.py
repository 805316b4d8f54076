"""A ground station that speaks only to a simulator on this machine, and notes all that it sees."""

from __future__ import annotations

import ipaddress
import math
import struct
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rins_ros.devices.frames import State
from rins_ros.devices.mavlink import parameters
from rins_ros.devices.mavlink.dialect import Codec, mavlink
from rins_ros.devices.mavlink.parameter_files import read_parameter_file
from rins_ros.devices.mavlink.port import Port
from rins_ros.devices.mavlink.truth import MESSAGES, Truth
from rins_ros.errors import RinsError

_READ = (
    *("HEARTBEAT", "STATUSTEXT", "ODOMETRY", "PARAM_VALUE", "AUTOPILOT_VERSION", "TIMESYNC", "LOCAL_POSITION_NED"),
    *MESSAGES.values(),
)
_OURS = mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
_PACE_S = 10


def check_loopback(url: str) -> None:
    """A name is refused too, as it could stand for any host."""
    scheme, _, rest = url.partition(":")
    try:
        is_local = (
            scheme in ("udp", "udpin", "udpout", "tcp") and ipaddress.ip_address(rest.rpartition(":")[0]).is_loopback
        )
    except ValueError:
        is_local = False
    if not is_local:
        raise RinsError(f"{url} is not a socket on 127.0.0.1; this benchmark arms the vehicle, so it takes no other")


def slowest_pace(clocks_ns: Sequence[tuple[int, int]]) -> float:
    """Of the simulator's clock against ours, over any ten seconds. A slow one makes its IMU and its ranges disagree."""
    spans_ns = np.subtract(clocks_ns[_PACE_S:], clocks_ns[:-_PACE_S]).reshape(-1, 2)
    return float(np.min(spans_ns[:, 1] / spans_ns[:, 0], initial=1.0))


class Station:
    """It exists only once its peer has sent a true pose, which no real autopilot can."""

    def __init__(self, url: str, start_m: tuple[float, ...], start_rad: float, patience_s: float = 40.0) -> None:
        check_loopback(url)
        self._port, self._truth = Port(url, "--station"), Truth(start_m, start_rad)
        self.codec = Codec(255, mavlink.MAV_COMP_ID_MISSIONPLANNER, _READ)
        self.heartbeat: Any = None
        self.version = ""
        self.track: list[State] = []
        self.poses: list[tuple[int, Any]] = []  # ours as the autopilot passed them on, with their arrival
        self.texts: list[tuple[int, bool, str]] = []  # when, whether it is ours, and what
        self.clocks_ns: list[tuple[int, int]] = []  # ours and the simulator's, each second
        self.forwarded_bytes = 0
        self.local_height_m = math.nan  # as the autopilot has it
        self.values: dict[str, Any] = {}
        self.on_beat: Callable[[], None] = lambda: None
        self._beat_s = self._second_s = 0.0
        if not self.until(lambda: self.track, patience_s):
            self.close()
            seen = "sends no true position, so it is no simulator" if self.heartbeat else "does not answer"
            raise RinsError(f"{url} {seen}; nothing was armed")

    @property
    def kind(self) -> str:
        return self._truth.kind

    @property
    def ids(self) -> tuple[int, int]:
        assert self._truth.ids
        return self._truth.ids

    @property
    def is_armed(self) -> bool:
        return bool(self.heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    def until(self, done: Callable[[], object], timeout_s: float) -> bool:
        end_s = time.monotonic() + timeout_s
        while not done() and (now_s := time.monotonic()) < end_s:
            if now_s >= self._second_s:
                self._second_s = now_s + 1.0
                self.codec.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                self.codec.mav.timesync_send(0, time.time_ns())
                if self.track and not self.version:
                    self.codec.ask_once(self.ids, "AUTOPILOT_VERSION")
            if now_s >= self._beat_s:
                self._beat_s = now_s + 0.05
                self.on_beat()
            self._port.write(self.codec.take() + self._truth.exchange(b"", time.time_ns()))
            for message in self.codec.parse(self._port.read(0.01)):
                self._hear(message, time.time_ns())
        return bool(done())

    def wait(self, seconds: float) -> None:
        self.until(lambda: False, seconds)

    def _hear(self, m: Any, now_ns: int) -> None:
        kind, is_ours = m.get_type(), m.get_srcComponent() == _OURS
        self._truth.hear(m, now_ns)
        self.forwarded_bytes += len(m.get_msgbuf()) * is_ours
        if kind == "STATUSTEXT":
            self.texts.append((now_ns, is_ours, m.text.strip()))
        elif kind == "ODOMETRY" and is_ours:
            self.poses.append((now_ns, m))
        elif (m.get_srcSystem(), m.get_srcComponent()) != self._truth.ids:
            return
        elif kind == "HEARTBEAT":
            self.heartbeat = m
        elif kind == "TIMESYNC" and m.tc1:
            self.clocks_ns.append((now_ns, m.tc1))
        elif kind == "LOCAL_POSITION_NED":
            self.local_height_m = -m.z
        elif kind == "PARAM_VALUE":
            self.values[m.param_id] = m
        elif kind == "AUTOPILOT_VERSION":
            self.version = ".".join(map(str, m.flight_sw_version.to_bytes(4, "big")[:3]))
        elif self._truth.state and self._truth.state.stamp_ns == now_ns:
            self.track.append(self._truth.state)

    def read(self, name: str) -> float | None:
        """A parameter, or None if the firmware lacks it."""
        self.values.pop(name, None)  # else the answer to this would pass for that to a later change
        self.codec.mav.param_request_read_send(*self.ids, name.encode(), -1)
        is_known = self.until(lambda: name in self.values, 2.0)
        return parameters.value_of(self.kind, self.values[name]) if is_known else None

    def load(self, path: Path) -> list[str]:
        """As a ground station does. Returns the names that the firmware lacks, perhaps only until a reboot."""
        lacking = []
        for name, (value, type_) in read_parameter_file(path).items():
            if self.read(name) is None:
                lacking.append(name)
                continue
            own_type = self.values.pop(name).param_type
            if type_ not in (None, own_type):
                raise RinsError(f"{path}: {name} has the type {own_type} in the firmware, not {type_}")
            is_bytes = self.kind == "px4" and own_type != mavlink.MAV_PARAM_TYPE_REAL32
            sent = struct.unpack("<f", struct.pack("<i", int(value)))[0] if is_bytes else value
            self.codec.mav.param_set_send(*self.ids, name.encode(), sent, own_type)
            is_taken = self.until(lambda name=name: name in self.values, 2.0)
            if not (is_taken and abs(parameters.value_of(self.kind, self.values[name]) - value) < 1e-4):
                raise RinsError(f"{path}: the firmware did not take {name}")
        self.wait(3.0)  # it saves them a moment later
        return lacking

    def close(self) -> None:
        self._port.close()
