"""An antenna delay or a lag that the filter has learned, and that a parameter would spare it."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor

_OFFSET_M, _DELAY_S = 0.4, 0.18


class Offsets(Monitor):
    order = 70

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        belief, radio = self.tracker.timeline.belief, self.tracker.filter.radio
        is_sound = (
            self.innovations.findings.is_consistent
            and self.innovations.findings.start_is_confirmed
            and not self.innovations.findings.survey_is_doubted
        )
        # At rest, a start that is too high or too low looks just the same.
        offsets = zip(
            list(radio.tags) or [""],
            radio.offsets_m,
            belief.block("range_offset"),
            belief.sigmas("range_offset"),
            strict=True,
        )
        for tag, given_m, offset_m, sigma_m in offsets:
            is_large = (
                is_sound and sigma_m < 0.1 and abs(offset_m) - 0.5 * sigma_m > _OFFSET_M and self.tracker.way_m > 2.0
            )
            if self.has_lasted(f"offset {tag}", is_large, now_ns, 4.0):
                name, way = f"range.offsets.{tag}" if tag else "range.offset", "long" if offset_m > 0.0 else "short"
                message = f"all ranges read {abs(offset_m):.2f} m {way}, as by an antenna delay, which is allowed for"
                yield Fault("range.offset", "range", f"{message}; set {name} to {given_m + offset_m:.2f}")
        delay_s, sigma_s = belief.block("range_delay")[0], belief.sigmas("range_delay")[0]
        is_large = sigma_s < 0.04 and max(delay_s, -0.9 * delay_s) - 0.5 * sigma_s > _DELAY_S
        if self.has_lasted("delay", is_sound and is_large, now_ns, 2.0):
            seen = f"the ranges are stamped {abs(delay_s):.2f} s {'late' if delay_s > 0.0 else 'early'}"
            cure = f"set range.time_offset to {self.settings['range.time_offset'] - delay_s:.2f}"
            yield Fault("clock.offset", "range", f"{seen}, which is allowed for; {cure}")
