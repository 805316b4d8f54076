"""Whether a controller may fly on the estimate. Trust is earned by evidence, and lost when the evidence ends."""

from __future__ import annotations

from collections.abc import Sequence

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import PROOF_M, Parts
from rins_ros.estimation.observability.geometry import geometry_of

# Trust that was lost comes back only with this much to spare, and after a wait that doubles while it flickers.
_SPARE = 0.9**2
_FIRST_WAIT_NS, _LONGEST_WAIT_NS, _STEADY_NS = 600_000_000, 5_000_000_000, 10_000_000_000
_SETTLE_NS = 3_000_000_000

UNSTARTED = "the filter has not started"
POSITION, HEADING = "the position is too uncertain", "the heading is unknown; set initial.yaw, or move sideways"


class Trust:
    def __init__(self, parts: Parts) -> None:
        settings, self._tracker, self._innovations, _ = parts
        self._settings = settings
        self._position_m2, self._yaw_rad2 = settings["trust.position_sigma"] ** 2, settings["trust.yaw_sigma"] ** 2
        self._objection = self.reason = UNSTARTED  # `reason` is empty while the estimate is trusted
        self._from_ns = self._earned_ns = -(2**62)
        self._wait_ns = 0
        self._is_proven = False  # it has been trusted since the last start or reset

    def withdraw(self, reason: str, until_ns: int) -> None:
        self._objection = self.reason = reason
        self._from_ns, self._is_proven = until_ns, False

    def review(self, now_ns: int, faults: Sequence[Fault]) -> None:
        """A few times a second, and whenever the faults change."""
        findings = self._innovations.findings
        if blocking := next((fault for fault in faults if fault.blocks_trust), None):
            self._objection = blocking.message
        elif not findings.start_is_confirmed:
            self._objection = "the ranges have not confirmed the start yet"
        elif not findings.is_consistent or findings.survey_is_doubted:
            self._objection = "the ranges disagree with the motion"
        else:
            self._objection = self._unproven(now_ns)

    def _unproven(self, now_ns: int) -> str:
        """A pose that is found in motion must first prove itself, unless a user or an autopilot vouches for it."""
        tracker, start = self._tracker, self._tracker.last_start
        if not start or self._is_proven:
            return ""
        hint, anchors = start.hint, self._settings.anchors
        if hint.is_loose or (hint.position_m is None and tracker.is_moving):
            rank = geometry_of(tuple(anchors[name] for name in sorted(self._innovations.heard(now_ns)))).rank
            if hint.is_loose and rank < 2 and not self._settings["mag.field"]:
                return "one anchor cannot confirm a start in the air; give an initialpose, or land and reset"
            if rank < 3 and tracker.way_m < PROOF_M:
                return "so few anchors confirm a position found in the air only after some metres of curved flight"
        is_vouched_for = not hint.is_loose and (start.resting or hint.is_given or hint.course)
        if not is_vouched_for and now_ns - tracker.started_ns < _SETTLE_NS:
            return "the filter started in the air, and is still finding its tilt and gyroscope bias"
        return ""

    def allows(self, now_ns: int, position_m2: float, yaw_rad2: float) -> bool:
        """For every estimate."""
        objection, share = self._objection, _SPARE if self.reason else 1.0
        if not objection and position_m2 >= share * self._position_m2:
            objection = POSITION
        elif not objection and yaw_rad2 >= share * self._yaw_rad2:
            objection = HEADING
        if not self.reason:
            if objection:
                is_flicker = now_ns - self._earned_ns < _STEADY_NS
                self._wait_ns = min(max(2 * self._wait_ns * is_flicker, _FIRST_WAIT_NS), _LONGEST_WAIT_NS)
                self._from_ns, self.reason = now_ns + self._wait_ns, objection
        elif objection or now_ns < self._from_ns:
            self.reason = objection or self.reason
        else:
            self._earned_ns, self._is_proven, self.reason = now_ns, True, ""
        return not self.reason
