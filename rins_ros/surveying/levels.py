"""Anchors are mostly hung at one height, or at two. Where a flight cannot tell their heights apart, that is used."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rins_ros.estimation.maths.vectors import Array

_ALIKE_M, _ANY_M = 0.1, 2.0  # the scatter of heights that are meant to be the same, and of those that are not
_ODDS = {1: 0.35, 2: 0.25, 3: 0.1}  # of so many levels; the rest is for each anchor on its own
_WIDEST_GAPS = 8


def _arrangements(heights_m: Array) -> Iterator[tuple[Array, float]]:
    """Each anchor's level, and the log of the prior odds. Levels are parted at gaps between the heights."""
    count, order = len(heights_m), np.argsort(heights_m)
    gaps = np.argsort(-np.diff(heights_m[order]))[:_WIDEST_GAPS]
    yield np.arange(count), float(np.log(1.0 - sum(_ODDS.values())))
    for levels, odds in _ODDS.items():
        for cuts in combinations(gaps, levels - 1) if levels < count else ():
            level_of = np.searchsorted(np.sort(cuts), np.argsort(order))
            yield level_of, float(np.log(odds) - (count - levels + 1) * np.log(levels))


def levelled(values: Array, covariance: Array, heights: Array, middle_m: float) -> tuple[Array, Array, float]:
    """The mean and covariance over all arrangements, and the log of their evidence. `heights` are indices."""
    means, covariances, weights = [], [], []
    for level_of, log_odds in _arrangements(values[heights]):
        prior = _ANY_M**2 * (level_of == level_of[:, None]) + _ALIKE_M**2 * np.eye(len(heights))
        factor, misfit_m = cho_factor(prior + covariance[np.ix_(heights, heights)]), middle_m - values[heights]
        gain = cho_solve(factor, covariance[heights]).T
        means.append(values + gain @ misfit_m)
        covariances.append(covariance - gain @ covariance[heights])
        weights.append(log_odds - 0.5 * misfit_m @ cho_solve(factor, misfit_m) - np.log(factor[0].diagonal()).sum())
    evidence = float(np.logaddexp.reduce(weights))
    shares = np.exp(np.array(weights) - evidence)
    mean, spread = shares @ means, np.array(means) - shares @ means
    return mean, np.tensordot(shares, covariances, 1) + (spread.T * shares) @ spread, evidence
