"""The anchors from one flight, and how well each is known."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rins_ros.errors import RinsError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.surveying.inputs import LEAST_RANGES, ranges_of, strides_of
from rins_ros.surveying.knots import P
from rins_ros.surveying.levels import levelled
from rins_ros.surveying.problem import Noise, Problem, Tape
from rins_ros.surveying.reckoning import reckon
from rins_ros.surveying.search import search
from rins_ros.surveying.shortcomings import lacks_of, use_of
from rins_ros.surveying.solver import factorised, normal_equations

_NEAR_COST = 14.0  # a layout that costs less than this more than the best is not ruled out
_WORST_SIGMA_M, _WORST_WANDER_M = 0.75, 0.55
_BLOCKS, _UNKNOWN_M, _MOST_ANCHORS = 6, 10.0, 40
_MORE = "cover more of the room, with brisk changes of direction"
_CLIMB = "climb and sink briskly by a metre or more, in several places, or give its --height"


@dataclass(frozen=True)
class Survey:
    frame: dict[str, Any]  # initial.position and initial.yaw
    anchors_m: dict[str, Array]
    sigmas_m: dict[str, Array]
    refusals: dict[str, str]
    offsets_m: Array  # of each tag, beyond the settings'
    offset_sigmas_m: Array
    path_m: Array
    use: str  # how much of the flight went into it
    lacks: list[str]


class _Layout(NamedTuple):
    cost: float
    unknowns: Array
    values_m: Array  # the tags' offsets, and then the anchors
    sigmas_m: Array


def _problem(flight: Flight, settings: Settings, tape: Tape) -> tuple[Problem, list[str]]:
    """And every anchor that is heard at all."""
    counts = Counter(() if (ids := flight.streams["ranges"].anchor_ids) is None else ids)
    if (often := sum(count >= LEAST_RANGES for count in counts.values())) > _MOST_ANCHORS:
        raise RinsError(f"{flight.name} has {often:,} anchors, and a survey's limit is {_MOST_ANCHORS}; use --anchors")
    heard = sorted(name for name, _ in counts.most_common(2 * _MOST_ANCHORS))  # the rest are garbled ids
    path = reckon(flight, settings)
    names, ranges = ranges_of(flight, Settings(settings, {f"anchors.{name}": (0.0,) * 3 for name in heard}), path)
    if not names:
        raise RinsError(f"{flight.name}: no anchor gave {LEAST_RANGES} usable ranges, in metres, while the IMU ran")
    for name in sorted({*tape.heights_m, *(name for pair in tape.distances_m for name in pair)} - set(names)):
        raise RinsError(f"anchor {name} was measured by hand, but the flight has ranges only to {', '.join(names)}")
    problem = Problem(settings, path, names, ranges, strides_of(flight, settings, path), tape)
    if (~path.resting[problem.span_of_range]).sum() < LEAST_RANGES:
        raise RinsError(f"{flight.name} determines nothing, as the vehicle hardly moves; {_MORE}")
    return problem, heard


def _covariance(problem: Problem, noise: Noise, unknowns: Array, columns: Array) -> Array:
    """The fit's own, and the scatter of fits that each lack a stretch of the ranges, which shows what no model does."""
    information, gradient = normal_equations(problem.factors(noise), unknowns)
    picks = np.zeros((problem.size, len(columns)))
    picks[columns, np.arange(len(columns))] = 1.0
    own, shifts = factorised(information).solve(picks)[columns], []
    # The first seconds tie the frame to the take-off pose, so they always stay.
    for block in np.array_split(noise.clear[problem.ranges.t_s[noise.clear] > problem.moved_s + 8.0], _BLOCKS):
        if not len(block):
            return _UNKNOWN_M**2 * np.eye(len(columns))
        lost, pull = normal_equations([problem.ranging(noise, block)], unknowns)
        shifts.append(factorised(information - lost).solve(gradient - pull)[columns])
    scatter = (_BLOCKS - 1) * np.diag(np.var(shifts, axis=0))  # six fits say little of its correlations
    values, axes = np.linalg.eigh(own)
    return np.asarray((axes * np.abs(values)) @ axes.T + scatter)


def _hidden_m(sight_m: Array, wander_m: float, name: str, tape: Tape) -> Array:
    """An anchor's delay changes with direction. No fit shows that, as it looks just like an anchor elsewhere."""
    along_m = np.abs(sight_m) / np.linalg.norm(sight_m) * (0.08 if tape.distances_m else 0.2)
    elevation_rad = 0.04 + 0.4 * min(wander_m, 0.15)
    hidden_m = np.hypot(along_m, np.linalg.norm(sight_m) * np.array([0.03, 0.03, elevation_rad]))
    return hidden_m * [1.0, 1.0, name not in tape.heights_m]


def _layouts(problem: Problem, minima: list[tuple[Array, float]], noise: Noise, tape: Tape) -> list[_Layout]:
    """With what is usual of anchors' heights; the likeliest first."""
    best, tags, columns = minima[0][0], len(problem.offsets), np.append(problem.offsets, problem.anchors)
    middle_m = best[problem.at(P)].mean(axis=0)
    anchors = zip(best[problem.anchors] - middle_m, noise.wander_m, problem.names, strict=True)
    hidden_m = np.concatenate([np.zeros(tags), *(_hidden_m(*anchor, tape) for anchor in anchors)])
    covariance, layouts = _covariance(problem, noise, best, columns) + np.diag(hidden_m**2), []
    for unknowns, cost in minima:
        mean, spread, evidence = levelled(
            unknowns[columns], covariance, np.arange(tags + 2, len(columns), 3), middle_m[2]
        )
        layouts.append(_Layout(cost - 2.0 * evidence, unknowns, mean, np.sqrt(spread.diagonal())))
    return sorted(layouts, key=lambda layout: layout.cost)


def survey(flight: Flight, settings: Settings, tape: Tape = Tape()) -> Survey:  # noqa: B008 - frozen
    frame = {
        "initial.position": settings["initial.position"] or (0.0,) * 3,
        "initial.yaw": settings["initial.yaw"] or 0.0,
    }
    # The floor is known only in the frame of a given start.
    settings = Settings(settings, frame, {} if settings["initial.position"] else {"volume.enabled": False})
    problem, heard = _problem(flight, settings, tape)
    minima, noise = search(problem)
    (cost, unknowns, values_m, sigmas), *others = _layouts(problem, minima, noise, tape)
    tags = len(problem.offsets)
    anchors_m, sigmas_m = values_m[tags:].reshape(-1, 3), sigmas[tags:].reshape(-1, 3)
    near_m = [other.values_m[tags:].reshape(-1, 3) for other in others if other.cost < cost + _NEAR_COST]

    refusals = {name: f"it gave fewer than {LEAST_RANGES} usable ranges" for name in heard if name not in problem.names}
    for i, name in enumerate(problem.names):
        furthest_m = max((other[i] - anchors_m[i] for other in near_m), key=np.linalg.norm, default=np.zeros(3))
        sigmas_m[i] = np.maximum(sigmas_m[i], 0.5 * np.abs(furthest_m))
        cure = _CLIMB if sigmas_m[i].argmax() == 2 else _MORE
        if noise.wander_m[i] > _WORST_WANDER_M:
            refusals[name] = "its ranges fit no fixed place; check its line of sight, and the clocks"
        elif np.linalg.norm(furthest_m) > 2.0 * _WORST_SIGMA_M:
            refusals[name] = f"its mirror image, {np.linalg.norm(furthest_m):.1f} m away, fits as well; {cure}"
        elif not sigmas_m[i].max() < _WORST_SIGMA_M:
            refusals[name] = f"the flight leaves it uncertain by {sigmas_m[i].max():.1f} m; {cure}"
    kept = {name: i for i, name in enumerate(problem.names) if name not in refusals}
    return Survey(
        frame,
        {name: anchors_m[i] for name, i in kept.items()},
        {name: sigmas_m[i] for name, i in kept.items()},
        refusals,
        values_m[:tags],
        sigmas[:tags],
        unknowns[problem.at(P)],
        use_of(problem, noise, float(np.ptp(flight.streams["imu"].stamps_ns)) * 1e-9),
        list(lacks_of(problem, noise, unknowns)),
    )
