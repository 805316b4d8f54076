"""Which faults the signatures show, how large they are, and what they would mean for the estimate."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.filter.blocks import ALL_AXES, NOISE_AXIS, Layout, Suspect
from rins_ros.estimation.filter.signatures import (
    AGE_S,
    AXIS,
    GROWTH,
    INFORMATION,
    MISFITS,
    RATE,
    READINGS,
    SCORE,
    SIGMA,
    STEP,
    WORLD_SPEED,
)
from rins_ros.estimation.filter.state import CORE_SIZE
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.matrices import add_outer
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


@kernel
def _weighed(score: float, information: float, sigma: float) -> tuple[float, float, float]:
    """A fault's evidence, its size, and the variance of that."""
    variance = sigma**2 / (1.0 + sigma**2 * information)
    return 0.5 * (score**2 * variance + math.log(variance / sigma**2)), score * variance, variance


def _finding(layout: Layout, row: int, score: float, information: float) -> Finding:
    evidence, size, variance = _weighed(score, information, layout.suspects[row].mode.sigma)
    return Finding(evidence, layout.suspects[row], size, variance, row)


@kernel
def _slow_fault(rows: Array, i: int, least_gain: float) -> tuple[float, float, float]:
    """As `_weighed`, with no evidence for what is no drift or wrong gain."""
    score, growth, axis = rows[i, SCORE], rows[i, GROWTH], int(rows[i, AXIS])
    if growth == STEP or not score or (growth == RATE and axis == NOISE_AXIS):
        return 0.0, 0.0, 0.0
    if growth == RATE:  # a gyroscope's noise is all error, and so passes for a gain that is too high
        score -= min(max(score, 0.0), rows[i - axis + NOISE_AXIS, INFORMATION])
    evidence, size, variance = _weighed(score, rows[i, INFORMATION], rows[i, SIGMA])
    # An axis of a gyroscope may be reversed by itself, but the three share their scale.
    if growth == RATE and axis != ALL_AXES:
        is_fault = size > _REVERSED
    else:
        is_fault = growth not in (RATE, WORLD_SPEED) or abs(size) > least_gain
    return evidence if is_fault else 0.0, size, variance


@entry
def _list_slow_faults(rows: Array, packed: Any, found: Array) -> int:
    count = 0
    for i in range(len(rows)):
        evidence, size, variance = _slow_fault(rows, i, packed[0].tuning.least_gain)
        if evidence > 0.0:
            found[count, 0], found[count, 1], found[count, 2], found[count, 3] = evidence, size, variance, i
            count += 1
    return count


def slow_faults(rows: Array, layout: Layout) -> list[Finding]:
    """The drifts and wrong gains that explain anything, the likeliest first."""
    table = np.empty((len(rows), 4))
    if not (count := _list_slow_faults(rows, layout.packed, table)):
        return []
    found, suspects = sorted(table[:count].tolist(), reverse=True), layout.suspects
    return [Finding(evidence, suspects[int(i)], size, variance, int(i)) for evidence, size, variance, i in found]


def gain_of(finding: Finding) -> float:
    """What mends a gyroscope."""
    return -1.0 if finding.size > _REVERSED else max(1.0 - finding.size, 0.5)


class Steps(NamedTuple):
    proven: list[Finding]  # the likeliest, and the other kind of step if that explains as much
    spent: list[int]  # rows that have come to nothing
    passed: list[int]  # those of them that were a large step


def steps_of(rows: Array, state: Array, is_calm: Callable[[int], bool], layout: Layout) -> Steps:
    """A step of the ranges is proven if it is plain, or has lasted in a row that `is_calm` otherwise."""
    if max(ages_s := rows[:, AGE_S].tolist()) <= _STEP_S:
        return Steps([], [], [])
    steps, spent, passed, tuning = [], [], [], layout.model.tuning
    for i in [i for i, age_s in enumerate(ages_s) if age_s > _STEP_S]:
        row = rows[i, SCORE:].tolist()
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


@entry
def _add_spread(spread: Array, rows: Array, row: int, weight: float) -> None:
    add_outer(spread, weight, rows[row, :CORE_SIZE], rows[row, :CORE_SIZE])


def doubt_of(found: list[Finding], rows: Array, layout: Layout) -> Array | None:
    """Solution separation: the spread of the estimates with each fault, about the one without."""
    if not found:
        return None
    prior = layout.model.tuning.fault_log_odds
    top, spread = max(found[0].evidence + prior, 0.0), np.zeros((CORE_SIZE, CORE_SIZE))
    odds = [math.exp(finding.evidence + prior - top) for finding in found]
    total = math.exp(-top) + sum(odds)
    for finding, own in zip(found, odds, strict=True):
        _add_spread(spread, rows, finding.row, own / total * finding.size**2)
    return spread
