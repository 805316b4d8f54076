"""The last guards before a pose goes to an autopilot, and whether the autopilot then agrees with it."""

from __future__ import annotations

import math
import operator
from collections import Counter

import numpy as np

from rins_ros.devices.datum import Datum
from rins_ros.devices.feed import FAILED, OLDEST_NS, Message
from rins_ros.devices.frames import State, heading_rad, position_at, to_ned
from rins_ros.devices.report import Report

_S = 1_000_000_000
_PAUSE_NS = 400_000_000  # after this PX4 ends its fusion, and soon ArduPilot takes to its barometer
_AGREE_M, _AGREE_RAD = 0.5, 0.35
_GROSS_M, _GROSS_NS = 1.0, 3 * _S  # a height this far off, for this long, has another datum
_BAROMETER_M = 20.0  # how far a height of its own may be from ours
# An autopilot's own errors in a hover, and how they grow without us.
_TILT_RAD, _LEAST_SPEED_M_S, _DRIFT_RAD_S = 0.03, 0.1, 0.01
_FORGET = 0.02  # with each comparison, of how far its velocity has been from ours
_OWN_HEIGHT_M = 1.0  # between a height that may be its own and ours, where the two were never seen together
_UNSEEN_M, _UNSEEN_M_S, _UNSEEN_RAD, _UNSEEN_S = 0.2, 0.2, 0.1, 2.0  # taken for a pose that an earlier bridge sent


class Handover:
    """Of one boot of one autopilot. Times are on the clock of the stamps."""

    def __init__(self, report: Report, counters: Counter[str]) -> None:
        self.report, self.datum, self._counters = report, Datum(report), counters
        self._fed: State | None = None  # the last pose that it could fuse, in our frames
        self._resets, self._lift_m = 0, 0.0
        self._late = -math.inf, ""  # when a pose was last too old, and by what
        self._difference = ""
        self._off_m: list[float] | None = None  # its position less ours, when both were last known
        self._speed_m2_s2 = _UNSEEN_M_S**2  # the mean square of that difference in velocity, on one axis
        self._gross_ns: int | None = None
        self._wrong_datum = ""
        self._datum_of = report.origin

    def admit(self, message: Message, now_ns: int, link_ns: int = 0) -> Message | None:
        """The message as it may be sent: None if it is too old, and marked as failed if it must not be fused."""
        state, reset_counter, quality = message
        age_ns = now_ns - state.stamp_ns
        if not -OLDEST_NS < age_ns < OLDEST_NS - link_ns:
            self._late = now_ns, _lateness(age_ns, link_ns)
            self._counters["late"] += 1
            return None
        if quality == FAILED or self.refusal(now_ns):
            return message._replace(quality=FAILED)
        # ArduPilot would refuse for seconds a pose from which it has drifted.
        has_paused = state.stamp_ns - self._fed.stamp_ns > _PAUSE_NS if self._fed else self.report.is_armed
        lift_m = self.datum.lift_m(now_ns)
        self._resets += bool(has_paused or (self._fed and lift_m != self._lift_m))
        self._fed, self._lift_m = to_ned(state), lift_m
        north, east, down = state.position_m
        return Message(
            state._replace(position_m=(north, east, down - lift_m)), (reset_counter + self._resets) % 256, quality
        )

    def refusal(self, now_ns: int) -> str:
        if self.report.origin != self._datum_of:
            self._datum_of, self._wrong_datum, self._gross_ns = self.report.origin, "", None
        return self.datum.refusal(now_ns) or self._wrong_datum

    def hindrance(self, now_ns: int) -> str:
        """In a few words, what keeps a trusted pose from the autopilot."""
        if self.refusal(now_ns):
            return "origin not usable" if self.report.origin else "no origin is set"
        is_starved = not self._fed or now_ns - self._fed.stamp_ns > _PAUSE_NS
        return "it is late" * (is_starved and now_ns - self._late[0] < _S)

    def compare(self, now_ns: int) -> None:
        """Call when the report has a new state."""
        report, theirs, ours = self.report, self.report.state, self._fed
        if not (theirs and ours and report.has_position and abs(theirs.stamp_ns - ours.stamp_ns) < _PAUSE_NS):
            return
        east_m, north_m, above_m = off_m = [*map(operator.sub, theirs.position_m, position_at(ours, theirs.stamp_ns))]
        self._off_m, speed_m_s = off_m, math.dist(theirs.velocity_m_s, ours.velocity_m_s)
        self._speed_m2_s2 += _FORGET * (speed_m_s**2 / 3.0 - self._speed_m2_s2)
        self.datum.note_height(above_m, now_ns)
        turned_rad = heading_rad(theirs.quaternion_xyzw) - heading_rad(ours.quaternion_xyzw)
        turned_rad -= ours.rate_rad_s[2] * (theirs.stamp_ns - ours.stamp_ns) * 1e-9
        turned_rad, apart_m = abs(math.remainder(turned_rad, math.tau)), math.hypot(east_m, north_m)
        slack_m = {True: 0.0, None: _BAROMETER_M, False: math.inf}[report.follows_height]
        height = f"height is {abs(above_m):.1f} m {'above' if above_m > 0.0 else 'below'} ours"
        differences = {
            f"position is {apart_m:.1f} m from ours": apart_m > _AGREE_M,
            height: abs(above_m) > _AGREE_M + slack_m,
            f"heading is {math.degrees(turned_rad):.0f}° from ours": turned_rad > _AGREE_RAD,
        }
        self._difference = ", and its ".join(text for text, differs in differences.items() if differs)
        # On the ground, no pose keeps it from arming. In the air that would only add a failsafe.
        if report.is_armed or abs(above_m) < _GROSS_M + slack_m:
            self._gross_ns = None
        elif self._gross_ns is None:
            self._gross_ns = now_ns
        elif now_ns - self._gross_ns > _GROSS_NS:
            self._wrong_datum = f"the autopilot's {height}, as after an origin that we cannot allow for; reboot it"

    def objections(self, now_ns: int) -> list[str]:
        """Why the vehicle must not fly on our pose."""
        if refusal := self.refusal(now_ns):
            return [f"no pose is fused: {refusal}"]
        found = [f"poses are held back: {self._late[1]}"] * (0 <= now_ns - self._late[0] < 1.5 * _S)
        if not self.report.has_position:
            found.append("the autopilot says that it has no position")
        elif not self._is_fresh(now_ns):
            found.append("the autopilot does not send its local position")
        elif not self._fed or now_ns - self._fed.stamp_ns > _S:
            found.append("the autopilot's position does not come from us")
        elif self._difference:
            found.append(f"the autopilot's {self._difference}")
        return found

    def _is_fresh(self, now_ns: int) -> bool:
        return bool(self.report.state and abs(now_ns - self.report.state.stamp_ns) < _S)

    def estimate(self, now_ns: int) -> State:
        """The autopilot's pose in our map, for a node that starts in flight. What is unknown has infinite variance."""
        report, fed = self.report, self._fed
        unknown = np.diag(np.full(6, math.inf))
        if not (report.state and self._is_fresh(now_ns) and report.follows_plan and (fed or report.has_position)):
            return State(now_ns, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), (0.0,) * 3, (0.0,) * 3, unknown, unknown)
        alone_s = max(now_ns - fed.stamp_ns, 0) * 1e-9 if fed else _UNSEEN_S
        known = fed.pose_covariance.diagonal() if fed else np.square([_UNSEEN_M] * 3 + [0.0, 0.0, _UNSEEN_RAD])
        # The error that we kept its velocity to builds up anew in every second without us.
        kept_m_s = math.sqrt(self._speed_m2_s2)
        speed_m_s, drift_m = kept_m_s * (1.0 + alone_s), kept_m_s * (1.0 + 0.5 * alone_s) * alone_s
        variances = known + np.square([drift_m, drift_m, drift_m, _TILT_RAD, _TILT_RAD, _DRIFT_RAD_S * alone_s])
        if self._off_m is None and not report.follows_height:
            variances[2] += _OWN_HEIGHT_M**2
        if not report.has_position:
            variances[:3] = math.inf
        return report.state._replace(
            position_m=np.subtract(report.state.position_m, 0.0 if self._off_m is None else self._off_m).tolist(),
            pose_covariance=np.diag(variances),
            twist_covariance=np.diag([speed_m_s**2 + _LEAST_SPEED_M_S**2] * 3 + [math.inf] * 3),
        )


def _lateness(age_ns: int, link_ns: int) -> str:
    if age_ns < 0:
        return f"their stamps are {-age_ns * 1e-9:.1f} s ahead of our clock, from which the IMU must be stamped"
    if link_ns > age_ns:
        return f"the link takes {link_ns * 1e-9:.2f} s; raise its baud rate, or lower feed_rate"
    return f"they are {age_ns * 1e-9:.2f} s old"
