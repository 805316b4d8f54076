"""All that the filter holds at one instant, and the pure function that moves it on a step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import GYRO_BIAS, POS, VEL, Bank, Step
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.summary import Summary, summary_of
from rins_ros.estimation.maths.vectors import Array, cross, mat, vec
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Detector, Kinematics, Sensing
from rins_ros.estimation.sensors.ranges import Radio
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.settings import Settings

REVIEW_NS = 200_000_000
HEARD_NS = 1_500_000_000


class Belief(NamedTuple):
    """Never changed, so going back in time is only a matter of keeping old ones."""

    stamp_ns: int
    bank: Bank
    summary: Summary
    detector: Detector
    constraint: Constraint  # the part of the detector's verdict that is enforced
    reviewed_ns: int
    slots: dict[str, int]  # of each anchor's bias
    heard_ns: dict[str, int]  # when each anchor was last heard
    believed_ns: dict[str, int]  # when each other sensor was last believed
    layout: Layout

    def block(self, name: str) -> Array:
        """The mean of a block of the state."""
        return self.summary.state[self.layout.spans[name]].copy()


class Filter:
    """Holds settings only; every result depends on the arguments alone."""

    def __init__(self, settings: Settings) -> None:
        self.sensors, self.layout = assemble(settings)
        self.radio = cast(Radio, self.sensors["range"])
        self._constrained = settings["observability.constraints"]
        self._anchors = settings.anchors
        self._most_hypotheses = settings["filter.hypotheses"]

    def begin(self, stamp_ns: int, bank: Bank) -> Belief:
        return Belief(
            stamp_ns, bank, self._summarise(bank, FREE), Detector(), FREE, stamp_ns - REVIEW_NS, {}, {}, {}, self.layout
        )

    def with_bank(self, belief: Belief, bank: Bank) -> Belief:
        return belief._replace(bank=bank, summary=self._summarise(bank, belief.constraint))

    def advance(
        self, belief: Belief, stamp_ns: int, step: Step, readings: Sequence[Reading]
    ) -> tuple[Belief, list[list[float]]]:
        """Returns the next belief, and each reading's innovation, sigma and probability of being good."""
        _, bank, _, detector, constraint, reviewed_ns, slots, heard_ns, believed_ns, layout = belief
        if readings:
            heard_ns, believed_ns = dict(heard_ns), dict(believed_ns)
        for reading in readings:
            if reading.source:
                if reading.source not in slots:
                    bank, slots = self._give_slot(reading.source, bank, slots, heard_ns)
                heard_ns[reading.source] = stamp_ns

        rows = ekf.reading_rows(readings, stamp_ns, slots)
        bank, table = ekf.advance(bank, step, rows, constraint, self.layout.packed)
        outcomes = table.tolist()
        for reading, outcome in zip(readings, outcomes, strict=True):
            if outcome[2] > 0.5:
                believed_ns[reading.sensor] = stamp_ns
        summary = self._summarise(bank, constraint)

        if stamp_ns - reviewed_ns >= REVIEW_NS and np.isfinite(summary.covariance).all():
            since_ns = stamp_ns - HEARD_NS
            geometry = geometry_of(
                tuple(at for name, at in self._anchors.items() if heard_ns.get(name, since_ns) > since_ns)
            )
            working = {self.sensors[name].observes for name, at_ns in believed_ns.items() if at_ns > since_ns}
            sensing = Sensing(geometry, "heading" in working, "height" in working, step.resting)
            detector = detector.updated(sensing, self._kinematics(summary, step), (stamp_ns - reviewed_ns) * 1e-9)
            constraint = self._enforced(detector.verdict.constraint)
            bank = hypotheses.review(bank, geometry.centre_m, geometry.mirror_normal, self._most_hypotheses)
            reviewed_ns = stamp_ns
        return Belief(
            stamp_ns, bank, summary, detector, constraint, reviewed_ns, slots, heard_ns, believed_ns, layout
        ), outcomes

    def _summarise(self, bank: Bank, constraint: Constraint) -> Summary:
        return summary_of(bank, constraint, self.layout.packed)

    def _enforced(self, found: Constraint) -> Constraint:
        if not self._constrained:
            found = found._replace(position=False, yaw=False, yaw_bias=False, turn=False)
        return found._replace(curved=found.shape > 0 and (self.layout.model.core.robust or found.position))

    def _give_slot(
        self, anchor_id: str, bank: Bank, slots: dict[str, int], heard_ns: dict[str, int]
    ) -> tuple[Bank, dict[str, int]]:
        """With more anchors than slots, the one that has been silent longest makes room."""
        slots = dict(slots)
        slot = len(slots)
        if slot == self.radio.slots:
            slot = slots.pop(min(slots, key=heard_ns.__getitem__))
            bank = hypotheses.with_fresh_slot(bank, self.layout, slot)
        slots[anchor_id] = slot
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
