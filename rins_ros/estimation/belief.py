"""All that the filter holds at one instant, and the pure function that moves it on a step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation import ekf, hypotheses, output, priors
from rins_ros.estimation.aiding.common import READING_SIZE
from rins_ros.estimation.algebra import Array, cross
from rins_ros.estimation.readings import Reading
from rins_ros.estimation.scenarios import Detector, Kinematics, Sensing, layout_of
from rins_ros.estimation.state import ATT, CORE_SIZE, FREE, GYRO_BIAS, POS, RANGE_BIAS, VEL, Bank, Constraint, Step
from rins_ros.settings import Settings

REVIEW_NS = 200_000_000
HEARD_NS = 1_500_000_000
_NO_READINGS = np.zeros((0, READING_SIZE))


class Summary(NamedTuple):
    """All hypotheses as one Gaussian."""

    state: Array
    rotation: Array
    covariance: Array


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


def reading_rows(readings: Sequence[Reading], stamp_ns: int, slots: dict[str, int]) -> Array:
    """Readings in the layout of `aiding`, for a step that ends at `stamp_ns`."""
    if not readings:
        return _NO_READINGS
    return np.array(
        [
            (r.kind, (stamp_ns - r.stamp_ns) * 1e-9, slots.get(r.anchor_id, 0), r.variance, *r.value, *r.reference)
            for r in readings
        ]
    )


class Filter:
    """Holds settings only; every result depends on the arguments alone."""

    def __init__(self, settings: Settings) -> None:
        self.model = priors.model_from(settings)
        self._constrained = settings["observability.constraints"]
        self._anchors = settings.anchors
        self._slot_count = priors.slot_count(settings)
        self._bias_variance = priors.range_bias_variance(settings)
        self._most_hypotheses = settings["filter.hypotheses"]

    def begin(self, stamp_ns: int, bank: Bank) -> Belief:
        return Belief(stamp_ns, bank, self._summarise(bank, FREE), Detector(), FREE, stamp_ns - REVIEW_NS, {}, {}, {})

    def with_bank(self, belief: Belief, bank: Bank) -> Belief:
        return belief._replace(bank=bank, summary=self._summarise(bank, belief.constraint))

    def advance(
        self, belief: Belief, stamp_ns: int, step: Step, readings: Sequence[Reading]
    ) -> tuple[Belief, list[list[float]]]:
        """Returns the next belief, and each reading's innovation, sigma and probability of being good."""
        _, bank, _, detector, constraint, reviewed_ns, slots, heard_ns, believed_ns = belief
        if readings:
            heard_ns, believed_ns = dict(heard_ns), dict(believed_ns)
        for reading in readings:
            if reading.anchor_id:
                if reading.anchor_id not in slots:
                    bank, slots = self._give_slot(reading.anchor_id, bank, slots, heard_ns)
                heard_ns[reading.anchor_id] = stamp_ns

        rows = reading_rows(readings, stamp_ns, slots)
        bank, table = ekf.advance(bank, step, rows, constraint, self.model)
        outcomes = table.tolist()
        for reading, outcome in zip(readings, outcomes, strict=True):
            if outcome[2] > 0.5:
                believed_ns[reading.sensor] = stamp_ns
        summary = self._summarise(bank, constraint)

        if stamp_ns - reviewed_ns >= REVIEW_NS and np.isfinite(summary.covariance).all():
            since_ns = stamp_ns - HEARD_NS
            layout = layout_of(
                tuple(at for name, at in self._anchors.items() if heard_ns.get(name, since_ns) > since_ns)
            )
            working = {sensor for sensor, at_ns in believed_ns.items() if at_ns > since_ns}
            sensing = Sensing(layout, "mag" in working, "height" in working, step.resting)
            detector = detector.updated(sensing, self._kinematics(summary, step), (stamp_ns - reviewed_ns) * 1e-9)
            constraint = self._enforced(detector.verdict.constraint)
            bank, reviewed_ns = hypotheses.review(bank, layout, self._most_hypotheses), stamp_ns
        return Belief(
            stamp_ns, bank, summary, detector, constraint, reviewed_ns, slots, heard_ns, believed_ns
        ), outcomes

    def _summarise(self, bank: Bank, constraint: Constraint) -> Summary:
        summary = Summary(np.zeros(bank.states.shape[1]), np.zeros((3, 3)), np.zeros((CORE_SIZE, CORE_SIZE)))
        output.summarise(bank, constraint, self.model, *summary)
        return summary

    def _enforced(self, found: Constraint) -> Constraint:
        if not self._constrained:
            found = found._replace(position=False, yaw=False, yaw_bias=False, turn=False)
        return found._replace(curved=found.shape > 0 and (self.model.robust or found.position))

    def _give_slot(
        self, anchor_id: str, bank: Bank, slots: dict[str, int], heard_ns: dict[str, int]
    ) -> tuple[Bank, dict[str, int]]:
        """With more anchors than slots, the one that has been silent longest makes room."""
        slots = dict(slots)
        slot = len(slots)
        if slot == self._slot_count:
            slot = slots.pop(min(slots, key=heard_ns.__getitem__))
            bank = hypotheses.with_fresh_state(bank, RANGE_BIAS + slot, self._bias_variance)
        slots[anchor_id] = slot
        return bank, slots

    def _kinematics(self, summary: Summary, step: Step) -> Kinematics:
        state, rotation, covariance = summary
        offset = self.model.tag_offset_m
        velocity = state[VEL:ATT] + cross(step.gyro_rad_s - state[GYRO_BIAS : GYRO_BIAS + 3], offset)
        return Kinematics(
            state[POS:VEL] + rotation.dot(offset),
            rotation.dot(velocity),
            covariance[POS:VEL, POS:VEL],
            rotation.dot(covariance[VEL:ATT, VEL:ATT]).dot(rotation.T),
        )
