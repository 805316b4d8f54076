"""The truth, on request moved onto the estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rins_ros.errors import RinsError
from rins_ros.evaluation.frames import best_move, with_truth_moved
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_LEAST_POSES, _LEAST_SPREAD_M = 50, 0.2


def aligned(flight: Flight, settings: Settings, progress: bool = False) -> Flight:
    """By the positions that a replay trusts, or by all if it trusts too few. A hover is turned by its heading."""
    if "truth" not in flight.streams:
        raise RinsError(f"--align: {flight.name} has no truth")
    estimates = replay(flight.with_streams(truth=None), settings, progress=progress).sampled
    true_m, attitudes, covered = Truth(flight.streams["truth"]).at(np.array([e.stamp_ns for e in estimates]))
    if covered.sum() < _LEAST_POSES:
        raise RinsError(f"--align: the truth covers too little of {flight.name}")
    trusted = covered & [estimate.horizontal_trusted for estimate in estimates]
    rows = trusted if trusted.sum() >= _LEAST_POSES else covered
    from_m, to_m = true_m[rows], np.array([estimate.position_m for estimate in estimates])[rows]
    if from_m[:, :2].std(axis=0).max() < _LEAST_SPREAD_M:
        noses = attitudes.as_matrix()[rows, :, 0], np.array([e.belief.summary.rotation[:, 0] for e in estimates])[rows]
        from_m, to_m = (np.vstack([at + nose, at - nose]) for at, nose in zip((from_m, to_m), noses, strict=True))
    move = best_move(from_m, to_m)
    said = f"The truth was aligned to the estimate, by {move.words()}. An error of that kind no longer shows."
    return replace(with_truth_moved(flight, move), truth_is_aligned=True, warnings=(said, *flight.warnings))
