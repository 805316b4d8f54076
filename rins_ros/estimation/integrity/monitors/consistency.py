"""The general monitor: whatever the cause, the ranges must agree with the motion that the IMU and drag show."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rins_ros.estimation.filter.learning import clipped
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor
from rins_ros.settings import Settings

_CAUSES = "check the anchors' positions and ids, the units and axes of the IMU, and the clocks"
_STRAINED_LOG_EXCESS, _MOST_LOG_EXCESS = 0.7, 1.2  # of the IMU's learned noise over its measured one
_MOST_WANDER_M = 0.25
_USUAL_GYRO_NOISE = Settings()["imu.gyro_noise"]


class Consistency(Monitor):
    """The filter learns its noise, so in time it would get used to any fault. What it learns is therefore bounded."""

    order, always, period_ns = 60, True, OFTEN_NS
    _why, _strain = "", 0.0  # rises while the evidence is bad, and falls more slowly

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        ledger, belief = self.ledger, self.tracker.timeline.belief
        heard, memory, at = (
            set(ledger.heard(now_ns)),
            belief.bank.memories[belief.bank.log_weights.argmax()].tolist(),
            belief.layout.at,
        )
        wanders_m = sorted(memory[at.wander_m + slot] for (name, _), slot in belief.slots.items() if name in heard)
        least_m = belief.layout.model.range.least_wander_m
        # A fine gyroscope may do worse than its data sheet, and still be as good as a usual one.
        fine = clipped(math.log(_USUAL_GYRO_NOISE / self.settings["imu.gyro_noise"]), 0.0, _STRAINED_LOG_EXCESS)
        log_excess = max(memory[at.imu_log_excess] - fine, memory[at.imu_log_excess + 1])
        if ledger.is_lost(now_ns, patience=0.5):
            why = "the ranges disagree with the estimate"
        elif log_excess > _MOST_LOG_EXCESS:
            why = "the ranges keep correcting the motion by far more than the IMU's noise"
        elif wanders_m and wanders_m[(len(wanders_m) - 1) // 2] > max(_MOST_WANDER_M, 2.0 * least_m):
            why = "most ranges wander further than a radio's do"
        elif heard and ledger.good_ns is not None and now_ns - ledger.good_ns > 2.5 * SECOND_NS:
            why = "no range is believed"
        else:
            why = ""
        self._strain = min(self._strain + 1.0, 150.0) if why else max(self._strain - 0.5, 0.0)
        self._why = why or self._why
        ledger.is_consistent = not why and self._strain < 5.0
        ledger.is_strained = log_excess > _STRAINED_LOG_EXCESS
        if self._strain >= 5.0:
            yield Fault("estimate.inconsistent", "", f"{self._why}; {_CAUSES}", True)
