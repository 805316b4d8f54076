"""Ranges that are frozen or missing, so that the estimate rests on nothing fresh."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.belief import HEARD_NS
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor

_SILENT_NS = 2_200_000_000  # two periods of the slowest radio
_SILENT_AT_REST_NS = 12 * SECOND_NS  # a DWM1001 at rest may report only every 10 s
_FROZEN_NS, _FROZEN_COUNT = 1_500_000_000, 6


class Silence(Monitor):
    order, period_ns = 30, OFTEN_NS
    _began_ns: int | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        tracker, radio = self.tracker, self.tracker.filter.radio
        if self._began_ns is None:
            self._began_ns = now_ns
        for (name, tag), raw in radio.raw.items():
            is_stuck = raw.is_stale and raw.count > _FROZEN_COUNT and now_ns - raw.stamp_ns < HEARD_NS
            if (
                (is_stuck or self._since_ns)
                and self.has_lasted(f"{name} {tag}", is_stuck, now_ns, 1.0)
                and raw.stamp_ns - raw.since_ns > _FROZEN_NS
            ):
                seen = f"anchor {name} has read {raw.range_m:.2f} m for {(now_ns - raw.since_ns) * 1e-9:.0f} s"
                yield Fault("range.frozen", name, f"{seen}, and is left out; its driver repeats an old value")

        arrived_ns = [history[-1][0] for name, history in tracker.starter.ranges.items() if name not in radio.excluded]
        newest_ns = max(arrived_ns, default=self._began_ns)
        is_safe = tracker.phase in (Phase.REST, Phase.TAKEOFF) and self.innovations.findings.start_is_confirmed
        if now_ns - newest_ns > (_SILENT_AT_REST_NS if is_safe else _SILENT_NS):
            since = f"for {(now_ns - newest_ns) * 1e-9:.0f} s" if arrived_ns else "so far"
            believed_ns = tracker.timeline.belief.believed_ns if tracker.stepper else {}
            # Odometry carries a confirmed estimate on, for as long as its covariance allows.
            is_carried = (
                self.innovations.findings.start_is_confirmed
                and now_ns - believed_ns.get("odometry", -(2**62)) < SECOND_NS
            )
            message = (
                f"no usable range has come {since}; check the tag's driver, its topic, and that the anchors are on"
            )
            yield Fault("range.silent", "range", message, not is_carried)
