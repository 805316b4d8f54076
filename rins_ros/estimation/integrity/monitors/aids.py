"""An aid that the other sensors contradict, or have outvoted so that it is left out."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.blocks import Growth
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, Monitor

_SUSPECTED_S = 1.5
_CURE = "check its axes, its scale and its stamps"


class Aids(Monitor):
    order, always, period_ns = 85, True, OFTEN_NS

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        defence = self.tracker.timeline.belief.defence
        for name, ban in defence.bans.items():
            if defence.leaves_out(name, now_ns):
                how = "moves otherwise than" if ban.growth is Growth.WORLD_SPEED else "drifts against"
                seen = f"the {self.tracker.filter.sensors[name].title} {how} the other sensors"
                span = f"is left out for {(ban.until_ns - ban.since_ns) * 1e-9:.0f} s"
                yield Fault("sensor.left_out", name, f"{seen}, and {span}; {_CURE}")
        for name, sensor in self.tracker.filter.sensors.items() if defence.suspected or self._since_ns else ():
            if self.has_lasted(name, name in defence.suspected, now_ns, _SUSPECTED_S):
                seen = f"the {sensor.title} seems to drift against the other sensors, and may be left out"
                yield Fault("sensor.suspected", name, f"{seen}; {_CURE}")
