"""All that the filter holds at one instant, and the pure function that moves it on a step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import GYRO_BIAS, POS, VEL, Bank, Step
from rins_ros.estimation.fusion import ekf, rivals
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.rivals import Rival
from rins_ros.estimation.fusion.summary import Summary, summary_of
from rins_ros.estimation.maths.vectors import Array, cross, mat, vec
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Detector, Kinematics, Sensing
from rins_ros.estimation.sensors.radio import Radio
from rins_ros.estimation.sensors.ranges import BENCHED_M2
from rins_ros.estimation.sensors.sensor import Link, Reading
from rins_ros.settings import Settings

REVIEW_NS = 200_000_000
HEARD_NS = 1_500_000_000

Fused = tuple[Reading, list[float]]  # with its innovation, sigma and probability of being good


class Belief(NamedTuple):
    """Never changed, so going back in time is only a matter of keeping old ones."""

    stamp_ns: int
    bank: Bank
    summary: Summary
    detector: Detector
    constraint: Constraint  # the part of the detector's verdict that is enforced
    reviewed_ns: int
    slots: dict[Link, int]  # of each link's errors in the state
    heard_ns: dict[Link, int]  # when each link was last heard
    believed_ns: dict[str, int]  # when each other sensor was last believed
    layout: Layout
    doubts: frozenset[Rival]  # that wait for motion to be tried

    def memory(self, name: str) -> Array:
        """What the leading hypothesis remembers under this name."""
        return self.bank.memories[self.bank.log_weights.argmax(), self.layout.spans[name]]

    def sigmas(self, name: str) -> Array:
        """Of a block of the state, in the leading hypothesis."""
        variances = self.bank.covariances[self.bank.log_weights.argmax()].diagonal()[self.layout.spans[name]]
        return np.sqrt(variances) if len(variances) else np.zeros_like(self.block(name))

    def block(self, name: str) -> Array:
        """The mean of a block of the state."""
        return self.summary.state[self.layout.spans[name]].copy()


class Filter:
    """Holds settings only; every result depends on the arguments alone."""

    def __init__(self, settings: Settings) -> None:
        self.sensors, self.layout = assemble(settings)
        self.radio = cast(Radio, self.sensors["range"])
        self._constrained = settings["observability.constraints"]
        self._anchors, self._field_is_given = settings.anchors, bool(settings["mag.field"])
        self._most_hypotheses = settings["filter.hypotheses"]

    def begin(self, stamp_ns: int, bank: Bank, doubts_heading: bool) -> Belief:
        knows_step = bank.covariances.shape[1] > self.layout.at.pressure_offset  # from a flight that it resumes
        doubts = frozenset([Rival.PRESSURE] * (not knows_step) + [Rival.HEADING] * doubts_heading)
        summary = self._summarise(bank, FREE)
        return Belief(stamp_ns, bank, summary, Detector(), FREE, stamp_ns - REVIEW_NS, {}, {}, {}, self.layout, doubts)

    def with_bank(self, belief: Belief, bank: Bank) -> Belief:
        return belief._replace(bank=bank, summary=self._summarise(bank, belief.constraint))

    def advance(
        self, belief: Belief, stamp_ns: int, step: Step, readings: Sequence[Reading]
    ) -> tuple[Belief, list[Fused]]:
        """Returns the next belief, and the readings that it took."""
        _, bank, _, detector, constraint, reviewed_ns, slots, heard_ns, believed_ns, layout, doubts = belief
        if step.resting:
            doubts = doubts if Rival.PRESSURE in doubts else doubts | {Rival.PRESSURE}
        elif doubts:
            bank, doubts = self._with_rivals(belief)
        if readings:
            heard_ns, believed_ns = dict(heard_ns), dict(believed_ns)
        for reading in readings:
            if reading.source:
                link = reading.link
                heard_ns[link] = stamp_ns if reading.variance < BENCHED_M2 else stamp_ns - HEARD_NS
                if link not in slots:
                    bank, slots = self._give_slot(link, bank, slots, heard_ns)
            elif reading.sensor not in believed_ns:
                owner = self.sensors[reading.sensor].shares or reading.sensor
                bank = hypotheses.grown(bank, layout, layout.sizes.get(owner, 0))
        if len(heard_ns) > len(slots):  # a link that found no slot waits for one
            readings = [reading for reading in readings if not reading.source or reading.link in slots]

        rows = ekf.reading_rows(readings, stamp_ns, slots)
        bank, table = ekf.advance(bank, step, rows, constraint, self.layout.packed)
        outcomes = table.tolist()
        for reading, outcome in zip(readings, outcomes, strict=True):
            if outcome[2] > 0.5:
                believed_ns[reading.sensor] = stamp_ns
        summary = self._summarise(bank, constraint)

        if stamp_ns - reviewed_ns >= REVIEW_NS and np.isfinite(summary.covariance).all():
            since_ns = stamp_ns - HEARD_NS
            heard = {name for (name, _), at_ns in heard_ns.items() if at_ns > since_ns}
            geometry = geometry_of(tuple(at for name, at in self._anchors.items() if name in heard))
            working = {self.sensors[name].observes for name, at_ns in believed_ns.items() if at_ns > since_ns}
            sensing = Sensing(geometry, "heading" in working, "height" in working, "motion" in working, step.resting)
            detector = detector.updated(sensing, self._kinematics(summary, step), (stamp_ns - reviewed_ns) * 1e-9)
            constraint = self._enforced(detector.verdict.constraint)
            bank = rivals.worn(bank, layout, (stamp_ns - reviewed_ns) * 1e-9)
            bank = hypotheses.review(bank, layout, geometry.centre_m, geometry.mirror_normal, self._most_hypotheses)
            if step.flying and constraint.curved:
                bank = rivals.split_along_surface(bank, layout, constraint, self._most_hypotheses)
            if step.flying and geometry.rank < 3 and len(bank.log_weights) < self._most_hypotheses:
                bank = rivals.doubt_calm(bank, layout)
            reviewed_ns = stamp_ns
        times = reviewed_ns, slots, heard_ns, believed_ns
        after = Belief(stamp_ns, bank, summary, detector, constraint, *times, layout, doubts)
        return after, list(zip(readings, outcomes, strict=True))

    def _with_rivals(self, belief: Belief) -> tuple[Bank, frozenset[Rival]]:
        bank, doubts, most = belief.bank, belief.doubts, self._most_hypotheses
        if Rival.HEADING in doubts and len(bank.log_weights) + 3 <= most:
            bank = rivals.doubt_heading(bank, self.layout, self._field_is_given)
            if len(bank.log_weights) + 2 <= most:
                bank = rivals.doubt_delay(bank, self.layout)
        if Rival.PRESSURE in doubts and "pressure" in belief.believed_ns:
            return rivals.doubt_pressure(bank, self.layout, min(most // 2, 8)), frozenset()
        waits = belief.memory("moving_s")[0] < 1.0  # for a first sample, after a start in motion
        return bank, doubts - {Rival.HEADING} if waits else frozenset()

    def _summarise(self, bank: Bank, constraint: Constraint) -> Summary:
        return summary_of(bank, constraint, self.layout.packed)

    def _enforced(self, found: Constraint) -> Constraint:
        if not self._constrained:
            found = found._replace(position=False, yaw=False, yaw_bias=False, turn=False)
        robust = self.layout.model.core.robust
        return found._replace(
            curved=found.shape > 0 and (robust or found.position), graded=robust and self._constrained
        )

    def _give_slot(
        self, link: Link, bank: Bank, slots: dict[Link, int], heard_ns: dict[Link, int]
    ) -> tuple[Bank, dict[Link, int]]:
        """With more links than slots, the one that has been silent longest makes room, if it is silent."""
        slots, slot = dict(slots), len(slots)
        if slot == self.radio.slots:
            oldest = min(slots, key=heard_ns.__getitem__)
            if heard_ns[link] - heard_ns[oldest] < HEARD_NS:
                return bank, slots
            slot = slots.pop(oldest)
            bank = hypotheses.with_fresh_slot(bank, self.layout, slot)
        slots[link] = slot
        return bank, slots

    def _kinematics(self, summary: Summary, step: Step) -> Kinematics:
        state, rotation, covariance = summary.state, mat(summary.rotation), summary.covariance
        offset = vec(self.layout.model.core.tag_offset_m)
        velocity = vec(state, VEL) + cross(step.gyro_rad_s - vec(state, GYRO_BIAS), offset)
        return Kinematics(
            vec(state, POS) + rotation @ offset,
            rotation @ velocity,
            mat(covariance, POS, POS),
            rotation @ mat(covariance, VEL, VEL) @ rotation.T,
        )
