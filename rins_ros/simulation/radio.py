"""Simulated ranges, with the errors that real radios have."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream, joined
from rins_ros.settings import Settings
from rins_ros.simulation.setup import Setup, motion_of, stream_at, times_s

_WAVES = 12
_LIVE_SIGMA_M, _LIVE_WANDER_M, _LIVE_OFFSET_M = 0.04, 0.1, 0.1  # RMS: white, by place, and common to all anchors
_LIVE_OUTLIERS, _LIVE_LOST = 0.005, 0.02  # shares of the ranges


class _Wander:
    """A smooth random function of place and heading, with an RMS of one: the same pose gives the same error."""

    def __init__(self, links: int, rng: np.random.Generator) -> None:
        self._waves = rng.normal(size=(links, _WAVES, 5)) * 1.5
        self._shifts = rng.uniform(0.0, math.tau, (links, _WAVES))

    def __call__(self, antenna_m: Array, rotation: Array) -> Array:
        phases = np.einsum("ni,lwi->nlw", np.column_stack([antenna_m, rotation[:, :2, 0]]), self._waves)
        return np.asarray(np.sin(phases + self._shifts).sum(axis=2) * math.sqrt(2.0 / _WAVES))


class LiveRadio:
    """One round at a time, for a vehicle that another program flies. It has the biases that `settings` take off."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self._rng, self._anchors = np.random.default_rng(seed), settings.anchors
        self._tags = settings.tags or {"": settings["tag.offset"]}
        self._wanders = {tag: _Wander(len(self._anchors), self._rng) for tag in self._tags}
        own_m = np.array([settings.get(f"range.biases.{name}") or 0.0 for name in self._anchors])
        unknown_m = _LIVE_OFFSET_M * self._rng.normal()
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
            ranges_m += _LIVE_WANDER_M * self._wanders[tag](antenna_m[None], rotation[None])[0]
            ranges_m += _LIVE_SIGMA_M * rng.normal(size=links)
            ranges_m += (rng.random(links) < _LIVE_OUTLIERS) * rng.uniform(0.5, 5.0, links)
            for name, range_m, draw in zip(self._anchors, ranges_m.tolist(), rng.random(links), strict=True):
                if draw >= _LIVE_LOST:
                    yield tag, name, range_m


def _of_tag(setup: Setup, offset_m: tuple[float, float, float], rng: np.random.Generator) -> Stream:
    hardware = setup.hardware
    t_s, motion = times_s(setup.duration_s, hardware.range_hz), motion_of(setup, hardware.range_hz)
    antenna = motion.position_m + motion.rotation @ np.array(offset_m)
    sights = np.array(list(setup.anchors.values())) - antenna[:, None]
    distances = np.linalg.norm(sights, axis=2)
    shape, links = distances.shape, len(setup.anchors)
    ranges = distances + rng.normal(size=shape) * hardware.range_sigma_m
    cycles = t_s[:, None] / rng.uniform(40.0, 120.0, links) + rng.random(links)
    ranges += math.sqrt(2.0) * hardware.range_bias_m * np.sin(2.0 * np.pi * cycles)
    ranges += (rng.random(shape) < hardware.outlier_share) * rng.uniform(0.5, 5.0, shape)
    ranges += hardware.range_offset_m + hardware.range_constant_m * rng.normal(size=links)
    if hardware.range_wander_m:
        ranges += hardware.range_wander_m * _Wander(links, rng)(antenna, motion.rotation)
    in_body = sights @ motion.rotation
    azimuths, (first, last) = np.arctan2(in_body[..., 1], in_body[..., 0]), hardware.shadow_rad
    ranges += ((first < azimuths) & (azimuths < last) & (rng.random(shape) < 0.7)) * rng.uniform(0.2, 1.0, shape)

    taken_s = np.repeat(t_s, links)
    ids = np.tile(np.array(list(setup.anchors), dtype=object), len(t_s))
    heard = ((taken_s < setup.blackout_s[0]) | (taken_s >= setup.blackout_s[1])) & (
        distances.ravel() < hardware.range_reach_m
    )
    return stream_at(taken_s + hardware.range_delay_s, ranges.reshape(-1, 1), ids)[heard]


def ranges_of(setup: Setup, rng: np.random.Generator) -> Stream:
    if not setup.hardware.tags_m:
        return _of_tag(setup, setup.hardware.tag_offset_m, rng)
    parts = [(name, _of_tag(setup, at, rng)) for name, at in setup.hardware.tags_m.items()]
    return joined([replace(part, tag_ids=np.full(len(part), name, dtype=object)) for name, part in parts])
