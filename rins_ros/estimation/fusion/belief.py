"""All that the filter holds at one instant, and the pure function that moves it on a step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from rins_ros.estimation.filter import hypotheses, signatures
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import Bank, step_in
from rins_ros.estimation.fusion import alternatives, detection, ekf, exclusion, merges, splits
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.assumptions import Assumption, Scene
from rins_ros.estimation.fusion.exclusion import Ban, Case, Defence
from rins_ros.estimation.fusion.summary import Summary, summary_of
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Sensing, Verdict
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
    verdict: Verdict
    constraint: Constraint  # the part of the verdict that is enforced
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

    def believes(self, sensor: str, now_ns: int) -> bool:
        return sensor in self.believed_ns and now_ns - self.believed_ns[sensor] < HEARD_NS

    def value(self, name: str) -> float:
        """The first number of `memory`."""
        return self.bank.memories.item(0, self.layout.spans[name].start)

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
        summary, reviewed_ns = summary_of(bank, FREE, self.layout.packed), stamp_ns - REVIEW_NS
        defence = Defence(signatures.blank(self.layout), bans)
        return Belief(stamp_ns, bank, summary, Verdict(), FREE, reviewed_ns, {}, {}, {}, self.layout, untested, defence)

    def with_bank(self, belief: Belief, bank: Bank) -> Belief:
        return belief._replace(bank=bank, summary=summary_of(bank, belief.constraint, self.layout.packed))

    def advance(
        self, belief: Belief, stamp_ns: int, step_row: Array, readings: Sequence[Reading]
    ) -> tuple[Belief, list[Fused]]:
        """Returns the next belief, and the readings that it took."""
        _, bank, _, verdict, constraint, reviewed_ns, slots, heard_ns, believed_ns, layout, *_ = belief
        defence, is_smoothed, taken = belief.defence, belief.is_smoothed, []
        if defence.bans:
            readings = [reading for reading in readings if not defence.leaves_out(reading.sensor, stamp_ns)]
        if readings:
            heard_ns, believed_ns = heard_ns.copy(), believed_ns.copy()
            for reading in readings:
                if reading.source:
                    link, is_smoothed = (reading.source, reading.tag), reading.is_smoothed
                    is_fused = reading.variance < EXCLUDED_M2
                    if is_fused and heard_ns.get(link, -math.inf) <= stamp_ns - HEARD_NS:
                        # The constraint knows nothing of this anchor, and would bend its line of sight.
                        constraint, reviewed_ns = FREE, min(reviewed_ns, stamp_ns - REVIEW_NS)
                    heard_ns[link] = stamp_ns if is_fused else stamp_ns - HEARD_NS
                    if link not in slots:
                        bank, slots, defence = self._give_slot(link, bank, slots, heard_ns, defence)
                elif reading.sensor not in believed_ns:
                    owner = self.sensors[reading.sensor].shares or reading.sensor
                    bank = hypotheses.grown(bank, layout, layout.sizes.get(owner, 0))
            # A link that found no slot waits for one, and a sensor that shares another's blocks for that one to fail.
            for reading in readings:
                if (
                    (reading.source, reading.tag) in slots
                    if reading.source
                    else not self._is_shared(reading, believed_ns)
                ):
                    taken.append(reading)

        rows, defence = ekf.reading_rows(taken, stamp_ns, slots), Defence(defence.signatures.copy(), *defence[1:])
        bank = ekf.advance(bank, defence.signatures, step_row, rows, constraint, layout.packed)
        fused = list(zip(taken, rows[:, ekf.OUTCOME :].tolist(), strict=True)) if taken else []
        for reading, outcome in fused:
            if outcome[2] > 0.5:
                believed_ns[reading.sensor] = stamp_ns
        summary = summary_of(bank, constraint, layout.packed)
        if defence.doubt is not None:
            np.add(summary.covariance, defence.doubt, summary.covariance)
        kept = verdict, constraint, reviewed_ns, slots, heard_ns, believed_ns, layout, belief.untested
        belief = Belief(stamp_ns, bank, summary, *kept, defence, is_smoothed)
        if stamp_ns - reviewed_ns >= REVIEW_NS and summary.is_finite:
            belief = self._reviewed(belief, step_row)
        return belief, fused

    def _is_shared(self, reading: Reading, believed_ns: dict[str, int]) -> bool:
        owner = self.sensors[reading.sensor].shares
        return owner in believed_ns and reading.stamp_ns - believed_ns[owner] < HEARD_NS

    def _reviewed(self, belief: Belief, step_row: Array) -> Belief:
        """A few times a second: the scenario, and which hypotheses there are. It changes the belief's bank."""
        now_ns, bank, summary, verdict, _, reviewed_ns, slots, heard_ns, believed_ns, layout, *_ = belief
        step, dt_s, model = step_in(step_row), min(now_ns - reviewed_ns, HEARD_NS) * 1e-9, layout.model
        heard = {name for (name, _), at_ns in heard_ns.items() if at_ns > now_ns - HEARD_NS}
        anchors_m = {name: self._anchors[name] for name in sorted(heard)}
        geometry = geometry_of(tuple(anchors_m.values()))
        observed = {
            name: self.sensors[name].observes for name, at_ns in believed_ns.items() if now_ns - at_ns < HEARD_NS
        }
        working = observed.values()
        # A rangefinder that has fallen silent is too near the floor, or too far, for flow to tell the height either.
        sees_floor = "velocity" in working and "height" not in believed_ns
        has_heading = "heading" in working
        sensing = Sensing(geometry, has_heading, "height" in working, "motion" in working, step.resting, sees_floor)
        verdict = detection.next_verdict(verdict, sensing, summary, step_row, dt_s, layout.packed)
        constraint = detection.enforced(verdict.constraint, self._constrained, model.core.robust)
        untested, defence, most = belief.untested, belief.defence, self._most_hypotheses
        if most > 1:
            scene = Scene(layout, step, anchors_m, geometry, has_heading and self._field_is_given, belief.is_smoothed)
            moved_s = 0.0 if step.resting else dt_s * (1.0 - hover_share(bank.memories[0], model))
            if layout.suspects:
                in_use = {
                    name: what == "height" for name, what in observed.items() if not defence.leaves_out(name, now_ns)
                }
                case = Case(bank, defence, now_ns, constraint, layout, most)
                bank, defence = exclusion.review(case, in_use, geometry.rank >= 3)
            led, bank = self._fault_in(bank), hypotheses.review(bank, layout, moved_s)
            if self._fault_in(bank) != led:  # the evidence is spent on the new leader
                defence = defence.cleared()
            bank = merges.merge(bank, layout, constraint)
            bank, untested = alternatives.conclude(bank, untested, scene)
            bank, untested = alternatives.spawn(bank, untested, scene, most)
            bank = splits.split(bank, layout, geometry, constraint, step_row, most)
        kept = slots, heard_ns, believed_ns, layout
        return Belief(now_ns, bank, summary, verdict, constraint, now_ns, *kept, untested, defence, belief.is_smoothed)

    def _fault_in(self, bank: Bank) -> float:
        """Tells one fault that the leader may assume from another, by the end of its test. Zero for none."""
        memories, at = bank.memories, self.layout.at
        return memories.item(0, at.test_ends_s) if memories.item(0, at.assumption) == Assumption.SOUND else 0.0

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
