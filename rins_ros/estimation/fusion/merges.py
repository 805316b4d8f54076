"""Merging hypotheses that have come to say the same, into one Gaussian with their moments."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, Bank, Model
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.matrices import add_matrix, add_outer, add_scaled, copy_corner, distance_squared
from rins_ros.estimation.maths.rotations import log
from rins_ros.estimation.maths.scratch import copied, release, unset_matrix, zeros
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, norm, put, trace, unit, vec
from rins_ros.estimation.observability.constraints import Constraint, radial_m

_SAME_DISTANCE2, _SAME_VARIANCE_RATIO = 0.9, 2.0  # within which two Gaussians make one hump


@kernel
def _may_be_close(bank: Bank, i: int, j: int, model: Model) -> bool:
    """By position, velocity and the whole turn. An alternative under test may differ in any state or doubt."""
    p, at, a, b = bank.covariances, model.at, mat(bank.rotations[i]), mat(bank.rotations[j])
    apart = (3.0 - a.x @ b.x - a.y @ b.y - a.z @ b.z) / trace(mat(p[i], ATT, ATT) + mat(p[j], ATT, ATT))
    is_test, ratio = bank.memories[i, at.assumption] != bank.memories[j, at.assumption], 1.0
    for k in range(p.shape[1] if is_test else ATT):
        apart = max(apart, (bank.states[i, k] - bank.states[j, k]) ** 2 / (p[i, k, k] + p[j, k, k]))
        if is_test:
            ratio = max(ratio, p[i, k, k] / p[j, k, k], p[j, k, k] / p[i, k, k])
        if not (apart < _SAME_DISTANCE2 and ratio < _SAME_VARIANCE_RATIO):
            return False
    is_one_frame = bank.memories[i, at.survey] + bank.memories[j, at.survey] == 0.0
    gains = vec(bank.memories[i], at.gyro_gain) * vec(bank.memories[j], at.gyro_gain)
    return bool(is_one_frame and min(gains.x, gains.y, gains.z) > 0.0)


@kernel
def _difference(bank: Bank, i: int, j: int) -> Array:
    """Hypothesis `j` as an error of hypothesis `i`."""
    difference = copied(bank.states[j, : bank.covariances.shape[1]])
    add_scaled(difference, -1.0, bank.states[i, : len(difference)])
    put(difference, ATT, log(mat(bank.rotations[i]).T @ mat(bank.rotations[j])))
    return difference


@kernel
def _is_close(bank: Bank, i: int, j: int) -> bool:
    first, second = unset_matrix(GYRO_BIAS, GYRO_BIAS), unset_matrix(GYRO_BIAS, GYRO_BIAS)
    copy_corner(first, bank.covariances[i])
    copy_corner(second, bank.covariances[j])
    add_matrix(first, 1.0, second)
    return distance_squared(_difference(bank, i, j)[:GYRO_BIAS], first) < _SAME_DISTANCE2


@kernel
def _radial_m(bank: Bank, row: int, constraint: Constraint, model: Model) -> Vec3:
    return radial_m(bank.states[row], mat(bank.rotations[row]), constraint, model)


@kernel
def _along_surface(error: Array, part: float, radial: Vec3, outward_m: float, constraint: Constraint) -> Array:
    """A part of the error, as one on this radial sees it."""
    seen, way = zeros(len(error)), unit(radial)
    add_scaled(seen, part, error)
    if constraint.curved:
        put(seen, POS, vec(seen, POS) + part * (outward_m - vec(error, POS) @ way) * way)
    return seen


@kernel
def _absorb(bank: Bank, heavy: int, light: int, constraint: Constraint, model: Model) -> None:
    """They meet on their ring or sphere. On the chord, every split and merge would shrink it a little."""
    total = np.logaddexp(bank.log_weights[heavy], bank.log_weights[light])
    share, difference = math.exp(bank.log_weights[light] - total), _difference(bank, heavy, light)
    outward_m = norm(_radial_m(bank, light, constraint, model)) - norm(_radial_m(bank, heavy, constraint, model))
    for row, part in ((light, share - 1.0), (heavy, share)):
        error = _along_surface(difference, part, _radial_m(bank, row, constraint, model), outward_m, constraint)
        ekf.shift(bank, row, error, constraint, model)
    spread = _along_surface(difference, 1.0, _radial_m(bank, heavy, constraint, model), outward_m, constraint)
    add_matrix(bank.covariances[light], -1.0, bank.covariances[heavy])
    add_matrix(bank.covariances[heavy], share, bank.covariances[light])
    add_outer(bank.covariances[heavy], share * (1.0 - share), spread, spread)
    bank.log_weights[heavy], bank.log_weights[light] = total, -math.inf


@entry
def _merge_close(bank: Bank, constraint: Constraint, packed: Any) -> bool:
    """Returns whether any were. Those that are absorbed have no weight left."""
    model, weights, found = packed[0], bank.log_weights, False
    may_be_close = np.zeros((len(weights), len(weights)))
    for i in range(len(weights)):
        for j in range(i + 1, len(weights)):
            may_be_close[i, j] = _may_be_close(bank, i, j, model)
    for i in range(len(weights)):
        for j in range(i + 1, len(weights)):
            release()
            if may_be_close[i, j] and min(weights[i], weights[j]) > -math.inf and _is_close(bank, i, j):
                heavy, light = (i, j) if i == 0 or weights[i] >= weights[j] else (j, i)
                _absorb(bank, heavy, light, constraint, model)
                found = True
    return found


def merge(bank: Bank, layout: Layout, constraint: Constraint) -> Bank:
    """It changes `bank`."""
    if len(bank.log_weights) == 1 or not _merge_close(bank, constraint, layout.packed):
        return bank
    return hypotheses.select(bank, (bank.log_weights > -math.inf).nonzero()[0])
