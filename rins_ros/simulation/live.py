"""Simulated ranges for a vehicle that another program flies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rins_ros.settings import Settings
from rins_ros.simulation.wander import Wander

if TYPE_CHECKING:  # `sitl_radio` does without Numba
    from rins_ros.estimation.maths.vectors import Array

_SIGMA_M, _WANDER_M, _OFFSET_M = 0.04, 0.1, 0.1  # RMS: white, by place, and common to all anchors
_OUTLIERS, _LOST = 0.005, 0.02  # shares of the ranges


class LiveRadio:
    """One round at a time. It has the biases that `settings` take off."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self._rng, self._anchors = np.random.default_rng(seed), settings.anchors
        self._tags = settings.tags or {"": settings["tag.offset"]}
        self._wanders = {tag: Wander(len(self._anchors), self._rng) for tag in self._tags}
        own_m = np.array([settings.get(f"range.biases.{name}") or 0.0 for name in self._anchors])
        unknown_m = _OFFSET_M * self._rng.normal()
        self._biases_m = {
            tag: own_m + unknown_m + (settings.get(f"range.offsets.{tag}") or settings["range.offset"])
            for tag in self._tags
        }

    def round(self, position_m: Array, rotation: Array) -> Iterator[tuple[str, str, float]]:
        """Each range, after its tag's id and its anchor's."""
        rng, links = self._rng, len(self._anchors)
        for tag, offset_m in self._tags.items():
            antenna_m = position_m + rotation @ offset_m
            ranges_m = np.linalg.norm(np.array(list(self._anchors.values())) - antenna_m, axis=1) + self._biases_m[tag]
            ranges_m += _WANDER_M * self._wanders[tag](antenna_m[None], rotation[None])[0]
            ranges_m += _SIGMA_M * rng.normal(size=links)
            ranges_m += (rng.random(links) < _OUTLIERS) * rng.uniform(0.5, 5.0, links)
            for name, range_m, draw in zip(self._anchors, ranges_m.tolist(), rng.random(links), strict=True):
                if draw >= _LOST:
                    yield tag, name, range_m
