"""How much of a flight a survey could use, and what the flight lacked."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.surveying.knots import P, V
from rins_ros.surveying.problem import Noise, Problem
from rins_ros.surveying.reckoning import LONGEST_S

_LEAST_S, _LEAST_CLIMB_M, _LEAST_BRISK_M_S2 = 45.0, 0.9, 0.4
_LEAST_WIDTH = 0.6  # of the distance to the anchors
_MOST_ALIKE, _MOST_BLOCKED = 0.8, 0.15  # the length of the mean heading, as a unit vector; a share of the ranges


def use_of(problem: Problem, noise: Noise, flight_s: float) -> str:
    used_s, moving_s = np.ptp(problem.t_s), np.diff(problem.t_s)[~problem.path.resting].sum()
    why = f": it skips a long rest at the start, and stops at a break in the IMU or after {LONGEST_S:.0f} s"
    share = len(problem.ranges.t_s[noise.clear]) / len(problem.ranges.t_s)
    return (
        f"It used {used_s:.0f} of the {max(flight_s, used_s):.0f} s{why if flight_s > used_s + 2.0 else ''}. "
        f"Of those, {moving_s:.0f} s were in motion, and {share:.0%} of the ranges had a clear line of sight."
    )


def lacks_of(problem: Problem, noise: Noise, unknowns: Array) -> Iterator[str]:
    path, moving = problem.path, np.flatnonzero(~problem.path.resting)
    steps_s, places_m = np.diff(problem.t_s)[moving], unknowns[problem.at(P, moving)]
    if not path.resting[0]:
        yield "a rest at the start, which ties the frame to the mark; leave it there for five seconds"
    if steps_s.sum() < _LEAST_S:
        yield f"time: it moved for {steps_s.sum():.0f} s; go on for a minute or more"
    narrowest = np.linalg.eigh(np.cov(places_m[:, :2].T))[1][:, 0]
    width_m, climb_m = (np.ptp(np.percentile(part, [5, 95])) for part in (places_m[:, :2] @ narrowest, places_m[:, 2]))
    away_m = np.linalg.norm(unknowns[problem.anchors] - places_m.mean(axis=0), axis=1).mean()
    if width_m < _LEAST_WIDTH * away_m:
        yield f"width: its path was {width_m:.1f} m across, and the anchors {away_m:.1f} m away; go nearer to each"
    if climb_m < _LEAST_CLIMB_M:
        yield f"changes of height: it kept within {climb_m:.1f} m; go up and down by a metre, again and again"
    changes = (unknowns[problem.at(V, moving + 1)] - unknowns[problem.at(V, moving)]) / steps_s[:, None]
    if np.sqrt((changes**2).sum(axis=1).mean()) < _LEAST_BRISK_M_S2:
        yield "brisk changes of direction, by which the IMU gives the path its size"
    if np.linalg.norm(path.mean_rotations[moving, :2, 0].mean(axis=0)) > _MOST_ALIKE:
        yield "turns: it faced one way, so its antenna's errors pass for the anchors' places; turn it right round"
    totals, clear = (
        np.bincount(problem.ranges.anchor[rows], minlength=len(problem.names)) for rows in (..., noise.clear)
    )
    if blocked := [
        name for name, share in zip(problem.names, 1.0 - clear / totals, strict=True) if share > _MOST_BLOCKED
    ]:
        yield f"a line of sight to {', '.join(blocked)}; keep your body and the airframe out of the way"
