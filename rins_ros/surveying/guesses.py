"""Where to begin: a fit finds only the nearest minimum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.surveying.knots import P
from rins_ros.surveying.problem import Problem

_WINDOW_S = 6.0


def antennas_m(problem: Problem, unknowns: Array) -> Array:
    """Roughly, at each range."""
    path_m = unknowns[problem.at(P)].T
    return np.column_stack([np.interp(problem.ranges.t_s, problem.t_s, x) for x in path_m]) + problem.ranges.antenna_m


def from_windows(problem: Problem, unknowns: Array, first_s: float) -> Array:
    """Anchors from a path that drifts, as its first seconds of motion show them.

    Less a parabola, which takes up the errors of velocity and bias, a few seconds of the path are right. A range
    follows them along the direction to its anchor.
    """
    ranges, path_m, anchors_m = problem.ranges, antennas_m(problem, unknowns), []
    for index in range(len(problem.names)):
        own, parts = ranges.anchor == index, [np.zeros((1, 4))]
        for middle_s in np.arange(problem.moved_s, min(problem.moved_s + first_s, problem.t_s[-1]), 0.5 * _WINDOW_S):
            if (inside := own & (np.abs(ranges.t_s - middle_s) < 0.5 * _WINDOW_S)).sum() > 5:
                basis = np.vander(ranges.t_s[inside] - middle_s, 3)
                table = np.column_stack([path_m[inside], ranges.range_m[inside]])
                parts.append(table - basis @ np.linalg.lstsq(basis, table, rcond=None)[0])
        moves_m, changes_m = np.hsplit(np.vstack(parts), [3])
        away = np.full((3, 1), 1e-6)
        for _ in range(4):
            weighted = moves_m / (1.0 + ((moves_m @ away - changes_m) / 0.2) ** 2)
            away = np.linalg.solve(weighted.T @ moves_m + np.diag([0.1, 0.1, 1.0]), weighted.T @ changes_m) + 1e-6
        first = np.flatnonzero(own)[: max(int((ranges.t_s[own] < problem.moved_s + 2.0).sum()), 5)]
        way = -away[:, 0] / np.linalg.norm(away)
        anchors_m.append(np.median(path_m[first], axis=0) + np.median(ranges.range_m[first]) * way)
    return np.array(anchors_m)


def from_settings(problem: Problem, found_m: Array) -> Array | None:
    """The anchors that are given, turned and shifted onto those found, as they may be in another frame."""
    known = [i for i, name in enumerate(problem.names) if name in problem.settings.anchors]
    if not known:
        return None
    given_m, guess_m = np.array([problem.settings.anchors[problem.names[i]] for i in known]), found_m.copy()
    given, found = (points[:, 0] + 1j * points[:, 1] for points in (given_m, found_m[known]))
    turn = np.exp(1j * np.angle(np.vdot(given - given.mean(), found - found.mean())))
    placed = turn * (given - given.mean()) + found.mean()
    guess_m[known] = np.column_stack([placed.real, placed.imag, given_m[:, 2]])
    return guess_m


def mirrored(problem: Problem, unknowns: Array) -> Iterator[Array]:
    """Each anchor, and then all, on the other side of the plane that the path keeps nearest to."""
    path_m = antennas_m(problem, unknowns)[~problem.path.resting[problem.span_of_range]]
    centre_m = path_m.mean(axis=0)
    normal, anchors_m = np.linalg.eigh(np.cov(path_m.T))[1][:, 0], unknowns[problem.anchors]
    heights_m = (anchors_m - centre_m) @ normal
    images_m = anchors_m - np.outer(heights_m + np.sign(heights_m) * np.maximum(np.abs(heights_m), 0.7), normal)
    count = len(anchors_m)
    for chosen in [*np.eye(count, dtype=bool), *[np.ones(count, dtype=bool)] * (count > 1)]:
        trial = unknowns.copy()
        trial[problem.anchors[chosen]] = images_m[chosen]
        yield trial
