"""A given pose that is far off: its position by the first ranges, and its heading once another has won."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import median, median_low

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.fusion.assumptions import Assumption
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, PROOF_M, SECOND_NS, Monitor
from rins_ros.estimation.maths.rotations import wrapped
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.startup.links import FirstRange
from rins_ros.estimation.startup.starter import Start

_ENOUGH, _PATIENCE_NS = 4, 1_500_000_000  # ranges of each anchor, unless they are slow or it is not heard
_STILL_M = 0.2  # so short a way changes no range
_AGREE_M, _EXACT_M = 0.8, 0.25  # the spread of errors that the hypotheses cover, and that of a sound radio
_UNEVEN_M = 1.0  # the most spread of uncalibrated anchors
_MOST_OFFSET_M = 1.25  # of an antenna delay
_LINK_M, _ASTRAY_M = 0.12, 1.5  # the sigmas of a real link's error at rest, and of a vehicle that is off its mark
_BETTER, _BESIDE_M = 6.0, 0.6  # chi-square at 95% in a plane; and how far the hypothesis beside the mark reaches
_TURNED_RAD, _TURNED_S = 0.7, 1.5


def _spread(errors_m: Mapping[str, float]) -> float:
    return max(errors_m.values()) - min(errors_m.values())


def _cycles(ids: list[str]) -> list[tuple[str, ...]]:
    """The ways to mix up two ids, and then three."""
    return [
        *itertools.combinations(ids, 2),
        *(cycle for cycle in itertools.permutations(ids, 3) if cycle[0] == min(cycle)),
    ]


def _mixed_up(places: Mapping[str, str]) -> Fault:
    cause = f"anchors {' and '.join(places)} seem swapped; exchange their ids"
    if len(places) > 2:
        moves = ", ".join(f"{name} the place of {other}" for name, other in places.items())
        cause = f"the ids of three anchors seem rotated; give {moves}"
    message = f"{cause} in anchors.<id>, unless initial.position is wrong; then reset"
    return Fault("anchor.swapped", next(iter(places)), message, True)


class StartPose(Monitor):
    order, period_ns = 33, OFTEN_NS
    _start: Start | None = None
    _fault: Fault | None = None
    _antenna_m: Array = np.zeros(3)
    _doubt_m, _was_carried = 0.0, False
    _is_rotated = False  # such ids may only turn the frame, which no flight shows

    def check(self, now_ns: int) -> Iterator[Fault]:
        tracker, start, findings = self.tracker, self.tracker.last_start, self.innovations.findings
        if start and tracker.stepper and not findings.start_is_confirmed:
            self._check_position(now_ns, start)
        elif self._fault and self._fault.blocks_trust:
            if tracker.way_m > PROOF_M and findings.is_consistent and self._is_survey_confirmed():
                self._fault = Fault("start.pose", "", "the flight fits the anchors, so check initial.position")
        elif start and tracker.stepper and start.hint.is_given and not self._fault and len(self.anchors) > 1:
            self._fault = self._heading(now_ns, start)
        if self._fault:
            yield self._fault

    def _is_survey_confirmed(self) -> bool:
        """By a flight that fits it without the help of any fault."""
        belief = self.tracker.timeline.belief
        if self._is_rotated or belief.defence.spawned_ns > self.tracker.started_ns:
            return False
        return Assumption.SURVEY not in belief.untested and not belief.bank.memories[:, belief.layout.at.survey].any()

    def _check_position(self, now_ns: int, start: Start) -> None:
        tracker, findings = self.tracker, self.innovations.findings
        if start is not self._start:
            was_flying = self._start and self._start.may_hover and start.hint.is_take_off and not start.resting
            # A smooth flight that was taken for rest explains any misfit, but hardly that a swap fits exactly.
            if was_flying and self._fault and self._fault.code != "anchor.swapped":
                self._fault = None
            state, rotation, covariance = tracker.first.summary  # before any range has moved it
            self._start, self._doubt_m = start, math.sqrt(covariance.diagonal()[POS:VEL].max())
            self._antenna_m = state[POS:VEL] + rotation @ tracker.filter.layout.model.core.tag_offset_m
        if ranges := self._first_ranges(now_ns):
            fault = self._judge(ranges, start) if start.hint.is_given else None
            self._fault = self._fault if self._fault and self._fault.blocks_trust else fault or self._fault
            findings.start_is_refuted, findings.start_is_confirmed = bool(fault), not fault

    def _first_ranges(self, now_ns: int) -> dict[str, list[float]]:
        """Each anchor's, once there are enough."""
        recent = {name: seen for name, seen in self.innovations.recent.items() if seen}
        if not recent:
            return {}
        first_ns = min(seen[0].stamp_ns for seen in recent.values())
        is_whole = len(recent) >= min(len(self.anchors), _ENOUGH) and min(map(len, recent.values())) >= _ENOUGH
        if not is_whole and now_ns - first_ns < _PATIENCE_NS:
            return {}
        is_still = self.tracker.way_m < _STILL_M
        since_ns, most = first_ns - SECOND_NS * is_still, None if is_still else _ENOUGH - 1
        histories = ((name, self.tracker.starter.ranges.get(name, ())) for name in recent)
        ranges = {name: [m for at_ns, m in history if at_ns >= since_ns][:most] for name, history in histories}
        return {name: values for name, values in ranges.items() if values}

    def _errors_m(self, ranges_m: Mapping[str, float], places: Mapping[str, str]) -> dict[str, float]:
        return {
            name: m - math.dist(self._antenna_m, self.anchors[places.get(name, name)]) for name, m in ranges_m.items()
        }

    def _fits_elsewhere(self, errors_m: Mapping[str, float]) -> bool:
        """Whether a place well away from the mark explains the ranges better, by a likelihood ratio.

        With all anchors on one side, a step towards them would otherwise be learned as an antenna delay.
        """
        sights = self._antenna_m - np.array([self.anchors[name] for name in errors_m])
        sights /= np.maximum(np.linalg.norm(sights, axis=1, keepdims=True), _STILL_M)
        covariance = _LINK_M**2 * np.eye(len(sights)) + self._doubt_m**2 * sights @ sights.T
        weighted = np.linalg.solve(covariance + self.settings["range.offset_sigma"] ** 2, sights[:, :2]).T
        pull = weighted @ list(errors_m.values())
        shift_m = np.linalg.solve(weighted @ sights[:, :2] + np.eye(2) / _ASTRAY_M**2, pull)
        return bool(pull @ shift_m > _BETTER and np.linalg.norm(shift_m) > _BESIDE_M + 2.0 * self._doubt_m)

    def _judge(self, ranges: Mapping[str, list[float]], start: Start) -> Fault | None:
        firsts = {name: FirstRange.of(values, start.resting) for name, values in ranges.items()}
        ranges_m, slack_m = {name: first.range_m for name, first in firsts.items()}, 2.0 * self._doubt_m
        # A blocked link that reads long says nothing about the pose, nor about the survey.
        blocked = [name for name, m in self._errors_m(ranges_m, {}).items() if firsts[name].is_blocked and m > 0.0]
        ranges_m = {name: m for name, m in ranges_m.items() if name not in blocked} or ranges_m
        errors_m = self._errors_m(ranges_m, {})
        offset_m = min(_MOST_OFFSET_M, _EXACT_M + 3.0 * self.settings["range.offset_sigma"]) + slack_m

        def fits(errors_m: Mapping[str, float], spread_m: float) -> bool:
            return _spread(errors_m) < spread_m + slack_m and abs(median(errors_m.values())) < offset_m

        odd = max(errors_m, key=lambda name: abs(errors_m[name] - median_low(errors_m.values())))
        others = {name: m for name, m in errors_m.items() if name != odd}
        is_odd = start.resting and len(others) >= 2 and fits(others, _EXACT_M) and not fits(errors_m, 2.0 * _EXACT_M)
        if is_odd and len(others) > 2:
            self.innovations.excluded.add(odd)
            return None
        if fits(errors_m, _AGREE_M) and not self._fits_elsewhere(errors_m):
            return None
        worst = sorted(errors_m, key=lambda name: -abs(errors_m[name]))[:6]
        listed = ", ".join(f"{m:+.2f} m ({name})" for name, m in errors_m.items() if name in worst)
        cause = "check initial.position" if start.resting else "the vehicle is not where it took off"
        cause += ", or set range.offset if that is the antenna delay" * (_spread(errors_m) < 2.0 * _EXACT_M)
        fault = Fault(
            "start.pose", "", f"the ranges differ from the start pose by {listed}, so it was dropped; {cause}"
        )
        may_be_uneven = start.resting and len(errors_m) > 1 and fits(errors_m, _UNEVEN_M)
        self.innovations.findings.may_be_uneven = may_be_uneven
        # A wrong survey fits any ranges at rest. Where one would explain the pose exactly, only a flight can tell.
        for ids in _cycles(list(errors_m) if start.resting and len(others) >= 2 else []):
            places = dict(zip(ids, (*ids[1:], ids[0]), strict=True))
            if fits(self._errors_m(ranges_m, places), _EXACT_M - slack_m):
                self._is_rotated |= len(ids) > 2
                return _mixed_up(places)
        if is_odd and abs(median(others.values())) < 2.0 * _EXACT_M:
            cures = f", anchors.{odd}, and that nothing stands between them; then reset"
            return replace(fault, message=fault.message + cures, blocks_trust=True)
        if may_be_uneven:
            other = "; if that is right, the anchors' antenna delays differ: set range.biases.<id>"
            return replace(fault, message=fault.message + other)
        return fault

    def _heading(self, now_ns: int, start: Start) -> Fault | None:
        belief, findings = self.tracker.timeline.belief, self.innovations.findings
        turn_rad = wrapped(belief.value("heading_error"))
        has_won = abs(turn_rad) > _TURNED_RAD and belief.value("assumption") == Assumption.HEADING
        has_won = has_won and belief.summary.yaw_variance < self.settings["trust.yaw_sigma"] ** 2
        # Without drag, two anchors fit a wrong heading as well.
        self._was_carried |= self.tracker.phase is Phase.CARRIED
        has_won &= not self._was_carried or len(self.innovations.heard(now_ns)) > 2
        if not self.has_lasted("heading", has_won and findings.is_sound, now_ns, _TURNED_S):
            return None
        yaw_rad = wrapped((start.hint.yaw_rad or 0.0) + turn_rad)
        seen = f"the given heading was wrong by about {math.degrees(abs(turn_rad)):.0f}°, and the motion corrected it"
        cure = f"set initial.yaw to about {yaw_rad:.1f}, or imu.rotation if it is the IMU that is turned"
        return Fault("start.pose", "", f"{seen}; {cure}")
