"""Samples that are frozen, and ranges that are missing, so that the estimate rests on nothing fresh."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.belief import HEARD_NS
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, SLOWEST_NS, Monitor

_SILENT_NS = 2_200_000_000  # two periods of the slowest radio
_HANDSHAKE_NS = 30 * SECOND_NS  # before its first range a tag boots, and a DWM1001 is reset and waited for
_FROZEN_S, _FROZEN_COUNT = 1.0, 6  # more than a driver repeats between two readings


class Silence(Monitor):
    order, period_ns = 30, OFTEN_NS
    _began_ns: int | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        tracker, radio = self.tracker, self.tracker.filter.radio
        if self._began_ns is None:
            self._began_ns = now_ns
        yield from self._frozen(now_ns)
        arrived_ns = [history[-1][0] for name, history in tracker.starter.ranges.items() if name not in radio.excluded]
        newest_ns = max(arrived_ns, default=self._began_ns)
        is_standing = tracker.phase in (Phase.REST, Phase.TAKEOFF) or (
            tracker.phase is Phase.WAITING and tracker.starter.seems_to_rest()
        )
        patience_ns = _SILENT_NS if not is_standing else SLOWEST_NS if tracker.starter.ranges else _HANDSHAKE_NS
        if self.anchors and now_ns - newest_ns > patience_ns:
            since = f"for {(now_ns - newest_ns) * 1e-9:.0f} s" if arrived_ns else "so far"
            believed_ns = tracker.timeline.belief.believed_ns if tracker.stepper else {}
            # Odometry or flow carries a confirmed estimate on, for as long as its covariance allows.
            is_carried = self.innovations.findings.start_is_confirmed and any(
                tracker.filter.sensors[name].observes in ("motion", "velocity") and now_ns - at_ns < SECOND_NS
                for name, at_ns in believed_ns.items()
            )
            message = (
                f"no usable range has come {since}; check the tag's driver, its topic, and that the anchors are on"
            )
            yield Fault("range.silent", "range", message, not is_carried)

    def _frozen(self, now_ns: int) -> Iterator[Fault]:
        for sensor in self.tracker.filter.sensors.values():
            for (name, tag), raw in sensor.raw.items():
                if not (raw.is_stale or self._since_ns):
                    continue
                is_stuck = raw.is_stale and raw.count > _FROZEN_COUNT and now_ns - raw.stamp_ns < HEARD_NS
                is_old = raw.stamp_ns - raw.since_ns > HEARD_NS
                if self.has_lasted(f"{sensor.name} {name} {tag}", is_stuck, now_ns, _FROZEN_S) and is_old:
                    seen = (
                        f"for {(now_ns - raw.since_ns) * 1e-9:.0f} s, and is left out; its driver repeats an old value"
                    )
                    if name:
                        yield Fault("range.frozen", name, f"anchor {name} has read {raw.values[0]:.2f} m {seen}")
                    else:
                        yield Fault("sensor.frozen", sensor.name, f"the {sensor.title} has read the same {seen}")
