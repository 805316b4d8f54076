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
from rins_ros.estimation.integrity.monitors.monitor import PROOF_M, SECOND_NS, Monitor, Parts, numbers
from rins_ros.estimation.maths.vectors import Array, unit, vec
from rins_ros.estimation.observability.geometry import geometry_of

_OFF_M, _BACK_M, _BACK_SIGMAS = 0.55, 0.25, 3.0
_BACK_S, _PARDON_S = 1.0, 15.0
STEADY_M = 0.12  # the median step between ranges, above which a line of sight is taken to be blocked


class Anchors(Monitor):
    order, period_ns = 45, 350_000_000

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._in_line = geometry_of(tuple(self.anchors.values())).rank < 3 <= len(self.anchors)
        self._sights: dict[str, deque[Array]] = defaultdict(lambda: deque(maxlen=100))  # a direction and its error
        self._misplaced: set[str] = set()
        self._blocked: dict[str, float] = defaultdict(float)  # the recent share of outliers

    def check(self, now_ns: int) -> Iterator[Fault]:
        if self._in_line:
            yield Fault("anchor.in_line", "", "the anchors are in a line, so they count as two; move one aside")
        innovations = self.innovations
        if not (self.tracker.stepper and innovations.findings.start_is_confirmed):
            return
        errors_m, steps_m = self._errors(now_ns)
        for name, error_m in errors_m.items():
            others = [abs(m) for other, m in errors_m.items() if other != name and other not in innovations.excluded]
            if name in innovations.excluded:
                self._watch_excluded(now_ns, name, error_m, steps_m[name], len(others))
            elif abs(error_m) > _OFF_M or self._since_ns:
                # With two others, only the motion tells which is wrong; so it must be plain that they still fit it.
                is_alone = len(others) >= (2 if self.tracker.way_m > PROOF_M else 3) and max(others) < (
                    0.6 * abs(error_m) if len(others) > 2 else _BACK_M
                )
                if self.has_lasted(
                    f"off {name}", abs(error_m) > _OFF_M and is_alone and steps_m[name] < STEADY_M, now_ns, 0.6
                ):
                    innovations.excluded.add(name)
        for name in self.anchors:
            health = innovations.anchors.get(name)
            if name in self._misplaced:
                yield self._position_fault(name)
            elif self._blocked[name] > 0.3:
                message = (
                    f"anchor {name} often reads long; something, perhaps the vehicle itself, is in its line of sight"
                )
                yield Fault("range.blocked", name, message)
            elif (
                len(self.anchors) <= 4
                and now_ns - (health.heard_ns if health else self.tracker.started_ns) > self._patience_ns()
            ):
                is_frozen = any(
                    now_ns - raw.stamp_ns < SECOND_NS
                    for (n, _), raw in self.tracker.filter.radio.raw.items()
                    if n == name
                )
                if not is_frozen:
                    yield Fault("anchor.silent", name, f"anchor {name} is not heard; is it on, and in reach?")

    def _patience_ns(self) -> int:
        return (12 if self.tracker.phase in (Phase.REST, Phase.TAKEOFF) else 4) * SECOND_NS

    def _errors(self, now_ns: int) -> tuple[dict[str, float], dict[str, float]]:
        """Each anchor's error of the last second, with what the filter has put down to it; and how unsteady that is."""
        belief, errors_m, steps_m = self.tracker.timeline.belief, {}, {}
        own_m = (belief.block("range_bias") + belief.block("range_wander")).tolist()
        for (name, _), slot in belief.slots.items():
            marks = self.innovations.since(name, now_ns - SECOND_NS)
            if len(marks) >= 3 and name not in errors_m:
                values = [mark.value_m for mark in marks]
                errors_m[name] = median(values) + own_m[slot] * (name not in self.innovations.excluded)
                steps_m[name] = median([abs(a - b) for a, b in pairwise(values)])
                share = sum([mark.good_probability < 0.5 and mark.value_m > 0.0 for mark in marks]) / len(marks)
                self._blocked[name] += 0.05 * (share * (name not in self.innovations.excluded) - self._blocked[name])
        return errors_m, steps_m

    def _watch_excluded(self, now_ns: int, name: str, error_m: float, step_m: float, others: int) -> None:
        state, _, covariance = self.tracker.timeline.belief.summary
        way = np.array(unit(vec(np.subtract(self.anchors[name], state[POS:VEL]))))
        self._sights[name].append(np.append(way, error_m))
        # On the floor, an obstacle may be as steady as a wrong place.
        is_clear = error_m < 0.0 or self.tracker.phase is not Phase.REST
        if self.has_lasted(
            f"excluded {name}", step_m < STEADY_M and is_clear and self.innovations.findings.is_consistent, now_ns, 6.0
        ):
            self._misplaced.add(name)
        # The others can convict it only as far as they fix the position along its line of sight.
        sigma_m = np.sqrt(way @ covariance[POS:VEL, POS:VEL] @ way)
        fits = abs(error_m) < max(_BACK_M, _BACK_SIGMAS * sigma_m)
        is_back = self.has_lasted(f"back {name}", fits, now_ns, _PARDON_S if name in self._misplaced else _BACK_S)
        if is_back or (others < 2 and name not in self._misplaced):
            self.innovations.excluded.discard(name)
            self._misplaced.discard(name)
            self._sights.pop(name)
            for condition in ("excluded", "off", "back"):
                self.has_lasted(f"{condition} {name}", False, now_ns, 0.0)

    def _position_fault(self, name: str) -> Fault:
        table = np.array(self._sights[name])
        directions, errors_m = table[:, :3], table[:, 3]
        shift_m = np.linalg.solve(directions.T @ directions + 0.1 * np.eye(3), directions.T @ errors_m)
        where = f"it fits better near {numbers(self.anchors[name] + shift_m, 1)}"
        other = ", or a wall stands between" * bool(errors_m.min() > 0.0)
        message = (
            f"anchor {name} is not at {numbers(self.anchors[name])}{other}: {where}. It is left out; measure it again"
        )
        return Fault("anchor.position", name, message)
