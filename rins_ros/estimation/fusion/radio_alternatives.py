"""The alternatives to what is assumed of the radio: its anchors' places and delays, and the age of its ranges."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GRAVITY, POS, VEL, Bank
from rins_ros.estimation.fusion.assumptions import Scene, copies, is_moving, turned
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import Array, mat
from rins_ros.estimation.sensors.surveys import SIGNS, Survey

_LARGE_DELAY_S, _LEAST_DELAY_SIGMA_S = 0.3, 0.05  # as from a buffering driver; a tighter prior rules that out
_SMOOTHINGS_S, _SMOOTHING_SIGMA_S = (0.25, 0.5, 0.75), 0.07  # a shorter filter leaves the ranges rough
_UNEVEN_M = 0.3  # by which the antenna delays of uncalibrated anchors differ
_SWAP_M, _MOST_SWAPS = 0.7, 6  # anchors whose distances differ by more are told apart at the start


def may_have_uneven_links(bank: Bank, scene: Scene) -> bool:
    """One link's bias is the antenna delay."""
    return scene.layout.at.range_bias < scene.layout.size and scene.layout.model.range.slots > 1


def with_uneven_links(bank: Bank, scene: Scene) -> Bank:
    bank, links = copies(bank, scene), np.arange(scene.layout.size)[scene.layout.spans["range_bias"]]
    bank.covariances[:, links, links] += _UNEVEN_M**2
    return bank


def _delayed(bank: Bank, layout: Layout, more_s: Sequence[float], sigma_s: float, accel_m_s2: Array) -> Bank:
    """The leader with later ranges. They have shown where the vehicle was, and so it is further on."""
    bank, size = hypotheses.select(bank, [0] * len(more_s)), bank.covariances.shape[1]
    later = np.zeros(bank.states.shape[1])
    later[POS:VEL], later[VEL:ATT] = bank.rotations[0] @ bank.states[0, VEL:ATT], accel_m_s2
    later[layout.at.range_delay] = 1.0
    bank.states[:] += np.outer(more_s, later)
    bank.covariances[:] += sigma_s**2 * np.outer(later[:size], later[:size])
    return bank


def may_lag(bank: Bank, scene: Scene) -> bool:
    """On a steady curve a delay looks like an error in heading, so a large one must be caught as the curve begins."""
    is_open = scene.layout.model.range.delay_sigma_s >= _LEAST_DELAY_SIGMA_S and not scene.is_smoothed
    return is_open and is_moving(bank, scene)


def with_large_delays(bank: Bank, scene: Scene) -> Bank:
    return _delayed(bank, scene.layout, (_LARGE_DELAY_S, -_LARGE_DELAY_S), 0.0, np.zeros(3))


def has_other_smoothing(bank: Bank, scene: Scene) -> bool:
    """The ranges are smoothed and the leader takes them for raw, or the other way round."""
    layout = scene.layout
    differs = scene.is_smoothed != bool(bank.memories[0, layout.at.range_is_smoothed])
    return differs and layout.at.range_delay < layout.size and not scene.step.resting


def with_other_smoothing(bank: Bank, scene: Scene) -> Bank:
    layout = scene.layout
    more_s = np.subtract(_SMOOTHINGS_S if scene.is_smoothed else [0.0], bank.states[0, layout.at.range_delay])
    accel_m_s2 = bank.memories[0, layout.spans["range_force"]] - GRAVITY * bank.rotations[0, 2]
    bank = _delayed(bank, layout, more_s.tolist(), _SMOOTHING_SIGMA_S, accel_m_s2)
    bank.memories[:, layout.at.range_is_smoothed] = scene.is_smoothed
    return bank


def can_test_survey(bank: Bank, scene: Scene) -> bool:
    return scene.geometry.rank >= 3 and is_moving(bank, scene)


def on_other_surveys(bank: Bank, scene: Scene) -> Bank:
    at, position_m, parts = scene.layout.at, bank.states[0, POS:VEL], []
    antenna_m = position_m + bank.rotations[0] @ scene.layout.model.core.tag_offset_m
    for survey, signs in SIGNS.items():
        # Whoever measured y the wrong way may have measured the heading either way.
        turns_rad = [k * 0.5 * math.pi - 2.0 * yaw_of(mat(bank.rotations[0])) for k in range(4)]
        part = turned(bank, scene.layout, turns_rad) if signs[1] < 0.0 else hypotheses.select(bank, [0])
        part.covariances[:, POS:VEL] *= np.array(signs)[:, None]
        part.covariances[:, :, POS:VEL] *= signs
        part.memories[:, at.survey] = survey
        part.memories[:, scene.layout.spans["survey_signs"]] = signs
        part.memories[:, scene.layout.spans["survey_mirror_m"]] = antenna_m
        parts.append(part)
    apart_m = {
        (a, b): abs(math.dist(antenna_m, a) - math.dist(antenna_m, b))
        for a, b in itertools.combinations(scene.anchors_m.values(), 2)
    }
    for a, b in sorted((pair for pair in apart_m if apart_m[pair] < _SWAP_M), key=apart_m.__getitem__)[:_MOST_SWAPS]:
        part = hypotheses.widened(hypotheses.select(bank, [0]), {POS: apart_m[a, b]})
        part.memories[0, at.survey], part.memories[0, scene.layout.spans["survey_swapped_m"]] = Survey.SWAPPED, (*a, *b)
        parts.append(part)
    return hypotheses.joined(parts)
