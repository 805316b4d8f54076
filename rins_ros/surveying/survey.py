"""Finds the best layout and those that fit almost as well, and says how well each anchor is known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rins_ros.errors import RinsError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.surveying import guesses
from rins_ros.surveying.inputs import LEAST_RANGES, ranges_of, strides_of
from rins_ros.surveying.knots import WANDER, P
from rins_ros.surveying.problem import Noise, Problem, Tape
from rins_ros.surveying.reckoning import reckon
from rins_ros.surveying.solver import Factor, factorised, normal_equations, solve

_FLOWN, _CARRIED = 0.2, 2.0  # drag noise, in m/s²/√Hz
_BEGINNINGS = ((_FLOWN, 240.0), (_CARRIED, 240.0), (_FLOWN, 25.0), (_CARRIED, 25.0), (_FLOWN, 60.0), (_CARRIED, 12.0))
_NEAR_COST = 14.0  # a layout that costs less than this more than the best is not ruled out
_WORST_SIGMA_M, _WORST_WANDER_M = 0.75, 0.55
_BLOCKS = 6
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


def _problem(flight: Flight, settings: Settings, tape: Tape) -> tuple[Problem, list[str]]:
    """And every anchor that is heard at all."""
    heard = sorted(set(() if (ids := flight.streams["ranges"].anchor_ids) is None else ids))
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


def _noise_of(problem: Problem, noise: Noise, unknowns: Array) -> Noise:
    """What the fit leaves over is less than the error, as the fit has taken some of it up."""
    misfits_m = problem.ranging(noise).misfit(unknowns[problem.ranging(noise).columns])[:, 0]
    white_m = [1.8 * np.median(np.abs(misfits_m[problem.ranges.anchor == i])) for i in range(len(problem.names))]
    wander_m = 1.5 * np.sqrt((unknowns[problem.knots[:, WANDER:]] ** 2).mean(axis=0))
    law = problem.drag_law(noise)
    # Over two seconds, as a misfit that lasts counts for more.
    misfits = law.misfit(unknowns[law.columns])
    slow = misfits[: len(misfits) // 7 * 7].reshape(-1, 7, 2).mean(axis=1) if len(misfits) > 20 else np.ones(1)
    drag = float(np.sqrt(2.1 * (slow**2).mean()))
    sizes = max(1.3 * drag, 0.04), np.maximum(white_m, 0.02), np.maximum(wander_m, 0.03)
    return Noise(*sizes, problem.velocity_m_s(unknowns))


def _held(columns: Array, unknowns: Array, sigma: float) -> Factor:
    at = unknowns[columns]
    return Factor(columns, lambda u: u - at, sigma)


def _beginnings(problem: Problem, noise: Noise) -> Iterator[Array]:
    """Flown or carried, from much of the flight or from little; the first time also from the anchors that are given."""
    ranges, unknowns = problem.ranges, problem.first_unknowns()
    reach_m = max(ranges.range_m[ranges.anchor == i].std() for i in range(len(problem.names)))
    unknowns[problem.at(P)] = problem.settings["initial.position"]
    tether = _held(problem.at(P), unknowns, 5.0 * reach_m + 1.0)  # else the path drifts far out of the room
    for drag, first_s in _BEGINNINGS:
        reckoned = solve([*problem.motion(noise._replace(drag=drag)), tether], unknowns, 4)[0]
        found_m = guesses.from_windows(problem, reckoned, first_s)
        given_m = guesses.from_settings(problem, found_m) if (drag, first_s) == _BEGINNINGS[0] else None
        for anchors_m in [found_m] if given_m is None else [given_m, found_m]:
            guess = reckoned.copy()
            guess[problem.anchors] = anchors_m
            # The path comes to the anchors first, and with room to spare, so that a poor guess is no outlier.
            for width, anchors_sigma_m in ((4.0, 0.05), (1.5, 1.0)):
                wide = problem.factors(Noise(drag, width * noise.white_m, width * noise.wander_m))
                guess = solve([*wide, _held(problem.anchors, guess, anchors_sigma_m)], guess, 8, 1.0)[0]
            yield guess


def _first_fit(problem: Problem) -> tuple[Array, Noise]:
    """The best, once two beginnings have led to the same."""
    count, fits = len(problem.names), []
    noise = Noise(_CARRIED, np.full(count, 0.1), np.full(count, 0.15))
    for unknowns in _beginnings(problem, noise):
        fits.append(solve(problem.factors(noise), unknowns, 10, 1.0))
        fits.sort(key=lambda fit: fit[1])
        if len(fits) > 2 and fits[1][1] < fits[0][1] + 5.0:
            break
    return fits[0][0], noise


def _minima(problem: Problem, noise: Noise, unknowns: Array) -> list[tuple[Array, float]]:
    """The best layout first, then what its mirror images lead to."""
    factors = problem.factors(noise)
    minima = [solve(factors, unknowns)]
    for _ in range(3):
        best, cost = minima[0]
        minima = sorted(
            [minima[0], *(solve(factors, u, 10) for u in guesses.mirrored(problem, best))], key=lambda m: m[1]
        )
        if minima[0][1] > cost - 2.0:
            break
    return minima


def _sigmas(problem: Problem, noise: Noise, unknowns: Array, columns: Array) -> Array:
    """The fit's own, and the scatter of fits that each lack a stretch of the ranges, which shows what no model does."""
    information, gradient = normal_equations(problem.factors(noise), unknowns)
    picks = np.zeros((problem.size, len(columns)))
    picks[columns, np.arange(len(columns))] = 1.0
    variances, shifts = factorised(information).solve(picks)[columns].diagonal(), []
    # The first seconds tie the frame to the take-off pose, so they always stay.
    for block in np.array_split(np.flatnonzero(problem.ranges.t_s > problem.moved_s + 8.0), _BLOCKS):
        if not len(block):
            return np.full(len(columns), np.inf)
        lost, pull = normal_equations([problem.ranging(noise, block)], unknowns)
        shifts.append(factorised(information - lost).solve(gradient - pull)[columns])
    return np.sqrt(np.abs(variances) + (_BLOCKS - 1) * np.var(shifts, axis=0))


def _hidden_m(sight_m: Array, name: str, tape: Tape) -> Array:
    """An antenna's delay changes with direction. No fit shows that, as it looks just like an anchor elsewhere."""
    along_m = np.abs(sight_m) / np.linalg.norm(sight_m) * (0.08 if tape.distances_m else 0.2)
    hidden_m = np.hypot(along_m, np.linalg.norm(sight_m) * np.array([0.03, 0.03, 0.06]))
    return hidden_m * [1.0, 1.0, name not in tape.heights_m]


def survey(flight: Flight, settings: Settings, tape: Tape = Tape()) -> Survey:  # noqa: B008 - frozen
    frame = {
        "initial.position": settings["initial.position"] or (0.0,) * 3,
        "initial.yaw": settings["initial.yaw"] or 0.0,
    }
    # The floor is known only in the frame of a given start.
    settings = Settings(settings, frame, {} if settings["initial.position"] else {"volume.enabled": False})
    problem, heard = _problem(flight, settings, tape)
    unknowns, noise = _first_fit(problem)
    for _ in range(3):
        noise = _noise_of(problem, noise, unknowns)
        unknowns = solve(problem.factors(noise), unknowns, 10)[0]
    (unknowns, cost), *others = _minima(problem, noise, unknowns)
    sigmas = _sigmas(problem, noise, unknowns, np.append(problem.offsets, problem.anchors))
    anchors_m, sigmas_m = unknowns[problem.anchors], sigmas[len(problem.offsets) :].reshape(-1, 3)

    refusals = {name: f"it gave fewer than {LEAST_RANGES} usable ranges" for name in heard if name not in problem.names}
    for i, name in enumerate(problem.names):
        apart_m = [other[problem.anchors[i]] - anchors_m[i] for other, more in others if more < cost + _NEAR_COST]
        furthest_m = max(apart_m, key=np.linalg.norm, default=np.zeros(3))
        sigmas_m[i] = np.maximum(sigmas_m[i], 0.5 * np.abs(furthest_m))
        sigmas_m[i] = np.hypot(sigmas_m[i], _hidden_m(anchors_m[i] - unknowns[problem.at(P)].mean(axis=0), name, tape))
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
        unknowns[problem.offsets],
        sigmas[: len(problem.offsets)],
        unknowns[problem.at(P)],
    )
