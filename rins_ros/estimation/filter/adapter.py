"""The one way in which noise is learned: from innovations, which are white if the model is right.

An error that lasts shows in their sum, and white noise in their differences. All hypotheses share what
is learned, so none can gain on the others by taking its noise to be larger.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.filter.blocks import Memory
from rins_ros.estimation.filter.state import Bank, Model
from rins_ros.estimation.filter.update import Outcome
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import Array, Vec3, put, vec

# A window: when it was last added to, for how long it has been, the sum's variance, and the sum.
_LAST_S, _AGE_S, _VARIANCE, _SUM, WINDOW_SIZE = 0, 1, 2, 3, 6
_LAST, _COUNT, PAIR_SIZE = 0, 1, 2  # what white noise is learned from
_MOST_SIGMAS, _MOST_NIS = 3.0, 8.0  # so that no outlier teaches much
_HASTE_S = 3.0  # for how long the expected noise counts; the gain is higher until then
_MEDIAN_DIFFERENCE = 0.954  # of two draws of unit Gaussian noise
_FIRST_READINGS = 10.0  # for how many the expected white noise counts
_LEAST_WHITE_GAIN = 0.015  # it follows a change within some seventy readings


class Span(NamedTuple):
    """Of a noise. The bounds keep the filter from getting used to a fault."""

    least: float
    expected: float
    most: float


def adapted(name: str, start: float, slots: int = 0, white: bool = False, lasting: bool = False) -> list[Memory]:
    """A noise's sigma, and beside it `<name>_window`; one for each slot, if it has slots."""
    count, width = max(slots, 1), PAIR_SIZE if white else WINDOW_SIZE
    return [
        Memory(name, count, start, per_source=int(slots > 0), lasting=lasting, shared=True),
        Memory(f"{name}_window", count * width, per_source=width * (slots > 0)),
    ]


@kernel
def clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def normalised(outcome: Outcome) -> float:
    return clipped(outcome.innovation / outcome.sigma, -_MOST_SIGMAS, _MOST_SIGMAS)


@kernel
def window_nis(memory: Array, window_at: int) -> float:
    """The NIS of the window's sum: 1 on average for white innovations, and more if they keep their sign."""
    total = vec(memory, window_at + _SUM)
    return float(total @ total / (memory[window_at + _VARIANCE] + 1e-12))


@kernel
def adapt(memory: Array, at: int, window_at: int, value: Vec3, variance: float, span: Span, model: Model) -> None:
    """Add up to three innovations, with their variances' sum, and move the sigma `memory[at]` towards a NIS of 1."""
    tuning, now_s = model.tuning, memory[model.at.clock_s]
    dt_s = min(now_s - memory[window_at + _LAST_S], tuning.window_s)
    keep = math.exp(-dt_s / tuning.window_s)
    memory[window_at + _LAST_S] = now_s
    memory[window_at + _AGE_S] += dt_s
    memory[window_at + _VARIANCE] = keep * keep * memory[window_at + _VARIANCE] + variance
    put(memory, window_at + _SUM, keep * vec(memory, window_at + _SUM) + value)
    gain = tuning.gain_per_s * (1.0 + tuning.haste / (1.0 + memory[window_at + _AGE_S] / _HASTE_S))
    excess = min(window_nis(memory, window_at), _MOST_NIS) - 1.0
    rate = gain * excess - tuning.leak_per_s * math.log(memory[at] / span.expected)
    memory[at] = clipped(memory[at] * math.exp(dt_s * rate), span.least, max(span.most, span.least))


@kernel
def adapt_white(memory: Array, at: int, window_at: int, outcome: Outcome, span: Span) -> None:
    """Move the sigma to the median of the differences, which is blind to the filter's own error and to outliers.

    Each is from the last reading's residual, as its correction would count as noise.
    """
    is_large = abs(outcome.innovation - memory[window_at + _LAST]) > _MEDIAN_DIFFERENCE * memory[at]
    corrected = outcome.good_probability * (1.0 - (memory[at] / outcome.sigma) ** 2)
    memory[window_at + _LAST] = (1.0 - corrected) * outcome.innovation
    memory[window_at + _COUNT] += 1.0
    gain = max(1.0 / (memory[window_at + _COUNT] + _FIRST_READINGS), _LEAST_WHITE_GAIN)
    memory[at] = clipped(memory[at] * math.exp(gain if is_large else -gain), span.least, max(span.most, span.least))


@kernel
def share(bank: Bank, model: Model) -> None:
    """Give every hypothesis the mean of their sigmas, in place.

    They count by their evidence alone, or a wrong leader would teach noise that hides an unlikely truth.
    """
    count, heaviest, total = len(bank.log_weights), -math.inf, 0.0
    if count == 1:
        return
    for i in range(count):
        heaviest = max(heaviest, bank.log_weights[i] - bank.memories[i, model.at.log_prior])
    mean = zeros(int(model.shared_size))
    for i in range(count):
        weight = math.exp(bank.log_weights[i] - bank.memories[i, model.at.log_prior] - heaviest)
        add_scaled(mean, weight, bank.memories[i, : len(mean)])
        total += weight
    for i in range(count):
        for k in range(len(mean)):
            bank.memories[i, k] = mean[k] / total
