"""What we ask of an autopilot, and how often: its streams, parameters, version, origin and pre-arm checks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rins_ros.devices.mavlink import parameters
from rins_ros.devices.mavlink.dialect import Codec, mavlink
from rins_ros.devices.mavlink.peer import Peer
from rins_ros.devices.mavlink.prearm import ASK_S
from rins_ros.devices.report import Origin

_S = 1_000_000_000
_COMMON_HZ = {"DISTANCE_SENSOR": 20.0, "ATTITUDE_QUATERNION": 20.0, "LOCAL_POSITION_NED": 20.0, "SYS_STATUS": 2.0}
# PX4 sends its origin only when that changes, and then we need it at once.
STREAMS_HZ = {
    "px4": {
        **_COMMON_HZ,
        **dict.fromkeys(("HIGHRES_IMU", "ESC_STATUS", "GPS_GLOBAL_ORIGIN", "OPTICAL_FLOW_RAD"), 50.0),
        "ESTIMATOR_STATUS": 5.0,
    },
    "ardupilot": {
        **_COMMON_HZ,
        **dict.fromkeys(("ESC_TELEMETRY_1_TO_4", "OPTICAL_FLOW"), 50.0),
        "SCALED_PRESSURE": 20.0,
        "EKF_STATUS_REPORT": 5.0,
    },
}
_SYNCS = 600  # PX4 stamps our poses on arrival until it has had 500 quick answers
_NEAR_ZERO_M = 0.1  # in place of an altitude of zero, which ArduPilot takes for none
_TOO_SLOW_HZ = 22.0
_CURES = {
    "px4": "set the port's MAV_n_RATE to 0 and its baud rate to 921600",
    "ardupilot": "raise the port's SERIALn_BAUD to 921, or lower other streams",
}


class Wishes(NamedTuple):
    imu_rate_hz: float = 100.0
    feed: bool = True
    origin: Sequence[float] | None = None  # degrees north and east, and metres


class Requests:
    """A request may be lost, and a ground station may change the rates. So each is repeated."""

    def __init__(self, codec: Codec, peer: Peer, wishes: Wishes) -> None:
        self._codec, self._peer, self._wishes = codec, peer, wishes
        self._due_ns: dict[str, int] = {}
        self._asked: Counter[str] = Counter()
        self._rates_hz: dict[str, float] = {}
        self._counted: tuple[int, int] | None = None  # the autopilot's time, and its IMU samples until then
        self._imu_hz = 0.0  # as it comes
        self._now_ns = 0

    def is_due(self, name: str, period_s: float) -> bool:
        if self._now_ns < self._due_ns.get(name, 0):
            return False
        self._due_ns[name] = self._now_ns + round(period_s * _S)
        self._asked[name] += 1
        return True

    def next_ns(self) -> int:
        """When `ask`, or the usual trip for the time, is next due."""
        return min(self._due_ns.get(name, 0) for name in ("round", "origin", "time"))

    def ask(self, now_ns: int) -> None:
        codec, peer, self._now_ns = self._codec, self._peer, now_ns
        self._ask_origin()
        if not self.is_due("round", 0.1):
            return
        rounds = self._asked["round"]
        is_eager = rounds in (1, 4) or (rounds % 10 == 0 and rounds < 100)
        # Again, as the user mends them; and in turn, as a burst would hold the pose up on a slow port.
        for turn, name in enumerate(parameters.NAMES[peer.kind]):
            if rounds % 100 == 50 + 3 * turn or (is_eager and name not in peer.values):
                codec.mav.param_request_read_send(*peer.ids, name.encode(), -1)
        if is_eager and not peer.version:
            codec.ask_once(peer.ids, "AUTOPILOT_VERSION")
        # It answers in order, so by now it would have named an origin.
        peer.report.has_answered = rounds > (2 if peer.version else 25)
        self._ask_streams(rounds)
        if self._wishes.feed and not (peer.prearm.passes or peer.report.is_armed) and self.is_due("checks", ASK_S):
            codec.command(peer.ids, mavlink.MAV_CMD_RUN_PREARM_CHECKS)

    def _ask_origin(self) -> None:
        peer, wishes = self._peer, self._wishes
        if wishes.feed and (before := peer.handover.datum.displaced()) and self.is_due("put back", 0.1):
            self._set_origin(before)
        elif self.is_due("origin", 1.0 if peer.report.has_answered else 0.1):
            # First ask, as one that is set must stay.
            if wishes.origin and wishes.feed and peer.report.has_answered and not peer.report.origin:
                north_deg, east_deg, altitude_m = wishes.origin
                is_zero = peer.kind == "ardupilot" and abs(altitude_m) < _NEAR_ZERO_M
                self._set_origin(Origin(north_deg, east_deg, _NEAR_ZERO_M if is_zero else altitude_m))
            elif peer.kind == "px4" or not peer.report.origin:  # ArduPilot's cannot change
                self._codec.ask_once(peer.ids, "GPS_GLOBAL_ORIGIN")

    def _set_origin(self, origin: Origin) -> None:
        self._codec.mav.set_gps_global_origin_send(
            self._peer.ids[0], *(round(part * scale) for part, scale in zip(origin, (1e7, 1e7, 1e3), strict=True))
        )
        self._codec.ask_once(self._peer.ids, "GPS_GLOBAL_ORIGIN")

    def _expected_hz(self) -> float:
        """Of the IMU. ArduPilot refuses more than four fifths of its loop's rate, and then sends none."""
        values = self._peer.values
        if self._peer.kind == "px4":
            return max(values.get("IMU_INTEG_RATE", 200.0), 25.0)
        return min(self._wishes.imu_rate_hz, 0.8 * max(values.get("SCHED_LOOP_RATE", 400.0), 50.0))

    def _ask_streams(self, rounds: int) -> None:
        peer, imu_hz = self._peer, self._expected_hz()
        rates_hz = dict(STREAMS_HZ[peer.kind])
        if peer.kind == "px4":
            peer.sensors.averaged = max(int(imu_hz // self._wishes.imu_rate_hz), 1)
            # With room, or a sample that comes a moment early is skipped.
            rates_hz |= {"SCALED_IMU": 1.5 * imu_hz, "TIMESYNC": 50.0 if peer.syncs < _SYNCS else 5.0}
        else:
            rates_hz["RAW_IMU"] = imu_hz
        if rounds % 20 == 0:
            if self._counted:
                elapsed_s = (peer.boot_ns - self._counted[0]) * 1e-9
                self._imu_hz = (peer.sensors.imu_count - self._counted[1]) / max(elapsed_s, 1.0)
            self._counted = peer.boot_ns, peer.sensors.imu_count
            if self._imu_hz < 0.7 * imu_hz:
                self._rates_hz = {}
        for turn, (name, rate_hz) in enumerate(rates_hz.items()):
            if self._rates_hz.get(name) != rate_hz or rounds % 200 == 110 + 3 * turn:
                self._codec.ask_rate(peer.ids, name, rate_hz)
        self._rates_hz = rates_hz

    def problems(self) -> Iterator[tuple[bool, str]]:
        """Each with whether it forbids flight."""
        kind, expected_hz = self._peer.kind, self._expected_hz()
        if self._asked["round"] < 60:
            return
        if self._imu_hz < 0.7 * expected_hz:
            comes = f"the IMU comes at {self._imu_hz:.0f} Hz, not {expected_hz:.0f}"
            yield self._imu_hz < _TOO_SLOW_HZ, f"{comes}, so samples are skipped; {_CURES[kind]}"
        if kind == "ardupilot" and expected_hz < self._wishes.imu_rate_hz:
            yield False, f"imu_rate is more than SCHED_LOOP_RATE allows, so {expected_hz:.0f} Hz is asked for"
