"""Optical flow that is turned, mirrored or blind, or that has no floor to go by."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.state import FAR_M
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor, numbers
from rins_ros.estimation.sensors.flow import floor_of
from rins_ros.estimation.sensors.flow_axes import Fit, fits_of, mounting_for

_NAMED_RATIO, _PROOF_S = 2.0, 1.0  # times the evidence that leaves it out, and for how long
_PATIENCE_S = 3.0  # in which a take-off has ended, and a rangefinder has been heard
_BLIND = "the optical flow's quality is under flow.quality; light the floor, or give it a pattern"
_NO_FLOOR = "the optical flow is unused, as the floor's height is unknown; set volume.min, or add a rangefinder"


class Flow(Monitor):
    order, always = 84, True
    _mounting: Fault | None = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not (self.tracker.filter.sensors["flow"].raw or "flow.poor" in self.counts.samples):
            return
        poor, fused, unused = (self.new_samples(f"flow.{counter}") for counter in ("poor", "fused", "unused"))
        if not self.tracker.stepper:
            return
        belief = self.tracker.timeline.belief
        model, fits = belief.layout.model, fits_of(belief.memory("flow_axes"))
        best, least = fits[0], model.tuning.flow_evidence
        is_clear = best.evidence > _NAMED_RATIO * least and best.explains and bool(mounting_for(best, self.settings))
        if self.has_lasted("mounting", is_clear, now_ns, _PROOF_S):
            # Motion along one line cannot tell a turn from a mirror.
            causes = "; or ".join(self._cause(fit) for fit in fits if fit.evidence > best.evidence - least)
            self._mounting = Fault("flow.mounting", "flow", f"the optical flow is left out, as {causes}")
        elif best.evidence < least:
            self._mounting = None
        if self._mounting:
            yield self._mounting
        if self.has_lasted("blind", poor > 0 and not fused and self.tracker.is_moving, now_ns, _PATIENCE_S):
            yield Fault("flow.blind", "flow", _BLIND)
        is_floorless = unused > 0 and floor_of(belief.bank.memories[0], 0.0, model) == FAR_M
        if self.has_lasted("floor", is_floorless, now_ns, _PATIENCE_S):
            yield Fault("flow.floor", "flow", _NO_FLOOR)

    def _cause(self, fit: Fit) -> str:
        cures = (f"{name} to {numbers(value)}" for name, value in mounting_for(fit, self.settings).items())
        return f"it seems {'mirrored' if fit.is_mirrored else 'turned'}: set {' and '.join(cures)}"
