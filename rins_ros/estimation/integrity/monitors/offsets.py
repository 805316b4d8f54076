"""An antenna delay or a lag that the filter allows for, and that a setting would spare it."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.hypotheses import likely
from rins_ros.estimation.filter.state import ATT, POS, VEL
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor
from rins_ros.estimation.maths.vectors import Vec3, mat, unit, vec

_OFFSET_M, _DELAY_S = 0.4, 0.18  # more than radios usually have
_KNOWN_M, _KNOWN_S, _SPARE_SIGMAS = 0.1, 0.04, 0.5  # the sigmas at which they are worth naming
_WAY_M = 2.0  # at rest, a start that is too high or too low looks like an offset
_OFFSET_LASTS_S, _DELAY_LASTS_S, _SMOOTHED_LASTS_S = 4.0, 2.0, 2.0
_FORGOTTEN = 0.05  # of the past motion, at each check


class Offsets(Monitor):
    order = 70
    _drift_m2_s, _speed_m2_s2 = 0.0, 0.0

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        belief, radio, is_sound = (
            self.tracker.timeline.belief,
            self.tracker.filter.radio,
            self.innovations.findings.is_sound,
        )
        learned = belief.block("range_offset"), belief.sigmas("range_offset")
        for tag, given_m, offset_m, sigma_m in zip(list(radio.tags) or [""], radio.offsets_m, *learned, strict=True):
            is_large = sigma_m < _KNOWN_M and abs(offset_m) - _SPARE_SIGMAS * sigma_m > _OFFSET_M
            is_shown = is_sound and is_large and self.tracker.way_m > _WAY_M
            if self.has_lasted(f"offset {tag}", is_shown, now_ns, _OFFSET_LASTS_S):
                name, way = f"range.offsets.{tag}" if tag else "range.offset", "long" if offset_m > 0.0 else "short"
                message = f"all ranges read {abs(offset_m):.2f} m {way}, as by an antenna delay, which is allowed for"
                cure = f"if the start position is right, set {name} to {given_m + offset_m:.2f}"
                yield Fault("range.offset", "range", f"{message}; {cure}")
        if self.has_lasted("smoothed", belief.is_smoothed, now_ns, _SMOOTHED_LASTS_S):
            seen = "the ranges scatter less than raw ones do, so the radio seems to average them, and they lag"
            cure = "switch its filter off; if it really is so precise, set range.sigma"
            yield Fault("range.smoothed", "range", f"{seen}; {cure}")
        delay_s, sigma_s = belief.block("range_delay")[0], belief.sigmas("range_delay")[0]
        seeming_s = self._seeming_delay_s(belief, now_ns) * (delay_s > 0.0)
        least_s = abs(belief.bank.states.item(0, belief.layout.at.range_delay))
        if least_s > _DELAY_S:  # a leader that other hypotheses still contest names nothing
            least_s = abs(belief.bank.states[likely(belief.bank, belief.layout), belief.layout.at.range_delay]).min()
        is_large = sigma_s < _KNOWN_S and least_s - _SPARE_SIGMAS * sigma_s - seeming_s > _DELAY_S
        if self.has_lasted("delay", is_sound and is_large and not belief.is_smoothed, now_ns, _DELAY_LASTS_S):
            seen = f"the ranges are stamped {abs(delay_s):.2f} s {'late' if delay_s > 0.0 else 'early'}"
            cure = f"set range.time_offset to {self.settings['range.time_offset'] - delay_s:.2f}"
            yield Fault("clock.offset", "range", f"{seen}, which is allowed for; {cure}")

    def _seeming_delay_s(self, belief: Belief, now_ns: int) -> float:
        """The bias of errors in variables: a delay also takes back what an error in velocity did to the position."""
        state, rotation, covariance = belief.bank.states[0], belief.bank.rotations[0], belief.bank.covariances[0]
        position_m, velocity_m_s = vec(state), vec(rotation.dot(state[VEL:ATT]))
        drift = mat(covariance[POS:VEL, VEL:ATT].dot(rotation.T))
        for name in self.innovations.heard(now_ns):
            sight = unit(position_m - Vec3(*self.anchors[name]))
            self._drift_m2_s += drift @ sight @ sight
            self._speed_m2_s2 += (sight @ velocity_m_s) ** 2
        self._drift_m2_s *= 1.0 - _FORGOTTEN
        self._speed_m2_s2 *= 1.0 - _FORGOTTEN
        return max(self._drift_m2_s, 0.0) / (self._speed_m2_s2 + 1e-9)
