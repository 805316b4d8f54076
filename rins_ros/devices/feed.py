"""Which estimates go to the autopilot, and with what reset counter and quality."""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np

from rins_ros.devices.frames import State, rotation_of, to_ned
from rins_ros.devices.report import Report
from rins_ros.pose_parts import ALL, HEADING, HORIZONTAL, VERTICAL, WORDS, Standing

FAILED = -1
OLDEST_NS = 150_000_000  # when it is sent, so that no pose is 0.2 s old when it is fused
_APART_NS = 20_000_000  # ArduPilot drops a message that follows sooner
_LEAP = 0.25  # m or rad, as the estimator counts its jumps
_HOLD_NS = 60_000_000  # after a leap, for the word on trust to arrive


class Message(NamedTuple):
    state: State  # in NED and FRD
    reset_counter: int
    quality: int  # 1 to 100, or FAILED while it must not be fused


class Feed:
    """Trust and jumps come on topics of their own, which may lag. So it looks for leaps itself too."""

    def __init__(self, rate_hz: float) -> None:
        self.trusted, self.rate_hz = False, rate_hz  # enough to be fused
        self.fused, self._standing = ALL, Standing()
        self._due_ns = self._sent_ns = self._held_until_ns = 0
        self._was_trusted = False
        self._last: State | None = None
        self._resets, self._jumps, self._unannounced = 0, 0, False

    def judge(self, standing: Standing, report: Report | None) -> None:
        """Of the estimates to come, by the parts that this autopilot fuses."""
        self.fused, self._standing = report.fused if report else ALL, standing
        self.trusted = standing.allows(self.fused, bool(report and report.is_armed))

    def problem(self) -> str:
        return "" if self.trusted else self._doubt("not trusted")

    def warning(self) -> str:
        """What the pilot should know of a pose that is fused."""
        return self._doubt("uncertain") if self.trusted else ""

    @property
    def lacks_only_height(self) -> bool:
        return bool(self.fused & VERTICAL) and self._standing.trusted == HORIZONTAL | HEADING

    def _doubt(self, how: str) -> str:
        lacking = self.fused & ~self._standing.trusted
        if lacking in WORDS and lacking != self.fused:
            return f"the {WORDS[lacking]} is {how}"
        return f"the estimate is {how}" if lacking else ""

    def note_jumps(self, jumps: int) -> None:
        if jumps != self._jumps:
            # The word may come just after the leap itself, which is then counted already.
            self._resets += not (self._unannounced and self._last and self._last.stamp_ns < self._held_until_ns)
            self._jumps, self._unannounced = jumps, False

    @property
    def wanted_ns(self) -> int:
        """No estimate before this is due."""
        return 0 if self.trusted and not self._was_trusted else self._due_ns

    def take(self, state: State, is_announced: bool = False) -> Message | None:
        """Give it every estimate; or those that are wanted, if each `is_announced` with its own trust and jumps.

        Returns one when it is due.
        """
        total = sum(state.position_m) + sum(state.velocity_m_s) + sum(state.rate_rad_s)
        if not (math.isfinite(total) and 0.9 < math.hypot(*state.quaternion_xyzw) < 1.1):
            return None
        last, self._last, stamp_ns = self._last, state, state.stamp_ns
        if last and not is_announced and _has_leapt(last, state):
            self._resets, self._unannounced, self._held_until_ns = self._resets + 1, True, stamp_ns + _HOLD_NS
        overdue_ns, period_ns = stamp_ns - self._due_ns, round(1e9 / self.rate_hz)
        is_awaited = self.trusted and not self._was_trusted and stamp_ns - self._sent_ns > _APART_NS
        if 0 < self._held_until_ns - stamp_ns <= _HOLD_NS or (-period_ns <= overdue_ns < 0 and not is_awaited):
            return None
        pose, twist = state.pose_covariance.ravel().tolist(), state.twist_covariance.ravel().tolist()
        if not math.isfinite(sum(pose) + sum(twist)):
            return None
        self._was_trusted, self._sent_ns = self.trusted, stamp_ns
        # Catch up a little at most.
        self._due_ns = stamp_ns + period_ns - (min(overdue_ns, period_ns // 4) if overdue_ns >= 0 else 0)
        sigma_m = math.sqrt(max(pose[0], pose[7], pose[14] if self.fused & VERTICAL else 0.0, 0.0))
        quality = max(round(100.0 * (1.0 - sigma_m)), 1) if self.trusted else FAILED
        return Message(to_ned(state), self._resets % 256, quality)


def _has_leapt(before: State, after: State) -> bool:
    dt_s = (after.stamp_ns - before.stamp_ns) * 1e-9
    if math.dist(before.position_m, after.position_m) > _LEAP:
        course_m = np.array(before.position_m) + dt_s * rotation_of(after.quaternion_xyzw) @ after.velocity_m_s
        if math.dist(course_m, after.position_m) > _LEAP:
            return True
    alike = min(abs(sum(map(operator.mul, before.quaternion_xyzw, after.quaternion_xyzw))), 1.0)
    return dt_s < 0.0 or 2.0 * math.acos(alike) - dt_s * math.hypot(*after.rate_rad_s) > _LEAP
