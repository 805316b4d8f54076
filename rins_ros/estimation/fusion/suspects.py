"""Which faults the signatures show, how large they are, and what they would mean for the estimate."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.blocks import ALL_AXES, NOISE_AXIS, Growth, Layout, Suspect
from rins_ros.estimation.filter.signatures import AGE_S, INFORMATION, MISFITS, READINGS, SCORE
from rins_ros.estimation.filter.state import CORE_SIZE
from rins_ros.estimation.maths.vectors import Array

# The share of a reading that is error is 0.5 at twice the scale, and 2 if reversed; but the filter hides much of it.
_REVERSED = 0.8
_STEP_S, _STEP_READINGS = 0.5, 4  # the least on which a step is judged
_NOTICED = 6.0  # evidence of a step, below which it is noise
_MISFIT_SHARE = 0.05  # of its readings, that may be outliers; and one more
_SHARED_RATIO = 1.5  # by which a step of all links must explain more than that of any one


class Finding(NamedTuple):
    evidence: float  # the log likelihood ratio
    suspect: Suspect
    size: float
    variance: float
    row: int  # of its signature


def _finding(layout: Layout, row: int, score: float, information: float) -> Finding:
    prior = layout.suspects[row].mode.sigma ** 2
    variance = prior / (1.0 + prior * information)
    evidence = 0.5 * (score**2 * variance + math.log(variance / prior))
    return Finding(evidence, layout.suspects[row], score * variance, variance, row)


def slow_faults(rows: Array, layout: Layout) -> list[Finding]:
    """The drifts and wrong gains that explain anything, the likeliest first."""
    found, scores, informations = [], rows[:, SCORE].tolist(), rows[:, INFORMATION].tolist()
    for i, (_, mode, axis) in enumerate(layout.suspects):
        score, is_rate = scores[i], mode.growth is Growth.RATE
        if mode.growth is Growth.STEP or not score or (is_rate and axis == NOISE_AXIS):
            continue
        if is_rate:  # a gyroscope's noise is all error, and so passes for a gain that is too high
            score -= min(max(score, 0.0), informations[i - axis + NOISE_AXIS])
        finding = _finding(layout, i, score, informations[i])
        if finding.evidence > 0.0 and _is_a_fault(finding, layout.model.tuning.least_gain):
            found.append(finding)
    return sorted(found, reverse=True)


def _is_a_fault(finding: Finding, least_gain: float) -> bool:
    """An axis of a gyroscope may be reversed by itself, but the three share their scale."""
    _, mode, axis = finding.suspect
    if mode.growth is Growth.RATE and axis != ALL_AXES:
        return finding.size > _REVERSED
    return mode.growth not in (Growth.RATE, Growth.WORLD_SPEED) or abs(finding.size) > least_gain


def gain_of(finding: Finding) -> float:
    """What mends a gyroscope."""
    return -1.0 if finding.size > _REVERSED else max(1.0 - finding.size, 0.5)


class Steps(NamedTuple):
    proven: list[Finding]  # the likeliest, and the other kind of step if that explains as much
    spent: list[int]  # rows that have come to nothing
    passed: list[int]  # those of them that were a large step


def steps_of(rows: Array, state: Array, is_calm: Callable[[int], bool], layout: Layout) -> Steps:
    """A step of the ranges is proven if it is plain, or has lasted in a row that `is_calm` otherwise."""
    steps, spent, passed, tuning = [], [], [], layout.model.tuning
    for i in np.flatnonzero(rows[:, AGE_S] > _STEP_S).tolist():
        row = rows[i]
        finding = _finding(layout, i, row[SCORE], row[INFORMATION])
        fits = row[MISFITS] <= 1.0 + _MISFIT_SHARE * row[READINGS] and abs(finding.size) > tuning.least_step_m
        if fits and row[READINGS] >= _STEP_READINGS:
            steps.append(finding)
        is_open = row[READINGS] < _STEP_READINGS or (is_calm(i) and finding.evidence > _NOTICED)
        if not (fits and is_open) or row[AGE_S] > tuning.lasting_step_s:
            spent.append(i)
            passed += [i] if finding.evidence > _NOTICED else []

    def is_proven(step: Finding) -> bool:
        if mimic := step.suspect.mode.mimic:  # as NLOS does
            passing_m = state[layout.spans[mimic].start + step.suspect.axis]
            counts, may_be_plain = abs(passing_m + step.size) > 0.5 * abs(step.size), step.size < 0.0
        else:
            counts = all(_SHARED_RATIO * other.evidence < step.evidence for other in steps if other is not step)
            may_be_plain = True
        plain = tuning.calm_step_evidence if is_calm(step.row) else tuning.plain_step_evidence
        is_plain = may_be_plain and step.evidence > plain
        is_old = rows[step.row, AGE_S] > tuning.lasting_step_s
        return counts and (is_plain or (is_calm(step.row) and is_old and step.evidence > tuning.lasting_step_evidence))

    best = max(filter(is_proven, steps), default=None)
    if best is None:
        return Steps([], spent, passed)
    rivals = [
        step
        for step in steps
        if step.suspect.mode != best.suspect.mode and _SHARED_RATIO * step.evidence > best.evidence
    ]
    return Steps([best, *sorted(rivals)[-1:]], spent, passed)


def doubt_of(found: list[Finding], rows: Array, layout: Layout) -> Array | None:
    """Solution separation: the spread of the estimates with each fault, about the one without."""
    if not found:
        return None
    log_odds = np.array([finding.evidence for finding in found]) + layout.model.tuning.fault_log_odds
    weights = np.exp(log_odds - np.logaddexp.reduce([0.0, *log_odds]))
    shifts = np.array([finding.size * rows[finding.row, :CORE_SIZE] for finding in found])
    spread: Array = (weights * shifts.T) @ shifts
    return 0.5 * (spread + spread.T)
