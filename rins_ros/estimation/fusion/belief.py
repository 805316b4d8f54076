"""All that the filter holds at one instant, and the pure function that moves it on a step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from rins_ros.estimation.filter import hypotheses, signatures
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import GYRO_BIAS, POS, VEL, Bank, Step
from rins_ros.estimation.fusion import alternatives, ekf, exclusion, merges, splits
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.assumptions import Assumption, Scene
from rins_ros.estimation.fusion.exclusion import Ban, Case, Defence
from rins_ros.estimation.fusion.summary import Summary, summary_of
from rins_ros.estimation.maths.vectors import Array, cross, mat, vec
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Detector, Kinematics, Sensing
from rins_ros.estimation.sensors.hover import hover_share
from rins_ros.estimation.sensors.radio import Radio
from rins_ros.estimation.sensors.ranges import EXCLUDED_M2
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
    untested: frozenset[Assumption]
    defence: Defence
    is_smoothed: bool = False  # the newest range seemed to be

    def believed(self, now_ns: int) -> set[str]:
        """The sensors that count now."""
        return {name for name, at_ns in self.believed_ns.items() if now_ns - at_ns < HEARD_NS}

    def memory(self, name: str) -> Array:
        """What the leading hypothesis remembers under this name."""
        return self.bank.memories[0, self.layout.spans[name]]

    def sigmas(self, name: str) -> Array:
        """Of a block of the state, in the leading hypothesis."""
        variances = self.bank.covariances[0].diagonal()[self.layout.spans[name]]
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

    def begin(self, stamp_ns: int, bank: Bank, untested: frozenset[Assumption], bans: Mapping[str, Ban]) -> Belief:
        summary, reviewed_ns = self._summarise(bank, FREE), stamp_ns - REVIEW_NS
        defence = Defence(signatures.blank(self.layout), bans)
        return Belief(
            stamp_ns, bank, summary, Detector(), FREE, reviewed_ns, {}, {}, {}, self.layout, untested, defence
        )

    def with_bank(self, belief: Belief, bank: Bank) -> Belief:
        return belief._replace(bank=bank, summary=self._summarise(bank, belief.constraint))

    def advance(
        self, belief: Belief, stamp_ns: int, step: Step, readings: Sequence[Reading]
    ) -> tuple[Belief, list[Fused]]:
        """Returns the next belief, and the readings that it took."""
        bank, slots, heard_ns, believed_ns = belief.bank, belief.slots, belief.heard_ns, belief.believed_ns
        defence, is_smoothed = belief.defence, belief.is_smoothed
        if defence.bans:
            readings = [reading for reading in readings if not defence.leaves_out(reading.sensor, stamp_ns)]
        if readings:
            heard_ns, believed_ns = dict(heard_ns), dict(believed_ns)
        for reading in readings:
            if reading.source:
                link, is_smoothed = reading.link, reading.is_smoothed
                if reading.variance < EXCLUDED_M2 and heard_ns.get(link, -math.inf) <= stamp_ns - HEARD_NS:
                    # The constraint knows nothing of this anchor, and would bend its line of sight.
                    belief = belief._replace(constraint=FREE, reviewed_ns=min(belief.reviewed_ns, stamp_ns - REVIEW_NS))
                heard_ns[link] = stamp_ns if reading.variance < EXCLUDED_M2 else stamp_ns - HEARD_NS
                if link not in slots:
                    bank, slots, defence = self._give_slot(link, bank, slots, heard_ns, defence)
            elif reading.sensor not in believed_ns:
                owner = self.sensors[reading.sensor].shares or reading.sensor
                bank = hypotheses.grown(bank, self.layout, self.layout.sizes.get(owner, 0))
        # A link that found no slot waits for one, and a sensor that shares another's blocks for that one to fail.
        readings = [
            reading
            for reading in readings
            if (reading.link in slots if reading.source else not self._is_shared(reading, believed_ns))
        ]

        rows = ekf.reading_rows(readings, stamp_ns, slots)
        defence = Defence(defence.signatures.copy(), *defence[1:])
        bank, table = ekf.advance(bank, defence.signatures, step, rows, belief.constraint, self.layout.packed)
        fused = list(zip(readings, table.tolist(), strict=True))
        for reading, outcome in fused:
            if outcome[2] > 0.5:
                believed_ns[reading.sensor] = stamp_ns
        summary, kept = self._summarise(bank, belief.constraint), belief[3:6]
        if defence.doubt is not None:
            summary.covariance[:] += defence.doubt
        belief = Belief(
            stamp_ns,
            bank,
            summary,
            *kept,
            slots,
            heard_ns,
            believed_ns,
            self.layout,
            belief.untested,
            defence,
            is_smoothed,
        )
        if stamp_ns - belief.reviewed_ns >= REVIEW_NS and np.isfinite(summary.covariance).all():
            belief = self._reviewed(belief, step)
        return belief, fused

    def _is_shared(self, reading: Reading, believed_ns: dict[str, int]) -> bool:
        owner = self.sensors[reading.sensor].shares
        return owner in believed_ns and reading.stamp_ns - believed_ns[owner] < HEARD_NS

    def _reviewed(self, belief: Belief, step: Step) -> Belief:
        """A few times a second: the scenario, and which hypotheses there are."""
        since_ns, dt_s = belief.stamp_ns - HEARD_NS, min(belief.stamp_ns - belief.reviewed_ns, HEARD_NS) * 1e-9
        heard = {name for (name, _), at_ns in belief.heard_ns.items() if at_ns > since_ns}
        anchors_m = {name: at for name, at in self._anchors.items() if name in heard}
        geometry = geometry_of(tuple(anchors_m.values()))
        working = {self.sensors[name].observes for name in belief.believed(belief.stamp_ns)}
        heading, height, motion, velocity = (name in working for name in ("heading", "height", "motion", "velocity"))
        # A rangefinder that has fallen silent is too near the floor, or too far, for flow to tell the height either.
        sees_floor = velocity and "height" not in belief.believed_ns
        sensing = Sensing(geometry, heading, height, motion, step.resting, sees_floor)
        detector = belief.detector.updated(sensing, self._kinematics(belief.summary, step), dt_s)
        constraint, bank, untested = self._enforced(detector.verdict.constraint), belief.bank, belief.untested
        defence = belief.defence
        if self._most_hypotheses > 1:
            scene = Scene(
                self.layout, step, anchors_m, geometry, sensing.heading and self._field_is_given, belief.is_smoothed
            )
            moved_s = 0.0 if step.resting else dt_s * (1.0 - hover_share(bank.memories[0], self.layout.model))
            bank, defence = self._defended(belief, constraint, geometry.rank >= 3)
            led, bank = self._fault_in(bank), hypotheses.review(bank, self.layout, moved_s)
            if self._fault_in(bank) != led:  # the evidence is spent on the new leader
                defence = defence.cleared()
            bank = merges.merge(bank, self.layout, constraint)
            bank, untested = alternatives.conclude(bank, untested, scene)
            bank, untested = alternatives.spawn(bank, untested, scene, self._most_hypotheses)
            bank = splits.split(bank, self.layout, geometry, constraint, step, self._most_hypotheses)
        return belief._replace(
            bank=bank,
            detector=detector,
            constraint=constraint,
            reviewed_ns=belief.stamp_ns,
            untested=untested,
            defence=defence,
        )

    def _defended(self, belief: Belief, constraint: Constraint, can_outvote: bool) -> tuple[Bank, Defence]:
        now_ns, defence = belief.stamp_ns, belief.defence
        if not self.layout.suspects:
            return belief.bank, defence
        case = Case(belief.bank, defence, now_ns, constraint, self.layout, self._most_hypotheses)
        names = [name for name in belief.believed(now_ns) if not defence.leaves_out(name, now_ns)]
        in_use = {name: self.sensors[name].observes == "height" for name in names}
        return exclusion.review(case, in_use, can_outvote)

    def _fault_in(self, bank: Bank) -> float:
        """Tells one fault that the leader may assume from another, by the end of its test. Zero for none."""
        memory, at = bank.memories[0], self.layout.at
        return float(memory[at.test_ends_s]) if memory[at.assumption] == Assumption.SOUND else 0.0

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
        self, link: Link, bank: Bank, slots: dict[Link, int], heard_ns: dict[Link, int], defence: Defence
    ) -> tuple[Bank, dict[Link, int], Defence]:
        """With more links than slots, the one that has been silent longest makes room, if it is silent."""
        slots, slot = dict(slots), len(slots)
        if slot == self.radio.slots:
            oldest = min(slots, key=heard_ns.__getitem__)
            if heard_ns[link] - heard_ns[oldest] < HEARD_NS:
                return bank, slots, defence
            slot = slots.pop(oldest)
            bank, defence = hypotheses.with_fresh_slot(bank, self.layout, slot), defence.without_slot(slot, self.layout)
        slots[link] = slot
        return bank, slots, defence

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
