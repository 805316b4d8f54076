"""Samples that are dropped, missing or disbelieved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import cast

from rins_ros.estimation.filter.state import POS
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor
from rins_ros.estimation.sensors.barometer import Barometer

_ROUTINE = ("fused", "unused", "poor", "late", "rejected", "unknown_anchor", "unknown_tag", "duplicate", "frozen")
_UNREADABLE = ("out_of_range", "not_finite", "negative")
_DROPPED_SHARE, _CLEAR_S = 0.1, 2.0
_FEW, _IGNORED_S = 2, 3.0  # rejections in a second, and for how long: more than a table or a door causes
_IMU_SHARE_OF = 50  # good IMU samples are not counted, so a second is taken to hold this many


class Samples(Monitor):
    order, always = 90, True
    _is_aloft = False

    def _is_clear_of_the_ground(self) -> bool:
        tracker = self.tracker
        above_m = tracker.timeline.belief.summary.state[POS + 2] - tracker.ground_m if tracker.is_moving else 0.0
        return not above_m <= self.settings["height.min"]  # after a start in the air the ground may be unknown

    def _is_notable(self, sensor: str, outcome: str) -> bool:
        """Under its minimum a rangefinder may send anything, and it is there until well after take-off."""
        if sensor == "height" and outcome in _UNREADABLE:
            return outcome != "out_of_range" and self._is_aloft
        return outcome not in _ROUTINE

    def check(self, now_ns: int) -> Iterator[Fault]:
        self._is_aloft = self.has_lasted("aloft", self._is_clear_of_the_ground(), now_ns, _CLEAR_S)
        fresh: dict[str, dict[str, int]] = defaultdict(dict)
        for name, count in self.counts.samples.items():
            if new := self.news(name, count):
                sensor, _, outcome = name.partition(".")
                fresh[sensor][outcome] = new
        for sensor, outcomes in fresh.items():
            dropped = sorted(outcome for outcome in outcomes if self._is_notable(sensor, outcome))
            arrived = _IMU_SHARE_OF if sensor == "imu" else sum(outcomes.values())
            if sum(outcomes[outcome] for outcome in dropped) > _DROPPED_SHARE * arrived or "gap" in dropped:
                yield Fault("sensor.dropped", sensor, f"samples dropped or missing: {', '.join(dropped)}")
            is_ignored = sensor != "range" and outcomes.get("rejected", 0) > max(outcomes.get("fused", 0), _FEW)
            if self.has_lasted(sensor, is_ignored, now_ns, _IGNORED_S):
                title = self.tracker.filter.sensors[sensor].title
                causes = "it may be dead, disturbed or uncalibrated"
                message = f"the {title} disagrees with the estimate, and is ignored; {causes}"
                yield Fault("sensor.disbelieved", sensor, message)
            if "unknown_anchor" in outcomes:
                ids = ", ".join(map(repr, sorted(self.counts.unknown_anchors)))
                yield Fault("anchor.unknown", "range", f"no anchor is configured with the id {ids}; add anchors.<id>")
            if "unknown_tag" in outcomes:
                yield Fault(
                    "tag.unknown", "range", "ranges come from a tag that tags.<id> does not place, or name none"
                )
        barometer = cast(Barometer, self.tracker.filter.sensors["pressure"])
        if barometer.unit_pa != 1.0:
            unit = "in hPa" if barometer.unit_pa > 1.0 else "a hundred times too large"
            yield Fault(
                "pressure.units", "pressure", f"the pressure is {unit}, which is allowed for; it should be in Pa"
            )
