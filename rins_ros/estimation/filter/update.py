"""The Kalman update for one scalar, with outliers, and the walls of the volume."""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.filter.signatures import Update, weigh
from rins_ros.estimation.filter.state import Work
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_outer, add_scaled, combine, dot
from rins_ros.estimation.maths.scratch import copied
from rins_ros.estimation.maths.vectors import Array


class Noise(NamedTuple):
    """A measurement's error: Gaussian, or too long by NLOS, or wild."""

    variance: float
    nlos_probability: float
    wild_probability: float
    wild_variance: float


class Outcome(NamedTuple):
    """What became of one measurement."""

    innovation: float
    sigma: float
    good_probability: float
    log_likelihood: float


class Wall(NamedTuple):
    """What a pair of bounds is worth."""

    softness_variance: float
    escape: float  # how likely outside is, against inside
    doubt: float  # at 1 they move the mean, and narrow nothing


# A signal that goes through or around an obstacle arrives about this much late.
NLOS_MEAN_M, NLOS_VARIANCE_M2 = 0.6, 0.4**2


@kernel
def _density(probability: float, residual: float, variance: float) -> float:
    return probability * math.exp(-0.5 * residual * residual / variance) / math.sqrt(variance)


@kernel
def _take(work: Work, h: Array, spread: Array, residual: float, noise: Noise) -> tuple[Outcome, Update]:
    """Update the covariance and the pending correction in place.

    The posterior under the noise's three parts is matched in mean and covariance, so a doubtful
    measurement counts in part and there is no hard gate.
    """
    innovation = residual - dot(work.correction, h)
    prior = max(dot(spread, h), 0.0)
    variance = prior + noise.variance
    pull, information, good_probability = innovation / variance, 1.0 / variance, 1.0
    log_likelihood = -0.5 * (innovation * pull + math.log(variance))

    if noise.wild_probability > 0.0:
        long_variance, wild_variance = variance + NLOS_VARIANCE_M2, variance + noise.wild_variance
        good = _density(1.0 - noise.nlos_probability - noise.wild_probability, innovation, variance)
        long = _density(noise.nlos_probability, innovation - NLOS_MEAN_M, long_variance)
        wild = _density(noise.wild_probability, innovation, wild_variance)
        total = good + long + wild + 1e-9  # what fits no part has no effect at all
        long_pull, wild_pull = (innovation - NLOS_MEAN_M) / long_variance, innovation / wild_variance
        square = (good * pull**2 + long * long_pull**2 + wild * wild_pull**2) / total
        pull = (good * pull + long * long_pull + wild * wild_pull) / total
        information = (good / variance + long / long_variance + wild / wild_variance) / total
        information -= square - pull**2
        good_probability, log_likelihood = good / total, math.log(total)

    add_outer(work.covariance, -information, spread, spread)
    add_scaled(work.correction, pull, spread)
    information = max(information, 0.0)  # a doubtful reading may have widened the covariance
    for i in range(len(work.expected)):
        work.expected[i] += information * spread[i] ** 2
    outcome = Outcome(innovation, math.sqrt(variance), good_probability, log_likelihood)
    return outcome, Update(innovation, variance, pull, information)


@kernel
def wild_ratio(work: Work, h: Array, residual: float, noise: Noise) -> float:
    """The likelihood ratio of a wild measurement to a good one."""
    innovation = residual - dot(work.correction, h)
    variance = max(dot(combine(h, work.covariance), h), 0.0) + noise.variance
    return _density(1.0, innovation, variance + noise.wild_variance) / (_density(1.0, innovation, variance) + 1e-9)


@kernel
def wilder(noise: Noise, odds: float) -> Noise:
    """The same noise, wild at these odds if that is more often."""
    probability = max(odds / (1.0 + odds), noise.wild_probability)
    return Noise(noise.variance, noise.nlos_probability, probability, noise.wild_variance)


@kernel
def fuse(work: Work, h: Array, residual: float, noise: Noise) -> Outcome:
    return fuse_along(work, h, residual, noise, work.covariance[:0])


@kernel
def fuse_along(work: Work, h: Array, residual: float, noise: Noise, allowed: Array) -> Outcome:
    """If `allowed` has rows, only those orthonormal directions are corrected, and the covariance accounts for that."""
    spread = combine(h, work.covariance)
    outcome, update = _take(work, h, spread, residual, noise)
    if len(allowed):
        spared = copied(spread)
        for row in range(len(allowed)):
            add_scaled(spared, -dot(spared, allowed[row]), allowed[row])
        add_outer(work.covariance, update.information, spared, spared)
        add_scaled(work.correction, -update.pull, spared)
        add_scaled(spread, -1.0, spared)
    weigh(work.signatures, h, spread, update)
    return outcome


@kernel
def fuse_partly(work: Work, h: Array, residual: float, noise: Noise, index: int, share: float) -> Outcome:
    """One entry takes only `share` of its correction."""
    spread, before = combine(h, work.covariance), moments(work, index)
    outcome, update = _take(work, h, spread, residual, noise)
    consider(work, index, before, share)
    if index < len(spread):
        spread[index] *= share
    weigh(work.signatures, h, spread, update)
    return outcome


@kernel
def moments(work: Work, index: int) -> tuple[float, float]:
    """One entry's pending correction and variance."""
    return (work.correction[index], work.covariance[index, index]) if index < len(work.correction) else (0.0, 0.0)


@kernel
def consider(work: Work, index: int, before: tuple[float, float], share: float) -> None:
    """Make the last update Schmidt's, in part: the entry keeps only `share` of its change from the `moments` before."""
    if index < len(work.correction):
        work.correction[index] += (1.0 - share) * (before[0] - work.correction[index])
        work.covariance[index, index] += (1.0 - share) ** 2 * max(before[1] - work.covariance[index, index], 0.0)


@kernel
def significant(speed: float, variance: float) -> float:
    """The speed by which a parameter acts, or zero within two sigmas of that.

    A filter that took its velocity error for motion would learn drag, a delay or a scale while hovering.
    """
    return speed if speed * speed > 4.0 * variance else 0.0


@kernel
def reopen(work: Work, index: int, variance: float) -> None:
    """Make one entry less certain, if it is estimated."""
    if index < len(work.correction):
        work.covariance[index, index] += variance
        work.opened[index] += variance


@kernel
def truncated_normal(low: float, high: float) -> tuple[float, float, float]:
    """Mass, mean and variance of the standard normal between two bounds."""
    side = 1.0
    if low + high < 0.0:  # erfc keeps its precision only in the upper tail
        low, high, side = -high, -low, -1.0
    if low > 30.0:
        return 1e-200, side * low, 1.0 / low**2
    mass = max(0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0))), 1e-200)
    at_low = math.exp(-0.5 * low * low) / math.sqrt(2.0 * math.pi) / mass
    at_high = math.exp(-0.5 * high * high) / math.sqrt(2.0 * math.pi) / mass
    mean = at_low - at_high
    return mass, side * mean, min(max(1.0 + low * at_low - high * at_high - mean * mean, 1e-9), 1.0)


@kernel
def truncate(covariance: Array, correction: Array, index: int, low: float, high: float, wall: Wall) -> float:
    """Condition on `low < error[index] < high`, in place, and return the likelihood.

    A Gaussian that lies far outside is left as it is.
    """
    spread = copied(covariance[index])
    sigma, centre = math.sqrt(spread[index] + wall.softness_variance), correction[index]
    mass, mean, variance = truncated_normal((low - centre) / sigma, (high - centre) / sigma)
    likelihood = wall.escape + (1.0 - wall.escape) * mass
    share = 1.0 - wall.escape / likelihood
    narrowed, moved = share * (variance - 1.0 + (1.0 - share) * mean**2), (share * mean) ** 2
    add_scaled(correction, share * mean / sigma, spread)
    add_outer(covariance, (narrowed + wall.doubt * (moved - narrowed)) / sigma**2, spread, spread)
    return likelihood
