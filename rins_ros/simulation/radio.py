"""Simulated ranges, with the errors that real radios have."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rins_ros.flights.flight import Stream, joined
from rins_ros.simulation.setup import Setup, motion_of, stream_at, times_s
from rins_ros.simulation.wander import Wander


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
        ranges += hardware.range_wander_m * Wander(links, rng)(antenna, motion.rotation)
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
