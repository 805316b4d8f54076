"""The part of a range's error that goes with the place."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # `sitl_radio` does without Numba
    from rins_ros.estimation.maths.vectors import Array

_WAVES = 12


class Wander:
    """A smooth random function of place and heading, with an RMS of one: the same pose gives the same error."""

    def __init__(self, links: int, rng: np.random.Generator) -> None:
        self._waves = rng.normal(size=(links, _WAVES, 5)) * 1.5
        self._shifts = rng.uniform(0.0, math.tau, (links, _WAVES))

    def __call__(self, antenna_m: Array, rotation: Array) -> Array:
        phases = np.einsum("ni,lwi->nlw", np.column_stack([antenna_m, rotation[:, :2, 0]]), self._waves)
        return np.asarray(np.sin(phases + self._shifts).sum(axis=2) * math.sqrt(2.0 / _WAVES))
