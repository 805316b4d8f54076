"""Anchors that are badly placed, unheard or blocked."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor
from rins_ros.estimation.observability.geometry import geometry_of


class Anchors(Monitor):
    def check(self, now_ns: int) -> Iterator[Fault]:
        if geometry_of(tuple(self.anchors.values())).rank < 3 <= len(self.anchors):
            yield Fault("anchor.in_line", "", "the anchors are in a line, so they count as two; move one aside")
        if self.tracker.stepper is None or now_ns - self.tracker.started_ns < 3 * self.period_ns:
            return
        for name in self.anchors:
            health = self.ledger.anchors.get(name)
            if health is None or now_ns - health.heard_ns > 3 * self.period_ns:
                yield Fault("anchor.silent", name, f"anchor {name} is not heard; is it on, and in reach?")
            elif 2 * self.news(f"rejected {name}", health.rejected) > max(self.news(name, health.count), 4):
                message = f"most ranges of anchor {name} are outliers; check its position and line of sight"
                yield Fault("range.blocked", name, message)
