"""Fault detection and exclusion: one rule, for every sensor that declares how it may fail.

A fault that may be there widens the published covariance. One that is likely is taken out of the estimate, by its
signature. An aid is then left out, and tried again later. The IMU and the radio cannot be spared, so their fault
becomes a hypothesis.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import hypotheses, signatures
from rins_ros.estimation.filter.blocks import ALL_AXES, Growth, Layout, Mode
from rins_ros.estimation.filter.state import Bank
from rins_ros.estimation.fusion import alternatives, ekf, suspects
from rins_ros.estimation.fusion.assumptions import Assumption
from rins_ros.estimation.fusion.suspects import Finding
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.constraints import Constraint

_NEEDED = "imu", "range"
_DRIFT_BAN_NS, _GAIN_BAN_NS = 20_000_000_000, 300_000_000_000  # a drift may pass; a wrong axis hardly does
_RELAPSE_NS, _RELAPSE_RATIO = 60_000_000_000, 3
_CONTENDS = 0.5  # of the best evidence: a fault with so much may be the true one
_SUSPECTED, _OUTVOTED = 0.4, 0.65  # of the evidence that leaves an aid out
_MOST_CAUSES, _MOST_COPIES = 3, 2  # faults that join at once, and hypotheses for each
_MOST_SIGMAS = 3.0
_PAUSE_NS = 2_000_000_000  # in which they show their worth, before more join


class Ban(NamedTuple):
    since_ns: int
    until_ns: int
    growth: Growth  # of the fault


class Defence(NamedTuple):
    """Never changed, like the belief that holds it."""

    signatures: Array
    bans: Mapping[str, Ban] = {}  # the last of each aid
    doubt: Array | None = None  # what faults that may be there add to the published covariance
    suspected: frozenset[str] = frozenset()  # aids that are in use, but may soon be left out
    spawned_ns: int = -(2**62)
    stepped_ns: Mapping[int, int] = {}  # when each row last did, in passing

    def leaves_out(self, sensor: str, now_ns: int) -> bool:
        return sensor in self.bans and now_ns < self.bans[sensor].until_ns

    def cleared(self, rows: Iterable[int] | None = None) -> Defence:
        """Without the evidence of these rows, or of all."""
        table = self.signatures.copy()
        for i in range(len(table)) if rows is None else rows:
            signatures.clear(table[i])
        return self._replace(signatures=table, doubt=None, suspected=frozenset())

    def without_slot(self, slot: int, layout: Layout) -> Defence:
        """A source that takes a slot inherits neither the suspicions against the last one, nor its errors."""
        own = [i for i in layout.of_slot(slot)[0] if i < layout.size]
        rows = (i for i, (_, mode, axis) in enumerate(layout.suspects) if layout.spans[mode.block].start + axis in own)
        table = self.cleared(rows).signatures
        table[:, own] = 0.0
        return self._replace(signatures=table)


class Case(NamedTuple):
    """What a review has before it."""

    bank: Bank
    defence: Defence
    now_ns: int
    constraint: Constraint
    layout: Layout
    most_hypotheses: int


def review(case: Case, in_use: Mapping[str, bool], can_outvote: bool) -> tuple[Bank, Defence]:
    """`in_use` says of each aid whether it holds the height. Anchors `can_outvote` it if they fix the position."""
    bank, defence, now_ns, _, layout, _ = case
    tuning = layout.model.tuning
    steps, spent, passed = suspects.steps_of(defence.signatures, bank.states[0], partial(_is_calm, case), layout)
    if passed:
        defence = defence._replace(stepped_ns={**defence.stepped_ns, **dict.fromkeys(passed, now_ns)})
    if steps:
        for step in steps:
            behind = min(tuning.evidence_weight * (step.evidence - steps[0].evidence), 0.0)
            bank = _with_alternative(case, bank, step, steps[0].suspect.mode.log_odds + behind)
        return bank, defence.cleared()

    found = suspects.slow_faults(defence.signatures, layout)
    if not (found or spent or defence.doubt is not None):
        return bank, defence
    # A silent aid's block may serve another sensor, whose errors must not be held against it on its return.
    spent += [f.row for f in found if f.suspect.sensor not in _NEEDED and f.suspect.sensor not in in_use]
    found = [finding for finding in found if finding.row not in spent] if spent else found
    contenders = [finding for finding in found if finding.evidence > _CONTENDS * found[0].evidence]
    for finding in contenders:  # an aid costs least to lose, so it goes first
        sensor = finding.suspect.sensor
        alone = tuning.vital_share if in_use.get(sensor) else 1.0
        share = _CONTENDS if _is_on_trial(case, sensor) else _OUTVOTED if can_outvote else alone
        is_likely = finding.evidence > share * tuning.aid_evidence
        if sensor not in _NEEDED and is_likely:
            return _separated(case, np.arange(len(bank.log_weights)), finding), _banned(case, finding).cleared()
    is_due = found and found[0].evidence > _least_evidence(found[0].suspect.mode, layout)
    causes = [f for f in contenders[:_MOST_CAUSES] if is_due or (_is_early(f) and f.evidence > tuning.early_evidence)]
    if causes and now_ns - defence.spawned_ns > _PAUSE_NS:
        for finding in filter(_can_be_allowed_for, causes):
            log_odds = min(tuning.fault_log_odds + finding.evidence, 0.0)
            bank = _with_alternative(case, bank, finding, log_odds)
        defence = defence._replace(spawned_ns=now_ns)
    defence = defence.cleared(spent) if spent else defence
    suspected = {finding.suspect.sensor for finding in found if finding.evidence > _SUSPECTED * tuning.aid_evidence}
    doubt = suspects.doubt_of(found, defence.signatures, layout)
    table, bans, _, _, spawned_ns, stepped_ns = defence
    return bank, Defence(table, bans, doubt, frozenset(suspected.difference(_NEEDED)), spawned_ns, stepped_ns)


def _least_evidence(mode: Mode, layout: Layout) -> float:
    """That makes a hypothesis of a fault."""
    tuning = layout.model.tuning
    if mode.is_sudden:
        return float(tuning.sudden_evidence)
    return float(tuning.gain_evidence if mode.growth is Growth.RATE else tuning.drift_evidence)


def _is_early(finding: Finding) -> bool:
    """An aid that steps carries the filter with it, until the ranges pass for outliers and show no more."""
    return finding.suspect.mode.is_sudden and finding.suspect.sensor not in _NEEDED


def _can_be_allowed_for(finding: Finding) -> bool:
    """A sudden fault far beyond its sigma is something else, and its hypothesis would only keep that from showing."""
    sensor, mode, _ = finding.suspect
    return abs(finding.size) <= _MOST_SIGMAS * mode.sigma if mode.is_sudden else sensor in _NEEDED


def _is_calm(case: Case, row: int) -> bool:
    """This signature has shown no passing step for a while of flight."""
    quiet_s = (case.now_ns - case.defence.stepped_ns.get(row, -math.inf)) * 1e-9
    return bool(min(quiet_s, case.bank.memories[0, case.layout.at.moving_s]) > case.layout.model.tuning.calm_s)


def _separated(case: Case, rows: list[int] | Array, finding: Finding) -> Bank:
    """These hypotheses as they would be, had they expected the fault."""
    bank, model = hypotheses.select(case.bank, rows), case.layout.model
    signature = case.defence.signatures[finding.row, : bank.covariances.shape[1]]
    variance = finding.variance + (model.tuning.misjudged_share * finding.size) ** 2
    bank.covariances[:] += variance * np.outer(signature, signature)
    for i in range(len(bank.log_weights)):
        ekf.move(bank, i, finding.size * signature, case.constraint, case.layout.packed)
    return bank


def _with_alternative(case: Case, bank: Bank, finding: Finding, log_odds: float) -> Bank:
    layout, room = case.layout, min(_MOST_COPIES, case.most_hypotheses - len(bank.log_weights))
    new = _separated(case, hypotheses.likely(case.bank, layout)[:room], finding)
    for row, (_, mode, _) in zip(case.defence.signatures, layout.suspects, strict=True):
        if mode.is_sudden and mode == finding.suspect.mode:  # it seldom lies along one axis
            signature = mode.sigma * row[: new.covariances.shape[1]]
            new.covariances[:] += np.outer(signature, signature)
    if finding.suspect.mode.growth is Growth.RATE:
        gains, axis = np.ones(3), finding.suspect.axis
        gains[slice(3) if axis == ALL_AXES else axis] = suspects.gain_of(finding)
        new = hypotheses.with_gyro_gains(new, layout, gains)
    return alternatives.joined_as(Assumption.SOUND, bank, new, log_odds, layout)


def _is_on_trial(case: Case, sensor: str) -> bool:
    """It was left out not long ago, so less evidence will do."""
    return sensor in case.defence.bans and case.now_ns - case.defence.bans[sensor].until_ns < _RELAPSE_NS


def _banned(case: Case, finding: Finding) -> Defence:
    (sensor, mode, _), bans = finding.suspect, case.defence.bans
    span_ns = _GAIN_BAN_NS if mode.growth is Growth.WORLD_SPEED else _DRIFT_BAN_NS
    if _is_on_trial(case, sensor):
        span_ns = _RELAPSE_RATIO * (bans[sensor].until_ns - bans[sensor].since_ns)
    return case.defence._replace(bans={**bans, sensor: Ban(case.now_ns, case.now_ns + span_ns, mode.growth)})
