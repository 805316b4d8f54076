"""Keeping the bank small and sufficient: prune, merge, and split at the anchors' plane."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, VEL, Bank
from rins_ros.estimation.filter.update import truncated_normal
from rins_ros.estimation.maths.compiler import entry
from rins_ros.estimation.maths.rotations import exp, log
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, trace, vec

LEAST_LOG_WEIGHT = -11.0
_FORGETTING = 0.016  # of the log weights at each review, as real errors make luck look like evidence
MERGE_DISTANCE2 = 0.9
MOST_FROM_SPLITS = 4
_SAME_HEADING = math.cos(0.25)
# A split pays once this near the plane, in sigmas, and this uncertain.
SPLIT_SIGMAS, SPLIT_LEAST_SIGMA_M = 0.93, 0.04


def select(bank: Bank, rows: Sequence[int] | Array) -> Bank:
    """A new bank of these rows, free to be changed until it is handed on."""
    return Bank(*(field[rows] for field in bank))


def review(bank: Bank, layout: Layout, centre_m: Vec3, mirror_normal: Vec3 | None, most: int) -> Bank:
    """The two sides of the plane through `centre_m` give the same ranges."""
    rivals = 0
    if len(bank.log_weights) > 1:
        on_trial = bank.memories[:, layout.at.trial_s] > 0.0
        bank = bank._replace(log_weights=(bank.log_weights - bank.log_weights.max()) * (1.0 - _FORGETTING * ~on_trial))
        alive = bank.log_weights + on_trial * bank.memories[:, layout.at.handicap] > LEAST_LOG_WEIGHT
        if not alive.all():
            bank, on_trial = select(bank, alive), on_trial[alive]
        bank, rivals = merge_close(bank, on_trial * bank.memories[:, layout.at.rival]), int(on_trial.sum())
        if len(bank.log_weights) >= MOST_FROM_SPLITS:
            noses = bank.rotations[:, :, 0]
            rivals = max(rivals, int((noses @ noses[bank.log_weights.argmax()] < _SAME_HEADING).sum()))
    most = min(most, MOST_FROM_SPLITS + rivals)  # rivals and other headings must not use up the places
    if mirror_normal is not None:
        bank = split_at_plane(bank, np.array(centre_m), np.array(mirror_normal), most)
    return bank


def _difference(bank: Bank, i: int, j: int) -> Array:
    """Hypothesis `j` as an error of hypothesis `i`."""
    difference: Array = (bank.states[j] - bank.states[i])[: bank.covariances.shape[1]]
    difference[ATT : ATT + 3] = log(mat(bank.rotations[i].T @ bank.rotations[j]))
    return difference


@entry
def mark_close(bank: Bank, parties: Array, close: Array) -> bool:
    """Mark the pairs that may be close, by position, velocity and the whole turn. Returns whether there are any."""
    found, p = False, bank.covariances
    for j in range(len(parties)):
        for i in range(j):
            a, b = mat(bank.rotations[i]), mat(bank.rotations[j])
            apart = (3.0 - a.x @ b.x - a.y @ b.y - a.z @ b.z) / trace(mat(p[i], ATT, ATT) + mat(p[j], ATT, ATT))
            for k in range(ATT):
                apart = max(apart, (bank.states[i, k] - bank.states[j, k]) ** 2 / (p[i, k, k] + p[j, k, k]))
            if apart < MERGE_DISTANCE2 and parties[i] == parties[j]:
                close[i, j], found = 1.0, True
    return found


def merge_close(bank: Bank, parties: Array) -> Bank:
    """Replace each pair of one party that has come to say the same by one Gaussian with their moments."""
    if len(bank.log_weights) < 2:
        return bank
    gone: set[int] = set()
    close = np.zeros((len(parties), len(parties)))
    if not mark_close(bank, parties, close):
        return bank
    for i, j in np.argwhere(close).tolist():
        if i in gone or j in gone:
            continue
        difference = _difference(bank, i, j)[:GYRO_BIAS]
        covariance = (bank.covariances[i] + bank.covariances[j])[:GYRO_BIAS, :GYRO_BIAS]
        if difference @ np.linalg.solve(covariance, difference) < MERGE_DISTANCE2:
            if not gone:
                bank = select(bank, np.arange(len(bank.log_weights)))
            heavy, light = (i, j) if bank.log_weights[i] >= bank.log_weights[j] else (j, i)
            _absorb(bank, heavy, light)
            gone.add(light)
    return select(bank, [i for i in range(len(bank.log_weights)) if i not in gone]) if gone else bank


def _absorb(bank: Bank, heavy: int, light: int) -> None:
    total = np.logaddexp(bank.log_weights[heavy], bank.log_weights[light])
    share, difference = math.exp(bank.log_weights[light] - total), _difference(bank, heavy, light)
    bank.covariances[heavy] += share * (bank.covariances[light] - bank.covariances[heavy])
    bank.covariances[heavy] += share * (1.0 - share) * np.outer(difference, difference)
    _shift(bank, heavy, share * difference)
    bank.log_weights[heavy] = total


def _shift(bank: Bank, i: int, error: Array) -> None:
    bank.states[i, : len(error)] += error
    bank.states[i, ATT : ATT + 3] = 0.0
    turn = np.array(exp(vec(error, ATT)))
    bank.rotations[i] = bank.rotations[i] @ turn
    covariance = bank.covariances[i]  # keep the attitude error about the same world axes
    covariance[ATT : ATT + 3] = turn.T @ covariance[ATT : ATT + 3]
    covariance[:, ATT : ATT + 3] = covariance[:, ATT : ATT + 3] @ turn


def split_at_plane(bank: Bank, centre_m: Array, normal: Array, most: int) -> Bank:
    """Cut the heaviest hypothesis that straddles the anchors' plane into its two sides.

    The halves have the moments of the whole, so nothing is gained or lost. Each then linearises
    its ranges on its own side, where one Gaussian would have had to pick.
    """
    count = len(bank.log_weights)
    if count >= most:
        return bank
    if count == 1:  # the usual case, without NumPy's cost
        across = vec(normal)
        height_m = (vec(bank.states[0]) - vec(centre_m)) @ across
        if height_m**2 >= SPLIT_SIGMAS**2 * (mat(bank.covariances[0]) @ across @ across):
            return bank
    heights = (bank.states[:, POS:VEL] - centre_m) @ normal
    sigmas = np.sqrt(np.abs(bank.covariances[:, POS:VEL, POS:VEL] @ normal @ normal))
    straddles = (np.abs(heights) < SPLIT_SIGMAS * sigmas) & (sigmas > SPLIT_LEAST_SIGMA_M)
    straddles &= bank.log_weights > bank.log_weights.max() - 5.0
    if not straddles.any():
        return bank
    parent = int(np.where(straddles, bank.log_weights, -np.inf).argmax())
    spread = bank.covariances[parent, :, POS:VEL] @ normal / sigmas[parent]
    plane = -heights[parent] / sigmas[parent]
    bank = select(bank, [*range(count), parent])
    for row, bounds in ((parent, (plane, 40.0)), (count, (-40.0, plane))):
        mass, mean, variance = truncated_normal(*bounds)
        bank.covariances[row] += (variance - 1.0) * np.outer(spread, spread)
        bank.log_weights[row] += math.log(mass)
        _shift(bank, row, mean * spread)
    return bank


def grown(bank: Bank, layout: Layout, size: int) -> Bank:
    """The bank with at least `size` entries estimated."""
    count, known, _ = bank.covariances.shape
    if size <= known:
        return bank
    covariances = np.tile(np.diag(layout.variances[:size]), (count, 1, 1))
    covariances[:, :known, :known] = bank.covariances
    return bank._replace(covariances=covariances)


def widened(bank: Bank, sigmas: dict[int, float]) -> Bank:
    """The bank with each of these three-entry blocks made less certain."""
    covariances = bank.covariances.copy()
    for start, sigma in sigmas.items():
        covariances[:, start : start + 3, start : start + 3] += sigma**2 * np.eye(3)
    return bank._replace(covariances=covariances)


def with_fresh_slot(bank: Bank, layout: Layout, slot: int) -> Bank:
    """The bank with all forgotten that belongs to the source in this slot."""
    bank, (states, memories) = select(bank, np.arange(len(bank.log_weights))), layout.of_slot(slot)
    for i in (i for i in states if i < bank.covariances.shape[1]):
        bank.covariances[:, i] = bank.covariances[:, :, i] = 0.0
        bank.states[:, i], bank.covariances[:, i, i] = layout.mean[i], layout.variances[i]
    bank.memories[:, memories] = layout.first_memory[memories]
    return bank
