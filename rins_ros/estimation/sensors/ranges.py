"""Ranges to anchors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import ATT, POS, VEL, Model, Work
from rins_ros.estimation.filter.update import Noise, Outcome, fuse
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import EYE, Array, Mat3, Vec3, cross, mat, norm, outer, put, trace, vec
from rins_ros.estimation.observability.constraints import constrain_jacobian
from rins_ros.estimation.sensors.sensor import Observation, Reading, Sensor, checked, ignored
from rins_ros.settings import Settings

MOST_SLOTS = 8
# Chances, from one range to the next, that a line of sight becomes or stays blocked.
BECOMES_BLOCKED, STAYS_BLOCKED = 0.03, 0.7
_MEDIAN_STEP = 0.954  # the median difference of two draws, in sigmas
_CHANCE_PERSISTENCE = 0.15  # twice what white innovations show by chance


@kernel
def range_model(state: Array, rotation: Mat3, seen: Observation, model: Model) -> tuple[float, Array]:
    """The distance from where the antenna was to an anchor, plus that anchor's bias."""
    offset, bias_at = vec(model.core.tag_offset_m), model.at.range_bias + seen.slot
    lever = offset - seen.age_s * (vec(state, VEL) + cross(seen.rate, offset))
    sight = vec(state, POS) + rotation @ lever - seen.reference
    direction = 1.0 / max(norm(sight), 1e-9) * sight
    direction_body = rotation.T @ direction
    h = np.zeros(len(state))
    put(h, POS, direction)
    put(h, VEL, -seen.age_s * direction_body)
    put(h, ATT, cross(lever, direction_body))
    h[bias_at] = 1.0
    return norm(sight) + state[bias_at], h


@kernel
def range_curvature_m2(covariance: Mat3, direction: Vec3, distance_m: float) -> float:
    """`½ tr((H₂P)²)`: the variance that linearising a range leaves out."""
    bent = (EYE - outer(direction, direction)) @ covariance
    return 0.5 * trace(bent @ bent) / max(distance_m, 0.1) ** 2


@kernel
def _learn(work: Work, slot: int, outcome: Outcome, sigma_m: float, model: Model) -> None:
    """What an anchor's innovations say about it. Both noise and bias are only ever raised above the settings."""
    memory, at = work.memory, model.at
    last, memory[at.last_innovation + slot] = memory[at.last_innovation + slot], outcome.innovation
    memory[at.blocked + slot] = 1.0 - outcome.good_probability
    # Differences are blind to the filter's own error, and their median to outliers.
    nudge = 0.01 if abs(outcome.innovation - last) > _MEDIAN_STEP * sigma_m else -0.01
    memory[at.log_noise + slot] = min(max(memory[at.log_noise + slot] + nudge, 0.0), 1.5)
    # Innovations that keep their sign mean a bias that moves faster than modelled.
    product = min(max(outcome.innovation / outcome.sigma, -3.0), 3.0) * min(max(last / outcome.sigma, -3.0), 3.0)
    memory[at.persistence + slot] += 0.01 * (product - memory[at.persistence + slot])
    excess = max(memory[at.persistence + slot] - _CHANCE_PERSISTENCE, 0.0)
    work.covariance[at.range_bias + slot, at.range_bias + slot] += 0.15 * sigma_m**2 * excess


@kernel
def fuse_range(work: Work, seen: Observation, model: Model) -> Outcome:
    at, slot = model.at, seen.slot
    distance, h = range_model(work.state, mat(work.rotation), seen, model)
    residual = seen.value.x - distance
    if distance - work.state[at.range_bias + slot] < 0.1:  # on top of the anchor a range has no direction
        return ignored(residual)
    sigma_m = math.sqrt(seen.variance) * math.exp(work.memory[at.log_noise + slot])
    noise = Noise(sigma_m**2, 0.0, 0.0, 0.0)
    if model.core.robust:
        curvature = 0.0 if seen.curved else range_curvature_m2(mat(work.covariance, POS, POS), vec(h, POS), distance)
        blocked = BECOMES_BLOCKED + (STAYS_BLOCKED - BECOMES_BLOCKED) * work.memory[at.blocked + slot]
        noise = Noise(sigma_m**2 + curvature, blocked, 0.02, 2.0**2)
    constrain_jacobian(h, seen.nulls)
    outcome = fuse(work, h, residual, noise)
    if model.core.robust:
        _learn(work, slot, outcome, sigma_m, model)
    return outcome


class Radio(Sensor):
    name, title = "range", "radio"
    fuse = fuse_range

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._anchors = {
            name: (
                position,
                settings.get(f"range.biases.{name}") or 0.0,
                (settings.get(f"range.sigmas.{name}") or settings["range.sigma"]) ** 2,
            )
            for name, position in settings.anchors.items()
        }
        self.slots = min(max(len(self._anchors), 1), MOST_SLOTS)

    def declare(self) -> Declaration:
        settings = self.settings
        sigma_m, time_s = max(settings["range.bias_ratio"] * settings["range.sigma"], 1e-6), settings["range.bias_time"]
        estimated = settings["range.bias_ratio"] > 0.0 or settings["filter.robust"]
        walk = sigma_m * math.sqrt(2.0 / time_s)
        bias = Block("range_bias", self.slots, sigma_m, walk, 0.0, 1.0 / time_s, estimated, per_source=True)
        memory = [Memory(name, self.slots) for name in ("blocked", "last_innovation", "log_noise", "persistence")]
        return Declaration([bias], memory)

    def read(self, stamp_ns: int, values: Sequence[float], source: str) -> Reading:
        if source not in self._anchors:
            raise Rejected("unknown_anchor")
        position, bias_m, variance = self._anchors[source]
        range_m = checked(values[0], 1e-6, self.settings["range.max"], single=True) - bias_m
        return Reading(stamp_ns, self.name, source, variance, (range_m, 0.0, 0.0), position)
