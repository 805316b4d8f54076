"""Whether a controller may fly on each part of the estimate. Trust is earned by evidence, and lost when that ends."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import PROOF_M, Parts
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.pose_parts import ALL, HEADING, HORIZONTAL, VERTICAL, Standing

# A gate that has shut opens only with this much to spare, and after a wait that doubles while it flickers.
_SPARE = 0.9**2
_FIRST_WAIT_NS, _LONGEST_WAIT_NS, _STEADY_NS = 600_000_000, 2_400_000_000, 10_000_000_000
_SETTLE_NS = 3_000_000_000
# A doubt of so many times the limit has several humps on a ring or a sphere. It may shrink by losing the right one.
_ASTRAY_RATIO = 2.0

_SHOW_HEIGHT = "height", "pressure", "odometry"

UNSTARTED = "the filter has not started"
_ASTRAY = "the position is too uncertain, or has only just been found again"
_TOO_WIDE = {
    HORIZONTAL: "the position is too uncertain",
    VERTICAL: "the position is too uncertain in height",
    HEADING: "the heading is unknown; set initial.yaw, or move sideways",
}


class Gate:
    """Lets one part pass while its variance is under a limit and nothing objects."""

    def __init__(self, part: int, sigma: float) -> None:
        self.part, self._limit = part, sigma**2
        self.thresholds = _SPARE * self._limit, self._limit
        self.reason = UNSTARTED  # empty while it is open
        self._from_ns = self._opened_ns = -(2**62)
        self._wait_ns = 0

    def waits_until_ns(self, now_ns: int) -> float:
        """When time alone may open it."""
        return self._from_ns if self.reason and self._from_ns > now_ns else math.inf

    def shut(self, reason: str, until_ns: int) -> None:
        self.reason, self._from_ns = reason, until_ns

    def passed(self, now_ns: int, variance: float, objection: str) -> int:
        """The part, or zero."""
        if not objection and variance >= self._limit * (_SPARE if self.reason else 1.0):
            objection = _TOO_WIDE[self.part]
        if objection and not self.reason:
            is_flicker = now_ns - self._opened_ns < _STEADY_NS
            self._wait_ns = min(max(2 * self._wait_ns * is_flicker, _FIRST_WAIT_NS), _LONGEST_WAIT_NS)
            self._from_ns = now_ns + self._wait_ns
        if objection:
            self.reason = objection
        elif self.reason and now_ns >= self._from_ns:
            self._opened_ns, self.reason = now_ns, ""
        return 0 if self.reason else self.part


def _gates(position_m: float, yaw_rad: float) -> tuple[Gate, ...]:
    return Gate(HORIZONTAL, position_m), Gate(VERTICAL, position_m), Gate(HEADING, yaw_rad)


class Trust:
    def __init__(self, parts: Parts) -> None:
        settings, self._tracker, self._innovations, _ = parts
        self._settings = settings
        self._trusted = _gates(settings["trust.position_sigma"], settings["trust.yaw_sigma"])
        self._flyable = _gates(settings["trust.wide_position_sigma"], settings["trust.wide_yaw_sigma"])
        self._objection = UNSTARTED  # to trust
        self._refusal = UNSTARTED  # and to the covariance itself
        self._is_proven = False  # the position has been trusted since the last start or reset
        self._anchors, self.geometry = settings.anchors, geometry_of(())  # of those that are heard
        self._sees_floor = False  # a rangefinder is believed
        self._astray_m2, self._astray_until_ns = (_ASTRAY_RATIO * settings["trust.position_sigma"]) ** 2, -math.inf
        pairs = zip(self._trusted, self._flyable, ([self._astray_m2], [], []), strict=True)
        self._thresholds = [sorted([-math.inf, *a.thresholds, *b.thresholds, *c, math.inf]) for a, b, c in pairs]
        # The gates need no asking until a variance leaves its band, their time is up, or a review finds news.
        self._bands, self._steady_until_ns, self._standings = [0.0] * 6, -math.inf, (Standing(), Standing())

    def reason(self, parts: int = ALL) -> str:
        """Why one of these parts is not trusted; empty if all are."""
        return next((gate.reason for gate in self._trusted if gate.part & parts and gate.reason), "")

    def withdraw(self, reason: str, until_ns: int) -> None:
        self._objection, self._refusal, self._is_proven = reason, reason, False
        self._steady_until_ns = -math.inf
        for gate in (*self._trusted, *self._flyable):
            gate.shut(reason, until_ns)

    def review(self, now_ns: int, faults: Sequence[Fault]) -> None:
        """A few times a second, and whenever the faults change."""
        before = self._grounds()
        self.geometry = geometry_of(tuple([self._anchors[name] for name in sorted(self._innovations.heard(now_ns))]))
        if self.geometry.rank >= 3:
            self._astray_until_ns = -math.inf
        belief, stepper = self._tracker.timeline.belief, self._tracker.stepper
        self._sees_floor = belief.believes("height", now_ns)
        # With nothing to show the height, a touchdown far above the floor says that the height is lost.
        if stepper and stepper.phases.has_touched_aloft and belief.believed(now_ns).isdisjoint(_SHOW_HEIGHT):
            self._go_astray(now_ns)
        blocking = next((fault for fault in faults if fault.blocks_trust), None) if faults else None
        self._objection = blocking.message if blocking else self._against(now_ns)
        # Silence says nothing against the covariance. Nor does it clear what stood before, which it now hides.
        is_silent = blocking and blocking.code == "range.silent"
        self._refusal = (self._refusal or self._against(now_ns)) if is_silent else self._objection
        if self._grounds() != before:
            self._steady_until_ns = -math.inf

    def _grounds(self) -> tuple[object, ...]:
        return self._objection, self._refusal, self._sees_floor, self.geometry.rank, self._astray_until_ns

    def _go_astray(self, now_ns: int) -> None:
        """Until the evidence that finds the position again has been renewed."""
        self._astray_until_ns = now_ns + 1e9 * self._tracker.filter.layout.model.tuning.evidence_s

    def _against(self, now_ns: int) -> str:
        findings = self._innovations.findings
        if not findings.start_is_confirmed:
            return "the ranges have not confirmed the start yet"
        return self._unproven(now_ns) if findings.is_sound else "the ranges disagree with the motion"

    def _unproven(self, now_ns: int) -> str:
        """A pose that is found in motion must first prove itself, unless a user or an autopilot vouches for it."""
        tracker, start = self._tracker, self._tracker.last_start
        if not start or self._is_proven:
            return ""
        hint, rank = start.hint, self.geometry.rank
        if hint.is_loose or (hint.position_m is None and tracker.is_moving):
            if hint.is_loose and rank < 2 and not self._settings["mag.field"]:
                return "one anchor cannot confirm a start in the air; give an initialpose, or land and reset"
            if rank < 3 and tracker.way_m < PROOF_M:
                return "so few anchors confirm a position found in the air only after some metres of curved flight"
        is_vouched_for = not hint.is_loose and (start.resting or hint.is_given or hint.course)
        if not is_vouched_for and now_ns - tracker.started_ns < _SETTLE_NS:
            return "the filter started in the air, and is still finding its tilt and gyroscope bias"
        return ""

    def standing(self, now_ns: int, variances: Sequence[float], is_flying: bool) -> Standing:
        """For every estimate, from its horizontal, vertical and heading variance."""
        (level_m2, height_m2, yaw_rad2), (a, b, c, d, e, f) = variances, self._bands
        if not (a <= level_m2 < b and c <= height_m2 < d and e <= yaw_rad2 < f and now_ns < self._steady_until_ns):
            self._ask_gates(now_ns, variances)
        return self._standings[is_flying]

    def _ask_gates(self, now_ns: int, variances: Sequence[float]) -> None:
        (level, height, heading), (level_m2, height_m2, yaw_rad2), objection = self._trusted, variances, self._objection
        if level_m2 > self._astray_m2:
            self._go_astray(now_ns)
        is_astray = now_ns < self._astray_until_ns and self.geometry.rank < 3
        trusted = level.passed(now_ns, level_m2, objection or _ASTRAY * is_astray)
        # Ranges give a height only at the right place.
        trusted |= height.passed(now_ns, height_m2, objection or ("" if self._sees_floor else level.reason))
        trusted |= heading.passed(now_ns, yaw_rad2, objection)
        flyable = 0
        for variance, gate in zip(variances, self._flyable, strict=True):
            flyable |= gate.passed(now_ns, variance, self._refusal)
        self._is_proven |= bool(trusted & HORIZONTAL)
        self._standings, self._bands = (Standing(trusted, trusted), Standing(trusted, trusted | flyable)), []
        for variance, thresholds in zip(variances, self._thresholds, strict=True):
            above = bisect_right(thresholds, variance)
            self._bands += thresholds[above - 1 : above + 1]
        ends_ns = [gate.waits_until_ns(now_ns) for gate in (*self._trusted, *self._flyable)]
        if now_ns < self._astray_until_ns:
            ends_ns.append(now_ns if level_m2 > self._astray_m2 else self._astray_until_ns)
        self._steady_until_ns = min(ends_ns)
