"""Ranges that are not in metres."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, Monitor
from rins_ros.estimation.sensors.room import volume_from

_UNITS = {"feet": 3.2808, "decimetres": 10.0, "inches": 39.37, "centimetres": 100.0, "millimetres": 1000.0}
_SETTLED_S, _STILL_M = 3.0, 0.5
_TOLERANCE, _SURE_RATIO = 0.15, 30.0  # of a unit against the start pose; no wrong start makes a range so long
_SLACK_M = 1.5  # for the antenna delay, and an obstacle


class Units(Monitor):
    """It looks until the ranges have once agreed with the estimate."""

    order, period_ns = 15, OFTEN_NS
    _is_settled = False
    _found: Fault | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        findings = self.innovations.findings
        self._is_settled = self._is_settled or self.has_lasted(
            "fits", findings.is_consistent and findings.start_is_confirmed, now_ns, _SETTLED_S
        )
        if self._is_settled:
            return
        raw = {
            name: raw.values[0]
            for (name, _), raw in self.tracker.filter.radio.raw.items()
            if 0.0 < raw.values[0] < math.inf
        }
        if not self._found and (units := self._units(raw)):
            values = ", ".join(f"{value:.4g}" for value in list(raw.values())[:4])
            cure = f"divide them by {_UNITS[units[0]]:g}" if len(units) == 1 else "they must be in metres"
            self._found = Fault(
                "range.units", "range", f"the ranges read {values}, so seem to be in {' or '.join(units)}; {cure}", True
            )
        if self._found:
            yield self._found

    def _units(self, raw: Mapping[str, float]) -> list[str]:
        if not raw or len(raw) < min(len(self.anchors), 2):
            return []
        start = self.settings["initial.position"]
        if start and self.tracker.way_m < _STILL_M and self.tracker.phase is not Phase.FLIGHT:
            ratios = [value / max(math.dist(start, self.anchors[name]), 0.1) for name, value in raw.items()]
            # One range that is a few times too long may as well be a wrong start.
            fitting = [
                u
                for u, k in _UNITS.items()
                if all(abs(r / k - 1.0) < _TOLERANCE for r in ratios) and (len(raw) > 1 or k > _SURE_RATIO)
            ]
            if fitting:
                return fitting
        if self._is_possible(raw, 1.0):
            return []
        return [unit for unit, per_metre in _UNITS.items() if self._is_possible(raw, per_metre, strictly=True)]

    def _is_possible(self, raw: Mapping[str, float], per_metre: float, strictly: bool = False) -> bool:
        """Whether some range could be taken in the volume; or, `strictly`, all of them at one place."""
        corners = list(itertools.product(*volume_from(self.settings).T.tolist()))
        ranges_m = {name: value / per_metre for name, value in raw.items()}
        longest_m = {
            name: min(max(math.dist(corner, self.anchors[name]) for corner in corners), self.settings["range.max"])
            for name in raw
        }
        inside = [ranges_m[name] < longest_m[name] + _SLACK_M for name in raw]
        pairs = [
            (ranges_m[a], ranges_m[b], math.dist(self.anchors[a], self.anchors[b]))
            for a, b in itertools.combinations(raw, 2)
        ]
        if strictly:
            return all(inside) and all(abs(a - b) - _SLACK_M < apart < a + b + _SLACK_M for a, b, apart in pairs)
        return any(inside) and (len(pairs) < 3 or any(abs(a - b) < apart + 4.0 * _SLACK_M for a, b, apart in pairs))
