"""Merging hypotheses that have come to say the same, into one Gaussian with their moments."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, VEL, Bank
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.maths.compiler import entry
from rins_ros.estimation.maths.rotations import log
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, norm, trace, unit, vec
from rins_ros.estimation.observability.constraints import Constraint, radial_m

_SAME_DISTANCE2, _SAME_VARIANCE_RATIO = 0.9, 2.0  # within which two Gaussians make one hump


@entry
def mark_close(bank: Bank, packed: Any, close: Array) -> bool:
    """Mark the pairs that may be close, by position, velocity and the whole turn. Returns whether there are any.

    An alternative that is being tested may differ in any state, or only in its doubt.
    """
    found, p, at = False, bank.covariances, packed[0].at
    for j in range(len(close)):
        for i in range(j):
            a, b = mat(bank.rotations[i]), mat(bank.rotations[j])
            apart = (3.0 - a.x @ b.x - a.y @ b.y - a.z @ b.z) / trace(mat(p[i], ATT, ATT) + mat(p[j], ATT, ATT))
            is_test, ratio = bank.memories[i, at.assumption] != bank.memories[j, at.assumption], 1.0
            for k in range(p.shape[1] if is_test else ATT):
                apart = max(apart, (bank.states[i, k] - bank.states[j, k]) ** 2 / (p[i, k, k] + p[j, k, k]))
                if is_test:
                    ratio = max(ratio, p[i, k, k] / p[j, k, k], p[j, k, k] / p[i, k, k])
            is_one_frame = bank.memories[i, at.survey] + bank.memories[j, at.survey] == 0.0
            gains = vec(bank.memories[i], at.gyro_gain) * vec(bank.memories[j], at.gyro_gain)
            is_one_model = is_one_frame and min(gains.x, gains.y, gains.z) > 0.0
            if apart < _SAME_DISTANCE2 and ratio < _SAME_VARIANCE_RATIO and is_one_model:
                close[i, j], found = 1.0, True
    return found


def merge(bank: Bank, layout: Layout, constraint: Constraint) -> Bank:
    count, gone = len(bank.log_weights), set[int]()
    close = np.zeros((count, count))
    if count == 1 or not mark_close(bank, layout.packed, close):
        return bank
    bank = hypotheses.select(bank, np.arange(count))
    for i, j in np.argwhere(close).tolist():
        if i in gone or j in gone:
            continue
        difference = _difference(bank, i, j)[:GYRO_BIAS]
        covariance = (bank.covariances[i] + bank.covariances[j])[:GYRO_BIAS, :GYRO_BIAS]
        if difference @ np.linalg.solve(covariance, difference) < _SAME_DISTANCE2:
            heavy, light = (i, j) if i == 0 or bank.log_weights[i] >= bank.log_weights[j] else (j, i)
            _absorb(bank, heavy, light, layout, constraint)
            gone.add(light)
    return hypotheses.select(bank, [i for i in range(count) if i not in gone])


def _difference(bank: Bank, i: int, j: int) -> Array:
    """Hypothesis `j` as an error of hypothesis `i`."""
    difference: Array = (bank.states[j] - bank.states[i])[: bank.covariances.shape[1]]
    difference[ATT:GYRO_BIAS] = log(mat(bank.rotations[i].T @ bank.rotations[j]))
    return difference


def _absorb(bank: Bank, heavy: int, light: int, layout: Layout, constraint: Constraint) -> None:
    """They meet on their ring or sphere. On the chord, every split and merge would shrink it a little."""

    def radial(row: int) -> Vec3:
        return radial_m(bank.states[row], mat(bank.rotations[row]), constraint, layout.model)

    def seen_from(row: int, error: Array, outward_m: float) -> Array:
        error, way = error.copy(), unit(radial(row))
        error[POS:VEL] += constraint.curved * np.array((outward_m - vec(error) @ way) * way)
        return error

    total = np.logaddexp(bank.log_weights[heavy], bank.log_weights[light])
    share, difference = math.exp(bank.log_weights[light] - total), _difference(bank, heavy, light)
    outward_m = norm(radial(light)) - norm(radial(heavy))
    for row, part in ((light, share - 1.0), (heavy, share)):
        ekf.move(bank, row, part * seen_from(row, difference, outward_m), constraint, layout.model)
    spread = seen_from(heavy, difference, outward_m)
    bank.covariances[heavy] += share * (bank.covariances[light] - bank.covariances[heavy])
    bank.covariances[heavy] += share * (1.0 - share) * np.outer(spread, spread)
    bank.log_weights[heavy] = total
