"""One conversation with an autopilot: bytes and time in, samples and bytes out.

It keeps time, and sends the pose and our faults. It never writes a parameter, arms, or changes a mode.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rins_ros.devices.feed import FAILED, Message
from rins_ros.devices.handover import Handover
from rins_ros.devices.mavlink import parameters
from rins_ros.devices.mavlink.dialect import AUTOPILOTS, Codec, mavlink
from rins_ros.devices.mavlink.peer import Peer
from rins_ros.devices.mavlink.requests import STREAMS_HZ, Requests, Wishes
from rins_ros.devices.mavlink.sensors import MESSAGES, Sample
from rins_ros.devices.mavlink.texts import Texts
from rins_ros.pose_parts import VERTICAL

__all__ = ["Session", "Wishes"]

_S = 1_000_000_000
_READ = {"HEARTBEAT", "TIMESYNC", "PARAM_VALUE", "STATUSTEXT", "EVENT", "AUTOPILOT_VERSION", "SCALED_IMU", "RAW_IMU"}
_READ |= {name for rates in STREAMS_HZ.values() for name in rates}
# PX4 takes a heading in FRD for an arbitrary one, and does not arm on it. ArduPilot drops all else.
_FRAMES = {"px4": mavlink.MAV_FRAME_LOCAL_NED, "ardupilot": mavlink.MAV_FRAME_LOCAL_FRD}
_UPPER = np.ravel_multi_index(np.triu_indices(6), (6, 6))
_STATION_NS = 30 * _S  # a ground station that is silent for this long has gone
_QUEUED_NS = 30_000_000  # a queue this long is watched with every pose, as it may grow fast


def _for_the_plane(covariance: Any) -> Any:
    """ArduPilot makes one noise of all three axes, so a height that it does not fuse would loosen its position."""
    scales = np.ones(6)
    scales[2] = math.sqrt(min(max(covariance[0, 0], covariance[1, 1]) / max(covariance[2, 2], 1e-12), 1.0))
    return covariance * np.outer(scales, scales)


class Session:
    """Call `feed` with what was read, even if nothing, and write what `poll` returns."""

    def __init__(self, wishes: Wishes) -> None:
        self._wishes, self._codec = wishes, Codec(1, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY, _READ)
        self._peer: Peer | None = None
        self._requests: Requests
        self._texts = Texts()
        self._now_ns = self._beat_ns = self._hail_ns = self._slow_until_ns = self._idle_until_ns = 0
        self._station_ns = -math.inf
        self._trips_ns: list[int] = []  # that are under way
        self.counters: Counter[str] = Counter()

    @property
    def autopilot(self) -> str:
        return self._peer.kind if self._peer else ""

    @property
    def version(self) -> str:
        return self._peer.version if self._peer else ""

    @property
    def handover(self) -> Handover | None:
        return self._peer.handover if self._peer else None

    @property
    def is_forwarded(self) -> bool:
        """Whether a ground station is heard. All that we send then goes to it too, perhaps over a slow radio."""
        return abs(self._now_ns - self._station_ns) < _STATION_NS

    def feed(self, data: bytes, now_ns: int) -> list[tuple[str, int, Sequence[float]]]:
        """Each sample's stream, its stamp on our clock, and its values."""
        if now_ns < self._now_ns - _S:  # our own clock was set back
            self._peer, self._beat_ns, self._hail_ns, self._slow_until_ns = None, 0, 0, 0
            self._idle_until_ns = 0
        self._now_ns = now_ns
        samples: list[tuple[str, int, Sequence[float]]] = []
        for message in self._codec.parse(data):
            kind, ids, peer = message.get_type(), (message.get_srcSystem(), message.get_srcComponent()), self._peer
            if peer and ids == peer.ids and kind in MESSAGES:
                peer.heard_ns = now_ns
                self._stamp(peer.sensors.read(message), peer, samples)
            else:
                self._hear(message, kind, ids)
        if self._peer and now_ns - self._peer.heard_ns > 3 * _S:
            self._peer = None
        return samples

    def _hear(self, message: Any, kind: str, ids: tuple[int, int]) -> None:
        if kind == "HEARTBEAT" and message.type == mavlink.MAV_TYPE_GCS:
            self._station_ns = self._now_ns
        elif self._peer is None and kind == "HEARTBEAT" and message.autopilot in AUTOPILOTS:
            self._meet(AUTOPILOTS[message.autopilot], ids)
        if (peer := self._peer) is None:
            if ids[1] == mavlink.MAV_COMP_ID_AUTOPILOT1 and self._now_ns >= self._hail_ns:
                self._hail_ns = self._now_ns + _S  # after a restart in flight, the next heartbeat is too long to wait
                self._codec.ask_once(ids, "HEARTBEAT")
        elif ids == peer.ids:
            if kind == "TIMESYNC":
                self._keep_time(message, peer)
            if kind in ("TIMESYNC", "GPS_GLOBAL_ORIGIN"):
                self._idle_until_ns = 0
            peer.hear(message, self._now_ns)

    def _stamp(self, samples: Iterable[Sample], peer: Peer, stamped: list[tuple[str, int, Sequence[float]]]) -> None:
        timebase, now_ns = peer.timebase, self._now_ns
        for stream, time_ns, values in samples:
            if stream == "imu" and time_ns is not None:
                if time_ns < peer.boot_ns - _S // 2:  # it has rebooted, and forgotten what we asked for
                    self._meet(peer.kind, peer.ids)
                    return
                peer.boot_ns = time_ns
                timebase.note_arrival(time_ns, now_ns)
            if timebase.is_synchronised or (peer.boot_ns and now_ns - peer.met_ns > 2 * _S):
                self.counters[stream] += 1
                stamped.append((stream, now_ns if time_ns is None else timebase.ours(time_ns), values))

    def _meet(self, kind: str, ids: tuple[int, int]) -> None:
        self._peer, self._codec.mav.srcSystem = Peer(kind, ids, self._now_ns, self.counters), ids[0]
        self._requests, self._trips_ns = Requests(self._codec, self._peer, self._wishes), []
        self._idle_until_ns = 0
        self.counters["connections"] += 1

    def _keep_time(self, message: Any, peer: Peer) -> None:
        if message.tc1 == 0:
            peer.syncs += 1
            self._codec.mav.timesync_send(self._now_ns, message.ts1)
        elif message.ts1 in self._trips_ns:
            del self._trips_ns[: self._trips_ns.index(message.ts1) + 1]
            if message.tc1 < peer.boot_ns - _S:
                self._meet(peer.kind, peer.ids)
            else:
                peer.timebase.note_trip(message.ts1, message.tc1, self._now_ns)

    def poll(self) -> bytes:
        if self._now_ns >= self._idle_until_ns:
            self._ask()
        return self._codec.take()

    def _ask(self) -> None:
        mav, peer, now_ns = self._codec.mav, self._peer, self._now_ns
        if now_ns >= self._beat_ns:
            self._beat_ns = now_ns + _S
            mav.heartbeat_send(
                mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE
            )
        if peer:
            self._requests.ask(now_ns)
            is_new = now_ns - peer.met_ns < _S and not peer.timebase.is_synchronised
            if self._trip_ns(peer) > peer.timebase.quickest_ns + _QUEUED_NS:
                self._slow_until_ns = now_ns + _S
            is_eager = is_new or now_ns < self._slow_until_ns
            if self._requests.is_due(*(("time at once", 0.03) if is_eager else ("time", 0.2))):
                self._trips_ns = [*self._trips_ns[-100:], now_ns]
                mav.timesync_send(0, now_ns)
            is_busy = is_eager or self._trips_ns or peer.handover.datum.displaced()
            self._idle_until_ns = 0 if is_busy else min(self._beat_ns, self._requests.next_ns())

    def _trip_ns(self, peer: Peer) -> int:
        """The newest round trip, or the oldest that is under way if that is longer."""
        waiting_ns = self._now_ns - self._trips_ns[0] if self._trips_ns else 0
        return max(peer.timebase.trip_ns, waiting_ns) * peer.timebase.is_synchronised

    def _link_ns(self, peer: Peer) -> int:
        """How long a pose would be on its way. A trip shows a slow port's queue as it was, which may have doubled."""
        trip_ns = self._trip_ns(peer)
        return max(trip_ns - peer.timebase.quickest_ns // 2, 0) + max(trip_ns - peer.timebase.quickest_ns, 0)

    def send(self, message: Message, now_ns: int | None = None) -> None:
        """An untrusted estimate goes only to an ArduPilot that is known to refuse it, and that needs it to arm."""
        if not ((peer := self._peer) and self._wishes.feed):
            return
        if not (admitted := peer.handover.admit(message, now_ns or self._now_ns, self._link_ns(peer))):
            return
        state, reset_counter, quality = admitted
        if quality == FAILED and not (peer.kind == "ardupilot" and peer.values.get("VISO_QUAL_MIN", -1) >= 0):
            return
        (x, y, z, w), covariance = state.quaternion_xyzw, state.pose_covariance
        if peer.kind == "ardupilot" and not peer.report.fused & VERTICAL:
            covariance = _for_the_plane(covariance)
        self._codec.mav.odometry_send(
            max(state.stamp_ns // 1000, 0), _FRAMES[peer.kind], mavlink.MAV_FRAME_BODY_FRD,
            *state.position_m, (w, x, y, z), *state.velocity_m_s, *state.rate_rad_s,
            covariance.take(_UPPER).tolist(), state.twist_covariance.take(_UPPER).tolist(),
            reset_counter, mavlink.MAV_ESTIMATOR_TYPE_VISION, quality,
        )  # fmt: skip
        self.counters["poses" if quality != FAILED else "untrusted"] += 1

    def tell(self, faults: Mapping[str, bool], doubt: str = "") -> None:
        """Call often, with a few words for each fault that stands, whether it stops the pose, and any doubt."""
        if self._peer and self._wishes.feed and (text := self._texts.next(faults, self._now_ns, doubt)):
            self._codec.mav.statustext_send(*text)

    def objections(self) -> list[str]:
        """Why the vehicle must not fly on our pose."""
        peer = self._peer
        if peer is None:
            return ["no autopilot is heard; check the url, its baud rate, and that the port speaks MAVLink 2"]
        found = [text for forbids, text in self._requests.problems() if forbids]
        if not self._wishes.feed:
            return found
        found += peer.handover.objections(self._now_ns)
        if peer.changed:
            found.append(f"reboot the autopilot, for the change of {' and '.join(sorted(peer.changed))} to count")
        return found + [text for forbids, text in self._prearm(peer) if forbids]

    def _prearm(self, peer: Peer) -> list[tuple[bool, str]]:
        return [] if peer.report.is_armed or not self._wishes.feed else peer.prearm.problems(self._now_ns)

    def problems(self) -> list[str]:
        """What is amiss, and need not stop a flight."""
        peer = self._peer
        if peer is None:
            return []
        found = parameters.problems(peer.kind, peer.values) if self._wishes.feed else []
        found += [text for forbids, text in (*self._requests.problems(), *self._prearm(peer)) if not forbids]
        if self._now_ns - peer.met_ns < 5 * _S:
            return found
        if not peer.timebase.is_synchronised:
            found.append("the autopilot does not answer TIMESYNC, so stamps go by their arrival")
        if peer.timebase.is_slow:
            found.append("the autopilot's clock runs slow, so its IMU and the ranges disagree; is the CPU busy?")
        if self._wishes.feed and peer.kind == "ardupilot" and "VISO_QUAL_MIN" not in peer.values:
            found.append("VISO_QUAL_MIN cannot be read, so it cannot arm until the estimate is trusted")
        return found
