"""Checks the start against the first ranges, and a given heading against the first motion."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from statistics import median

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.fusion.rivals import Rival
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor
from rins_ros.estimation.maths.rotations import wrapped
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.startup.starter import Start

_ENOUGH, _PATIENCE_NS = 4, 1_500_000_000  # ranges of each anchor, unless they are slow or it is not heard
_AGREE_M = 0.5  # how far real anchors' errors differ at most
_MOST_OFFSET_M = 1.25
_JITTER_M = 0.08  # a blocked line of sight is far less steady than this


def _spread(errors_m: Mapping[str, float]) -> float:
    return max(errors_m.values()) - min(errors_m.values())


class Claim(Monitor):
    order, period_ns = 33, OFTEN_NS
    _start: Start | None = None
    _fault: Fault | None = None
    _antenna_m: Array = np.zeros(3)
    _doubt_m, _was_carried = 0.0, False

    def check(self, now_ns: int) -> Iterator[Fault]:
        tracker, start = self.tracker, self.tracker.last_start
        if start and tracker.stepper and not self.ledger.start_is_confirmed:
            was_idling = self._start and self._start.resting and self._start.shaking
            is_pose = self._fault and self._fault.code == "start.pose"
            if was_idling and is_pose and start.hint.is_take_off and not start.resting:
                self._fault = None  # that was a smooth flight taken for rest
            if start is not self._start or not self.ledger.trails:  # where it is before any range has moved it
                state, rotation, covariance = (
                    tracker.timeline.belief if start is self._start else tracker.first
                ).summary
                self._start, self._antenna_m = (
                    start,
                    state[POS:VEL] + rotation @ tracker.filter.layout.model.core.tag_offset_m,
                )
                self._doubt_m = math.sqrt(covariance.diagonal()[POS:VEL].max())
            if ranges := self._first_ranges(now_ns):
                fault = self._judge(ranges, start) if start.hint.is_claim else None
                self._fault = self._fault if self._fault and self._fault.blocks_trust else fault or self._fault
                self.ledger.start_is_refuted = bool(fault and fault.code != "anchor.swapped" and not fault.blocks_trust)
                self.ledger.start_is_confirmed = not self.ledger.start_is_refuted
        elif start and tracker.stepper and start.hint.is_claim and not self._fault and len(self.anchors) > 1:
            self._fault = self._heading(now_ns, start)
        if self._fault:
            yield self._fault

    def _first_ranges(self, now_ns: int) -> dict[str, list[float]]:
        """Each anchor's, once there are enough."""
        trails = {name: trail for name, trail in self.ledger.trails.items() if trail}
        if not trails:
            return {}
        first_ns = min(trail[0].stamp_ns for trail in trails.values())
        is_whole = len(trails) >= min(len(self.anchors), 4) and min(map(len, trails.values())) >= _ENOUGH
        if not is_whole and now_ns - first_ns < _PATIENCE_NS:
            return {}
        histories = self.tracker.starter.ranges
        is_still = self.tracker.way_m < 0.2
        return {
            name: [m for at_ns, m in histories[name] if first_ns - SECOND_NS * is_still <= at_ns][
                : 20 if is_still else 3
            ]
            for name in trails
            if histories[name][-1][0] >= first_ns
        }

    def _errors_m(self, ranges_m: Mapping[str, float], places: Mapping[str, str]) -> dict[str, float]:
        return {
            name: m - math.dist(self._antenna_m, self.anchors[places.get(name, name)]) for name, m in ranges_m.items()
        }

    def _judge(self, ranges: Mapping[str, list[float]], start: Start) -> Fault | None:
        # An outlier reads long.
        ranges_m = {name: median(m for m in values if m < min(values) + 0.4) for name, values in ranges.items()}
        errors_m, allowed_m = self._errors_m(ranges_m, {}), _AGREE_M + 2.0 * self._doubt_m
        offset_m = min(_MOST_OFFSET_M, 0.3 + 3.0 * self.settings["range.offset_sigma"]) + 2.0 * self._doubt_m
        if _spread(errors_m) < allowed_m and abs(median(errors_m.values())) < offset_m:
            return None
        worst = sorted(errors_m, key=lambda name: -abs(errors_m[name]))[:6]
        seen = "the ranges differ from the start pose by " + ", ".join(
            f"{m:+.2f} m ({name})" for name, m in errors_m.items() if name in worst
        )
        if start.resting and len(errors_m) >= 3:
            odd = max(errors_m, key=lambda name: abs(errors_m[name] - median(errors_m.values())))
            others = {name: m for name, m in errors_m.items() if name != odd}
            common_m, is_outvoted = abs(median(others.values())), len(others) > 2
            agree_m = allowed_m * (1.0 if len(others) > 3 else 0.7)
            is_alone = _spread(others) < agree_m and common_m < (offset_m if is_outvoted else 0.5)
            for a, b in () if is_alone and is_outvoted else itertools.combinations(errors_m, 2):
                if _spread(self._errors_m(ranges_m, {a: b, b: a})) < min(0.35, 0.4 * _spread(errors_m)):
                    message = f"anchors {a} and {b} seem swapped; exchange their ids in anchors.<id>"
                    return Fault("anchor.swapped", a, message, True)
            if is_alone:
                jitter_m = median(map(abs, np.diff(ranges[odd]))) if len(ranges[odd]) > 2 else 0.0
                if errors_m[odd] > 0.0 and jitter_m > _JITTER_M:
                    return None  # blocked, which the filter allows for
                if is_outvoted:
                    self.ledger.benched.add(odd)
                    return None
                cures = f"check initial.position, anchors.{odd}, and that nothing stands between them; then reset"
                return Fault("start.pose", "", f"{seen}: either that pose or anchor {odd} is wrong; {cures}", True)
        cause = "check initial.position" if start.resting else "the vehicle is not where it took off"
        return Fault("start.pose", "", f"{seen}, so it was dropped; {cause}")

    def _heading(self, now_ns: int, start: Start) -> Fault | None:
        belief = self.tracker.timeline.belief
        memory, at = belief.bank.memories[belief.bank.log_weights.argmax()], belief.layout.at
        turn_rad, is_rival = wrapped(float(memory[at.heading_error])), float(memory[at.rival]) == Rival.HEADING
        has_won = is_rival and abs(turn_rad) > 0.7 and memory[at.trial_s] <= 0.0 and self.ledger.is_consistent
        # Without drag, two anchors fit a wrong heading as well.
        self._was_carried |= self.tracker.phase is Phase.CARRIED
        has_won &= not self._was_carried or len(self.ledger.heard(now_ns)) > 2
        if not self.has_lasted("heading", has_won and not self.ledger.frame_is_doubted, now_ns, 1.5):
            return None
        yaw_rad = wrapped((start.hint.yaw_rad or 0.0) + turn_rad)
        seen = f"the given heading was wrong by about {math.degrees(abs(turn_rad)):.0f}°, and the motion corrected it"
        cure = f"set initial.yaw to about {yaw_rad:.1f}, or imu.rotation if it is the IMU that is turned"
        return Fault("start.pose", "", f"{seen}; {cure}")
