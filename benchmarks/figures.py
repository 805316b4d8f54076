"""The figures by which one run is judged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.scoring import Errors, Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_FAR_M, _OUTSIDE = 0.5, 16.27  # the second is chi-square at 99.9%
_SCORED_NS = 40_000_000


class Figures(NamedTuple):
    rmse_m: float
    nees: float
    untrusted: float
    misleading: float


def misleading(errors: Errors, trusted: Array) -> float:
    """The share that is trusted, yet far off and outside its own bounds."""
    return float(
        np.mean(trusted & (np.linalg.norm(errors.position_m, axis=1) > _FAR_M) & (errors.nees[:, 0] > _OUTSIDE))
    )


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
    return Figures(rmse_m, np.nanmean(errors.nees[:, 0]), 1.0 - trusted.mean(), misleading(errors, trusted))
