"""One conversation with an autopilot: bytes and time in, samples and bytes out.

It asks for streams and parameters, keeps time, and sends the pose and, if told to, the origin.
It never writes a parameter, arms, or changes a mode.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rins_ros.devices.feed import FAILED, Message
from rins_ros.devices.mavlink import parameters
from rins_ros.devices.mavlink.dialect import ESC_STATUS, Codec, mavlink, read_esc_status
from rins_ros.devices.mavlink.sensors import Sample, Sensors, radians_per_s
from rins_ros.devices.timebase import Timebase

_S = 1_000_000_000
_AUTOPILOTS = {mavlink.MAV_AUTOPILOT_PX4: "px4", mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: "ardupilot"}
# The IMU's message, and the others with their rates.
_STREAMS = {
    "px4": (mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, {mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR: 20.0, ESC_STATUS: 50.0}),
    "ardupilot": (
        mavlink.MAVLINK_MSG_ID_RAW_IMU,
        {
            mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE: 20.0,
            mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR: 20.0,
            mavlink.MAVLINK_MSG_ID_ESC_TELEMETRY_1_TO_4: 50.0,
        },
    ),
}
_UPPER = np.triu_indices(6)


class Wishes(NamedTuple):
    imu_rate_hz: float = 100.0
    feed: bool = True
    origin: Sequence[float] | None = None  # degrees north and east, and metres


class _Peer:
    """What is known of the autopilot since it last booted."""

    def __init__(self, kind: str, system: int, component: int, now_ns: int) -> None:
        self.kind, self.ids, self.met_ns, self.heard_ns = kind, (system, component), now_ns, now_ns
        self.sensors, self.timebase = Sensors(), Timebase()
        self.values: dict[str, float] = {}
        self.due_ns: dict[str, int] = {}
        self.asked: Counter[str] = Counter()
        self.has_origin, self.boot_ns, self.imu_ns, self.imu_count = False, 0, now_ns, 0


class Session:
    """Call `feed` with what was read, even if nothing, and write what `poll` returns."""

    def __init__(self, wishes: Wishes) -> None:
        self._wishes, self._codec = wishes, Codec(1, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        self._peer: _Peer | None = None
        self._now_ns = self._beat_ns = 0
        self._trips_ns: set[int] = set()
        self._imu_is_slow = False
        self.counters: Counter[str] = Counter()

    @property
    def autopilot(self) -> str:
        return self._peer.kind if self._peer else ""

    def feed(self, data: bytes, now_ns: int) -> list[tuple[str, int, Sequence[float]]]:
        """Each sample's stream, its stamp on our clock, and its values."""
        if now_ns < self._now_ns - _S:  # our own clock was set back
            self._peer, self._beat_ns = None, 0
        self._now_ns = now_ns
        samples = [stamped for message in self._codec.parse(data) for stamped in self._take(message)]
        if self._peer and now_ns - self._peer.heard_ns > 3 * _S:
            self._peer = None
        return samples

    def _take(self, message: Any) -> Iterator[tuple[str, int, Sequence[float]]]:
        kind, ids, peer = message.get_type(), (message.get_srcSystem(), message.get_srcComponent()), self._peer
        if peer is None:
            if kind == "HEARTBEAT" and message.autopilot in _AUTOPILOTS:
                self._meet(_AUTOPILOTS[message.autopilot], *ids)
            return
        samples: list[Sample] = []
        if (esc := read_esc_status(message)) and esc[2] == 0 and esc[3] == peer.ids[0]:
            samples = [Sample("rotors", esc[0] * 1000, radians_per_s(esc[1]))]
        elif ids == peer.ids:
            peer.heard_ns = self._now_ns
            self._hear(kind, message, peer)
            samples = list(peer.sensors.read(message))
        for stream, time_ns, values in samples:
            if stream == "imu" and time_ns is not None:
                if time_ns < peer.boot_ns - _S // 2:  # it has rebooted, and forgotten what we asked for
                    self._meet(peer.kind, *peer.ids)
                    return
                peer.boot_ns, peer.imu_ns, peer.imu_count = time_ns, self._now_ns, peer.imu_count + 1
                peer.timebase.note_arrival(time_ns, self._now_ns)
            if peer.timebase.is_synchronised or (peer.boot_ns and self._now_ns - peer.met_ns > 2 * _S):
                self.counters[stream] += 1
                yield stream, self._now_ns if time_ns is None else peer.timebase.ours(time_ns), values

    def _meet(self, kind: str, system: int, component: int) -> None:
        self._peer, self._codec.mav.srcSystem = _Peer(kind, system, component, self._now_ns), system
        self.counters["connections"] += 1

    def _hear(self, kind: str, message: Any, peer: _Peer) -> None:
        if kind == "TIMESYNC" and message.tc1 == 0:
            self._codec.mav.timesync_send(self._now_ns, message.ts1)
        elif kind == "TIMESYNC" and message.ts1 in self._trips_ns:
            if message.tc1 < peer.boot_ns - _S:
                self._meet(peer.kind, *peer.ids)
            else:
                peer.timebase.note_trip(message.ts1, message.tc1, self._now_ns)
        elif kind == "PARAM_VALUE" and message.param_id in parameters.NAMES[peer.kind]:
            value = message.param_value
            if peer.kind == "px4" and message.param_type != mavlink.MAV_PARAM_TYPE_REAL32:  # an integer's own bytes
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            peer.values[message.param_id] = value
        elif kind == "GPS_GLOBAL_ORIGIN":
            peer.has_origin = bool(message.latitude or message.longitude)

    def poll(self) -> bytes:
        mav, peer, now_ns = self._codec.mav, self._peer, self._now_ns
        if now_ns >= self._beat_ns:
            self._beat_ns = now_ns + _S
            mav.heartbeat_send(
                mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE
            )
        if peer:
            self._ask(peer)
        return self._codec.take()

    def _is_due(self, peer: _Peer, name: str, period_s: float) -> bool:
        if self._now_ns < peer.due_ns.get(name, 0):
            return False
        peer.due_ns[name] = self._now_ns + round(period_s * _S)
        peer.asked[name] += 1
        return True

    def _ask(self, peer: _Peer) -> None:
        mav, now_ns, (imu, others) = self._codec.mav, self._now_ns, _STREAMS[peer.kind]
        if self._is_due(peer, "time", 0.1):
            self._trips_ns = {sent_ns for sent_ns in self._trips_ns if now_ns - sent_ns < _S} | {now_ns}
            mav.timesync_send(0, now_ns)
        if self._is_due(peer, "streams", 2.0):
            # A request may be lost, and a ground station may change the rates.
            self._imu_is_slow, peer.imu_count = peer.imu_count < min(1.4 * self._wishes.imu_rate_hz, 80.0), 0
            for number, rate_hz in {imu: self._wishes.imu_rate_hz, **others}.items():
                if self._imu_is_slow or peer.asked["streams"] % 10 == 2:
                    mav.command_long_send(
                        *peer.ids, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, number, 1e6 / rate_hz, 0, 0, 0, 0, 0
                    )
        # Again now and then, as the user mends them.
        if self._is_due(peer, "parameters", 1.0):
            for name in parameters.NAMES[peer.kind]:
                if peer.asked["parameters"] % 10 == 0 or (name not in peer.values and peer.asked["parameters"] < 10):
                    mav.param_request_read_send(*peer.ids, name.encode(), -1)
        if not peer.has_origin and self._is_due(peer, "origin", 1.5):
            # First ask, as one that is set must stay.
            if self._wishes.origin and self._wishes.feed and peer.asked["origin"] > 1:
                north, east, height_m = self._wishes.origin
                mav.set_gps_global_origin_send(
                    peer.ids[0], round(north * 1e7), round(east * 1e7), round(height_m * 1e3)
                )
            wanted = mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN
            mav.command_long_send(*peer.ids, mavlink.MAV_CMD_REQUEST_MESSAGE, 0, wanted, *[0] * 6)

    def send(self, message: Message) -> None:
        """An untrusted estimate goes only to an ArduPilot that is known to refuse it, and that needs it to arm."""
        peer, (state, reset_counter, quality) = self._peer, message
        if not (peer and self._wishes.feed):
            return
        if quality == FAILED and not (peer.kind == "ardupilot" and peer.values.get("VISO_QUAL_MIN", -1) >= 0):
            return
        x, y, z, w = state.quaternion_xyzw
        self._codec.mav.odometry_send(
            max(state.stamp_ns // 1000, 0), mavlink.MAV_FRAME_LOCAL_FRD, mavlink.MAV_FRAME_BODY_FRD,
            *state.position_m, (w, x, y, z), *state.velocity_m_s, *state.rate_rad_s,
            state.pose_covariance[_UPPER].tolist(), state.twist_covariance[_UPPER].tolist(),
            reset_counter, mavlink.MAV_ESTIMATOR_TYPE_VISION, quality,
        )  # fmt: skip
        self.counters["poses" if quality != FAILED else "untrusted"] += 1

    def problems(self) -> list[str]:
        peer = self._peer
        if peer is None:
            return ["no autopilot is heard; check the url, its baud rate, and that the port speaks MAVLink 2"]
        found = parameters.problems(peer.kind, peer.values) if self._wishes.feed else []
        if self._now_ns - peer.met_ns < 5 * _S:
            return found
        if self._imu_is_slow:
            found.append("the IMU comes slower than was asked for; raise the baud rate, or lower other streams")
        if not peer.timebase.is_synchronised:
            found.append("the autopilot does not answer TIMESYNC, so stamps go by their arrival")
        if self._wishes.feed and peer.kind == "ardupilot":
            if not peer.has_origin:
                found.append("ArduPilot has no origin, and needs one without GPS; set the parameter origin")
            if "VISO_QUAL_MIN" not in peer.values:
                found.append("VISO_QUAL_MIN cannot be read, so it cannot arm until the estimate is trusted")
        return found
