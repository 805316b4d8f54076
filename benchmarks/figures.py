"""The figures by which one run is judged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.scoring import Errors, Truth, normalised_squares
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.flight import Flight
from rins_ros.pose_parts import ALL, HORIZONTAL, VERTICAL
from rins_ros.settings import Settings

_FAR_M = 0.5
_OUTSIDE = {ALL: (slice(3), 16.27), HORIZONTAL: (slice(2), 13.82), VERTICAL: (slice(2, 3), 10.83)}  # chi-square, 99.9%
_SCORED_NS = 40_000_000


class Figures(NamedTuple):
    rmse_m: float
    nees: float
    untrusted: float
    misleading: float


def misleading(errors: Errors, estimates: Sequence[Estimate]) -> float:
    """The share in which the position, or the part of it that is trusted, is far off and outside its own bounds."""
    trusted, covariances = np.array([e.standing.trusted for e in estimates]), poses_of(estimates)[0].covariance
    is_wrong = np.zeros(len(trusted), bool)
    for parts, (axes, most) in _OUTSIDE.items():
        errors_m, is_judged = (
            errors.position_m[:, axes],
            (trusted & parts == parts) & ((trusted == ALL) == (parts == ALL)),
        )
        is_outside = normalised_squares(errors_m, covariances[:, axes, axes]) > most
        is_wrong |= is_judged & is_outside & (np.linalg.norm(errors_m, axis=1) > _FAR_M)
    return float(is_wrong.mean())


def figures_of(flight: Flight, settings: Settings) -> Figures:
    """NaN for a filter that never starts."""
    estimates = list({e.stamp_ns // _SCORED_NS: e for e in feed(Estimator(settings), flight) if e}.values())
    if not estimates:
        return Figures(*[np.nan] * 4)
    errors, trusted = (
        Truth(flight.streams["truth"]).errors(poses_of(estimates)[0]),
        np.array([e.trusted for e in estimates]),
    )
    rmse_m = np.sqrt(np.nanmean((errors.position_m**2).sum(axis=1)))
    return Figures(rmse_m, np.nanmean(errors.nees[:, 0]), 1.0 - trusted.mean(), misleading(errors, estimates))
