"""The layout that fits best and those that fit almost as well, with the sizes of the errors that they leave."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.surveying import guesses
from rins_ros.surveying.knots import WANDER, P
from rins_ros.surveying.problem import Noise, Problem
from rins_ros.surveying.solver import Factor, solve

_FLOWN, _CARRIED = 0.2, 2.0  # drag noise, in m/s²/√Hz
_BEGINNINGS = ((_FLOWN, 240.0), (_CARRIED, 240.0), (_FLOWN, 25.0), (_CARRIED, 25.0), (_FLOWN, 60.0), (_CARRIED, 12.0))
_ROUNDS = 6
_CLEAR_SIGMAS, _CLEAR_M = 2.5, (0.06, 0.1)  # the second bounds the sigma of a range with a line of sight


def _clear(problem: Problem, noise: Noise, unknowns: Array) -> Array:
    """Without a line of sight a range reads long, never short. So the short side tells how long a sound one reads."""
    ranging, steady = problem.ranging(noise, slice(None)), unknowns.copy()
    steady[problem.knots[:, WANDER:]] = 0.0
    errors_m, anchor = -ranging.misfit(steady[ranging.columns])[:, 0], problem.ranges.anchor
    judged = np.zeros(len(errors_m), dtype=bool)
    judged[noise.clear] = ~problem.path.resting[problem.span_of_range][noise.clear]
    samples_m = (errors_m[(anchor == i) & (judged | ~judged[anchor == i].any())] for i in range(len(problem.names)))
    low_m, middle_m = np.transpose([np.percentile(own, [16, 50]) for own in samples_m])
    return np.flatnonzero(errors_m < (middle_m + _CLEAR_SIGMAS * (middle_m - low_m).clip(*_CLEAR_M))[anchor])


def _noise_of(problem: Problem, noise: Noise, unknowns: Array) -> Noise:
    """What the fit leaves over is less than the error, as the fit has taken some of it up."""
    misfits_m = problem.ranging(noise).misfit(unknowns[problem.ranging(noise).columns])[:, 0]
    anchor, count = problem.ranges.anchor[noise.clear], len(problem.names)
    white_m = [1.8 * np.median(np.abs(misfits_m[anchor == i])) for i in range(count)]
    wander_m = 1.5 * np.sqrt((unknowns[problem.knots[:, WANDER:]].T.reshape(count, -1) ** 2).mean(axis=1))
    law = problem.drag_law(noise)
    # Over two seconds, as a misfit that lasts counts for more.
    misfits = law.misfit(unknowns[law.columns])
    slow = misfits[: len(misfits) // 7 * 7].reshape(-1, 7, 2).mean(axis=1) if len(misfits) > 20 else np.ones(1)
    drag = float(np.sqrt(2.1 * (slow**2).mean()))
    sizes = max(1.3 * drag, 0.04), np.maximum(white_m, 0.02), np.maximum(wander_m, 0.03)
    return Noise(*sizes, problem.velocity_m_s(unknowns), noise.clear, has_pattern=True)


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


def search(problem: Problem) -> tuple[list[tuple[Array, float]], Noise]:
    """Minima with their costs, the best first."""
    unknowns, noise = _first_fit(problem)
    for _ in range(_ROUNDS):
        noise = _noise_of(problem, noise._replace(clear=_clear(problem, noise, unknowns)), unknowns)
        unknowns = solve(problem.factors(noise), unknowns, 8)[0]
    return _minima(problem, noise, unknowns), noise
