"""One anchor that is unheard, blocked, or not where it is said to be."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import PROOF_M, SECOND_NS, SLOWEST_NS, Monitor, Parts, numbers
from rins_ros.estimation.maths.vectors import Array, unit, vec
from rins_ros.estimation.observability.geometry import geometry_of

_STEADY_M = 0.12  # the median step between ranges, above which a line of sight is taken to be blocked
_OFF_M, _FITS_M, _FITS_SIGMAS = 0.55, 0.25, 3.0  # no sound link is so far off for long, and most are within the others
_OTHERS_SHARE = 0.6  # of an anchor's error, the most that it drags three others along
# For how long an anchor must be off to be excluded, and then to be named; and must fit to be back, or once named.
_OFF_S, _MISPLACED_S, _BACK_S, _MENDED_S = 0.6, 6.0, 1.0, 15.0
_BLOCKED_SHARE, _BLOCKED_GAIN = 0.3, 0.05  # of outliers, over some seven seconds
_SILENT_NS, _MOST_NEEDED = 4 * SECOND_NS, 4  # among more anchors, some are out of reach by design
_SIGHTS, _RIDGE = 100, 0.1  # from which its place is fitted; the second holds a direction that they leave open


class Anchors(Monitor):
    order, period_ns = 45, 350_000_000

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._in_line = geometry_of(tuple(self.anchors.values())).rank < 3 <= len(self.anchors)
        self._sights: dict[str, deque[Array]] = defaultdict(lambda: deque(maxlen=_SIGHTS))  # a direction and its error
        self._misplaced: set[str] = set()
        self._errors_m: dict[str, float] = {}
        self._steps_m: dict[str, float] = {}
        self._blocked: dict[str, float] = defaultdict(float)  # the recent share of outliers

    def follow(self, now_ns: int) -> None:
        """An anchor comes back whatever else is wrong, as its absence may be the cause."""
        is_running = self.tracker.stepper and self.innovations.findings.start_is_confirmed
        self._errors_m, self._steps_m = self._errors(now_ns) if is_running else ({}, {})
        for name in [name for name in self._errors_m if name in self.innovations.excluded]:
            self._watch_excluded(now_ns, name, self._errors_m[name], self._steps_m[name], len(self._others_m(name)))

    def check(self, now_ns: int) -> Iterator[Fault]:
        if self._in_line:
            yield Fault("anchor.in_line", "", "the anchors are in a line, so they count as two; move one aside")
        if not (self.tracker.stepper and self.innovations.findings.start_is_confirmed):
            return
        self._exclude(now_ns)
        for name in self.anchors:
            if name in self._misplaced:
                yield self._position_fault(name)
            elif self._blocked[name] > _BLOCKED_SHARE:
                cause = "something, perhaps the vehicle itself, is in its line of sight"
                yield Fault("range.blocked", name, f"anchor {name} often reads long; {cause}")
            elif len(self.anchors) <= _MOST_NEEDED and self._is_silent(now_ns, name):
                yield Fault("anchor.silent", name, f"anchor {name} is not heard; is it on, and in reach?")

    def _is_silent(self, now_ns: int, name: str) -> bool:
        """And not frozen, which has a fault of its own."""
        tracker, health = self.tracker, self.innovations.anchors.get(name)
        patience_ns = SLOWEST_NS if tracker.phase in (Phase.REST, Phase.TAKEOFF) else _SILENT_NS
        radio_ns = min((history[0][0] for history in tracker.starter.ranges.values()), default=now_ns)
        if now_ns - (health.heard_ns if health else max(tracker.started_ns, radio_ns)) <= patience_ns:
            return False
        return not any(
            now_ns - raw.stamp_ns < SECOND_NS for (n, _), raw in tracker.filter.radio.raw.items() if n == name
        )

    def _errors(self, now_ns: int) -> tuple[dict[str, float], dict[str, float]]:
        """Each anchor's error of the last second, with what the filter has put down to it; and how unsteady that is."""
        belief, errors_m, steps_m = self.tracker.timeline.belief, {}, {}
        own_m = (belief.block("range_bias") + belief.block("range_wander")).tolist()
        for (name, _), slot in belief.slots.items():
            marks = self.innovations.since(name, now_ns - SECOND_NS)
            if len(marks) > 2 and name not in errors_m:
                values, is_fused = [mark.value_m for mark in marks], name not in self.innovations.excluded
                errors_m[name] = median(values) + own_m[slot] * is_fused
                steps_m[name] = median([abs(a - b) for a, b in pairwise(values)])
                share = sum([mark.good_probability < 0.5 and mark.value_m > 0.0 for mark in marks]) / len(marks)
                self._blocked[name] += _BLOCKED_GAIN * (share * is_fused - self._blocked[name])
        return errors_m, steps_m

    def _others_m(self, name: str) -> list[float]:
        excluded = self.innovations.excluded
        return [abs(m) for other, m in self._errors_m.items() if other != name and other not in excluded]

    def _exclude(self, now_ns: int) -> None:
        for name, error_m in self._errors_m.items():
            is_off = name not in self.innovations.excluded and abs(error_m) > _OFF_M and self._steps_m[name] < _STEADY_M
            if self.has_lasted(
                f"off {name}", is_off and self._is_outvoted(error_m, self._others_m(name)), now_ns, _OFF_S
            ):
                self.innovations.excluded.add(name)

    def _is_outvoted(self, error_m: float, others_m: list[float]) -> bool:
        if len(others_m) > 2:
            return max(others_m) < _OTHERS_SHARE * abs(error_m)
        # With two others, only the motion tells which is wrong; so it must be plain that they still fit it.
        return len(others_m) == 2 and self.tracker.way_m > PROOF_M and max(others_m) < _FITS_M

    def _watch_excluded(self, now_ns: int, name: str, error_m: float, step_m: float, others: int) -> None:
        state, _, covariance = self.tracker.timeline.belief.summary
        way = np.array(unit(vec(np.subtract(self.anchors[name], state[POS:VEL]))))
        self._sights[name].append(np.append(way, error_m))
        # On the floor, an obstacle may be as steady as a wrong place.
        is_clear = step_m < _STEADY_M and (error_m < 0.0 or self.tracker.phase is not Phase.REST)
        if self.has_lasted(
            f"excluded {name}", is_clear and self.innovations.findings.is_consistent, now_ns, _MISPLACED_S
        ):
            self._misplaced.add(name)
        # The others can convict it only as far as they fix the position along its line of sight.
        fits = error_m**2 < max(_FITS_M**2, _FITS_SIGMAS**2 * (way @ covariance[POS:VEL, POS:VEL] @ way))
        is_back = self.has_lasted(f"back {name}", fits, now_ns, _MENDED_S if name in self._misplaced else _BACK_S)
        # At rest the filter can wait for a blocked link, which would teach it a wrong antenna delay.
        is_needed = others < 2 and (step_m < _STEADY_M or self.tracker.phase is not Phase.REST)
        if is_back or (is_needed and name not in self._misplaced):
            self.innovations.excluded.discard(name)
            self._misplaced.discard(name)
            self._sights.pop(name)
            for condition in ("excluded", "back"):
                self.has_lasted(f"{condition} {name}", False, now_ns, 0.0)

    def _position_fault(self, name: str) -> Fault:
        table = np.array(self._sights[name])
        directions, errors_m = table[:, :3], table[:, 3]
        shift_m = np.linalg.solve(directions.T @ directions + _RIDGE * np.eye(3), directions.T @ errors_m)
        where = f"it fits better near {numbers(self.anchors[name] + shift_m, 1)}"
        other = ", or a wall stands between" * bool(errors_m.min() > 0.0)
        seen = f"anchor {name} is not at {numbers(self.anchors[name])}{other}"
        return Fault("anchor.position", name, f"{seen}: {where}. It is left out; measure it again")
