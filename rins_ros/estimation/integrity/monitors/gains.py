"""A gyroscope with a wrong scale or a reversed axis, named once such a hypothesis has won."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rins_ros.estimation.filter.hypotheses import likely
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, Monitor

_PROOF_S, _CLEARED_S = 3.0, 10.0
_LEAST_SCALE, _MOST_SCALE = 0.75, 1.35  # a smaller error is only followed; a driver's wrong range gives a factor of two


def _is_off_scale(gains: Sequence[float]) -> bool:
    return not (1.0 / max(map(abs, gains)) >= _LEAST_SCALE and 1.0 / min(map(abs, gains)) <= _MOST_SCALE)


def gyroscope_cause(belief: Belief) -> str:
    """What the leader holds against the gyroscope, if anything."""
    if (gains := belief.memory("gyro_gain").tolist()) == [1.0, 1.0, 1.0]:
        return ""
    axes = " and ".join(axis for axis, gain in zip("xyz", gains, strict=True) if gain < 0.0)
    causes = [f"have the wrong sign on the body's {axes}: reverse that in its driver"] if axes else []
    if _is_off_scale(gains):
        scale = 1.0 / abs(gains[0])
        seen = f"read {scale:.1f} times the true rate, or {'more' if scale > 1.0 else 'less'}"
        causes.append(f"{seen}: check the range that its driver assumes")
    return f"the gyroscope seems to {', and to '.join(causes)}" if causes else ""


class Gains(Monitor):
    order, period_ns = 36, OFTEN_NS
    _fault: Fault | None = None
    _is_reversed = False

    def check(self, now_ns: int) -> Iterator[Fault]:
        if self.tracker.stepper and not self._is_reversed:
            belief, findings = self.tracker.timeline.belief, self.innovations.findings
            findings.gain_is_doubted = bool(gyroscope_cause(belief))
            if not (findings.gain_is_doubted or self._fault):
                self._since_ns.clear()
                return
            gains = belief.bank.memories[likely(belief.bank, belief.layout), belief.layout.spans["gyro_gain"]].tolist()
            is_wrong = [min(own) < 0.0 or _is_off_scale(own) for own in gains]
            # A mirrored frame looks much like a reversed axis.
            has_won = findings.gain_is_doubted and all(is_wrong) and not findings.survey_is_doubted
            if self.has_lasted("won", has_won, now_ns, _PROOF_S):
                self._is_reversed = min(gains[0]) < 0.0
                other = "; or the anchors' frame is mirrored, which looks alike" * self._is_reversed
                self._fault = Fault("imu.units", "imu", gyroscope_cause(belief) + other, True)
            # Noise or a step in the bias can pass for a scale, and the vehicle must not lose its pose to that for good.
            fits = findings.is_sound and not any(is_wrong) and self.tracker.phase is Phase.FLIGHT
            if self.has_lasted("fits", fits, now_ns, _CLEARED_S):
                self._fault = None
        if self._fault:
            yield self._fault
