"""Learning the size of an error from innovations, which are white if the model is right."""

from __future__ import annotations

from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array

_MEDIAN_STEP = 0.954  # the median difference of two draws, in sigmas


@kernel
def clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def persistence(memory: Array, at: int, sigmas: float, keep: float) -> float:
    """The square of recent innovations' fading sum: 1 on average if they are white, and more if they keep their sign.

    `keep` is the share of the sum that is left from one innovation to the next.
    """
    memory[at] = keep * memory[at] + (1.0 - keep * keep) ** 0.5 * sigmas
    return memory[at] ** 2


@kernel
def towards_jitter(difference: float, sigma: float) -> float:
    """+1 if successive innovations differ by more than noise of `sigma` mostly does, else −1.

    Differences are blind to the filter's own error, and their median to outliers.
    """
    return 1.0 if abs(difference) > _MEDIAN_STEP * sigma else -1.0
