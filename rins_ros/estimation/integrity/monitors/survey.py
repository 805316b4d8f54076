"""A survey that is mirrored, or has two ids swapped, named once such a hypothesis has won."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.consistency import imu_misfit
from rins_ros.estimation.integrity.monitors.gains import gyroscope_cause
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, Monitor
from rins_ros.estimation.sensors.surveys import Survey

# Logs of the odds against the given survey: to withhold trust, and to name the cause.
_DOUBTED, _PROVEN = -1.0, 7.0
_AS_LIKELY = 3.0  # causes within this of the likeliest are named too
_PROOF_S, _CONTESTED_S = 1.0, 4.0  # the second while a fault of the gyroscope, which looks alike, may yet catch up
_MIRRORS = {
    Survey.Y_REVERSED: "left-handed, or has z down: change the sign of y, and of z if it points down,",
    Survey.Y_AND_Z_REVERSED: "upside down, with z down as in NED: change the signs of y and z",
    Survey.Z_REVERSED: "left-handed with z down: change the sign of z",
}


class Surveys(Monitor):
    order, period_ns = 35, OFTEN_NS
    _fault: Fault | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        if self.tracker.stepper and not self._fault:
            belief = self.tracker.timeline.belief
            weights, surveys = belief.bank.log_weights, belief.bank.memories[:, belief.layout.at.survey]
            if not any(surveys.tolist()):
                self.innovations.findings.survey_is_doubted = self.has_lasted("won", False, now_ns, 0.0)
                return
            odds = np.where(surveys, weights - weights[surveys == 0.0].max(), -np.inf)
            # With z alone reversed it is much like the other side of the anchors' plane, which the filter covers.
            self.innovations.findings.survey_is_doubted = bool(odds[surveys != Survey.Z_REVERSED].max() > _DOUBTED)
            # A survey that is only the least bad is no cause.
            proof_s = _CONTESTED_S if self.innovations.findings.gain_is_doubted else _PROOF_S
            if self.has_lasted("won", odds.max() > _PROVEN and imu_misfit(belief) < 1.0, now_ns, proof_s):
                self._fault = self._fault_of(
                    belief, [i for i in (-odds).argsort() if odds[i] > odds.max() - _AS_LIKELY]
                )
        if self._fault:
            yield self._fault

    def _fault_of(self, belief: Belief, rows: list[int]) -> Fault:
        ids, causes = {tuple(at): name for name, at in self.anchors.items()}, {}
        for memory in belief.bank.memories[rows]:
            if (survey := Survey(memory[belief.layout.at.survey])) is Survey.SWAPPED:
                a, b = (ids[tuple(at)] for at in memory[belief.layout.spans["survey_swapped_m"]].reshape(2, 3))
                causes[f"anchors {a} and {b} seem swapped: exchange their ids in anchors.<id>"] = "anchor.swapped", a
            else:
                cause = f"the anchors' frame seems {_MIRRORS[survey]} in anchors.<id>, volume.* and initial.*"
                causes[cause] = "frame.mirrored", ""
        start = self.tracker.last_start
        is_open = start is not None and (start.hint.position_m is None or start.hint.is_loose)
        message = "; or ".join(
            filter(
                None,
                [*causes, "two anchors' ids are exchanged, which looks the same" * is_open, gyroscope_cause(belief)],
            )
        )
        return Fault(*next(iter(causes.values())), message, True)
