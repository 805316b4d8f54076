"""Whether the node keeps up with a live IMU, and what it leaves out when it does not. Free of ROS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from rins_ros.devices.feed import OLDEST_NS
from rins_ros.estimation.integrity.faults import Fault

_S = 1_000_000_000
_BEHIND_NS, _STALE_NS = 80_000_000, 200_000_000
_SHOWN_NS = 2 * _S  # so that a report at 1 Hz cannot miss it


class Timeliness(NamedTuple):
    is_wanted: bool  # it is to be published
    is_stale: bool  # too old to be trusted
    is_fresh: bool  # young enough for an autopilot


_ON_TIME = Timeliness(True, False, True)


class Pace:
    """Samples are live if they are stamped by the wall clock. A bag's are not: its answer is alike at any speed."""

    def __init__(self, has_own_clock: bool, now_ns: Callable[[], int] = time.time_ns) -> None:
        self._has_own_clock, self._now_ns = has_own_clock, now_ns
        self.is_live = self.is_hurried = self._has_begun = False
        self._newest_ns = 0
        self._late_ns, self._lag_ns = -math.inf, 0
        self._stale_since_ns: int | None = None

    def is_behind(self, first_sent_ns: int, last_sent_ns: int, newest_ns: int) -> bool:
        """Of the samples that were waiting, by when they were published, and by the last one's stamp."""
        if abs(newest_ns - self._newest_ns) > 60 * _S:  # another source
            self.is_live = False
        self._newest_ns = newest_ns
        self.is_live |= not self._has_own_clock and abs(last_sent_ns - newest_ns) < _S
        lag_ns = self._now_ns() - newest_ns + last_sent_ns - first_sent_ns
        self.is_hurried = self.is_live and (last_sent_ns - first_sent_ns > _BEHIND_NS or lag_ns > _STALE_NS)
        if self.is_hurried and self._has_begun:  # not the samples that gathered while it started
            self._note(lag_ns)
        return self.is_hurried

    def note_turn(self, took_ns: int) -> None:
        """Of the node's loop. One that was stopped may find no backlog, as the middleware has dropped it."""
        if self.is_live and self._has_begun and took_ns > _STALE_NS:
            self._note(took_ns)

    def judge(self, stamp_ns: int, sent_ns: int, is_newest: bool) -> Timeliness:
        """Of an estimate that is ready now."""
        now_ns, self._has_begun = self._now_ns(), self._has_begun or is_newest
        if not self.is_live:
            return _ON_TIME if now_ns - sent_ns < OLDEST_NS else Timeliness(True, False, False)
        if (age_ns := now_ns - stamp_ns) <= _STALE_NS:
            self._stale_since_ns = None
            is_wanted, is_fresh = is_newest or not self.is_hurried, age_ns < OLDEST_NS
            return _ON_TIME if is_wanted and is_fresh else Timeliness(is_wanted, False, is_fresh)
        if self._has_begun:
            self._note(age_ns)
        self._stale_since_ns = self._stale_since_ns or now_ns
        # If it cannot be helped, a pose that is known to be untrusted is still worth seeing.
        return Timeliness(is_newest and now_ns - self._stale_since_ns > _S, True, False)

    def _note(self, lag_ns: int) -> None:
        now_ns = self._now_ns()
        self._late_ns, self._lag_ns = now_ns, max(lag_ns, self._lag_ns * (now_ns - self._late_ns < _SHOWN_NS))

    def fault(self) -> Fault | None:
        if not 0 <= self._now_ns() - self._late_ns < _SHOWN_NS:
            return None
        message = (
            f"the node has been up to {self._lag_ns * 1e-9:.1f} s behind the IMU, and skips poses; "
            "stop other programs, install Numba with `rins extras`, or lower the IMU's rate"
        )
        return Fault("estimate.late", "", message, self._stale_since_ns is not None)
