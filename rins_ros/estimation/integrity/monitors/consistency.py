"""The general test: whatever the cause, the ranges must agree with the motion that the IMU and drag show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median_low

from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.innovations import Findings
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor

_CAUSES = "check the anchors' positions and ids, the units and axes of the IMU, and the clocks"
# The most that a sound IMU is noisier than measured, and that most of a sound radio's ranges wander.
_SOUND_FACTOR, _SOUND_WANDER_M = 3.0, 0.3
# Of the misfit's integral: to name a fault, to give the filter up, to give up another survey too, and the most.
_FAULT_S, _LOST_S, _REFUTED_S, _MOST_S = 1.0, 5.0, 12.0, 15.0


def imu_misfit(belief: Belief) -> float:
    """Over 1 if the filter has had to take the IMU for noisier than a sound one is."""
    return math.log(max(belief.value("gyro_factor"), belief.value("accel_factor"))) / math.log(_SOUND_FACTOR)


class Consistency(Monitor):
    """Page's test on the innovations. The noise that they have taught counts too, or a fault would hide in it."""

    order, always, period_ns = 60, True, OFTEN_NS
    _why, _integral_s, _checked_ns = "", 0.0, 0
    _of: Findings | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        findings, (misfit, why) = self.innovations.findings, max(self._misfits(now_ns))
        if findings is not self._of:  # a new start gets its chance, but no trust until the past has faded
            self._of, self._integral_s = findings, min(self._integral_s, 2.0 * _FAULT_S)
        dt_s, self._checked_ns = min(now_ns - self._checked_ns, SECOND_NS) / SECOND_NS, now_ns
        self._integral_s = min(max(self._integral_s + dt_s * (misfit if misfit > 1.0 else -1.0), 0.0), _MOST_S)
        self._why = why if misfit > 1.0 else self._why
        findings.is_consistent = misfit <= 1.0 and self._integral_s < _FAULT_S
        # A restart would end the test of another survey, just as that is winning.
        findings.is_lost = misfit > 1.0 and self._integral_s > (_REFUTED_S if findings.survey_is_doubted else _LOST_S)
        if self._integral_s >= _FAULT_S:
            yield Fault("estimate.inconsistent", "", f"{self._why}; {_CAUSES}", True)

    def _misfits(self, now_ns: int) -> list[tuple[float, str]]:
        belief, heard = self.tracker.timeline.belief, self.innovations.heard(now_ns)
        misfits = [
            (self.innovations.misfit(now_ns), "the ranges disagree with the estimate"),
            (imu_misfit(belief), "the ranges keep correcting the motion by far more than the IMU's noise"),
        ]
        # At rest no noise is learned, and the wandering error itself takes up a motion that went unnoticed.
        learned_m, now_m = belief.memory("wander_m").tolist(), belief.block("range_wander").tolist()
        if own_m := [max(learned_m[i], 0.5 * abs(now_m[i])) for (name, _), i in belief.slots.items() if name in heard]:
            sound_m = max(_SOUND_WANDER_M, 2.0 * belief.layout.model.range.least_wander_m)
            misfits.append((median_low(own_m) / sound_m, "most ranges wander further than a radio's do"))
        return misfits
