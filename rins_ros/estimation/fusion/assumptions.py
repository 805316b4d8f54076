"""What the filter takes on trust, and what the tests of that share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GRAVITY, GYRO_BIAS, POS, VEL, Bank, Step
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.vectors import UP, Array, norm, vec
from rins_ros.estimation.observability.geometry import Geometry

_MOVING_M_S, _MOVING_M_S2 = 0.15, 0.4  # more than in a hover
_QUARTER_SIGMA_RAD = 0.45  # at which four headings cover the circle


class Assumption(IntEnum):
    NONE = 0
    MARK = 1  # the vehicle stands where it is said to
    GROUND = 2  # a still vehicle is not lifting off
    BAROMETER = 3  # it steps at take-off
    CALM = 4  # the wind does not change
    HEADING = 5  # the given one is right
    DELAY = 6  # the ranges are stamped about on time
    SURVEY = 7  # the anchors' frame is right-handed with z up, and their ids are right
    VOLUME = 8  # it stays within the walls
    DRAG = 9  # it is about that of open rotors
    SOUND = 10  # the IMU and the radio have no fault; `exclusion.py` spawns its alternatives
    SIGNS = 11  # the gyroscope's axes turn the right way
    LINKS = 12  # the anchors share one antenna delay
    RAW = 13  # the radio does not smooth its ranges, or goes on doing so


class Scene(NamedTuple):
    """What decides whether an assumption can be tested."""

    layout: Layout
    step: Step
    anchors_m: Mapping[str, Sequence[float]]  # that are heard
    geometry: Geometry
    has_field: bool  # a magnetometer is believed, and its field was given
    is_smoothed: bool  # the ranges scatter less than raw ones do


def copies(bank: Bank, scene: Scene) -> Bank:
    return hypotheses.select(bank, hypotheses.likely(bank, scene.layout))


def faces_as_the_leader(bank: Bank) -> Array:
    faces: Array = bank.rotations[:, :, 0] @ bank.rotations[0, :, 0] > math.cos(_QUARTER_SIGMA_RAD)
    return faces


def has_one_heading(bank: Bank, scene: Scene) -> bool:
    """Until then, an alternative could win by making up for a wrong heading."""
    return bool(faces_as_the_leader(bank)[hypotheses.likely(bank, scene.layout)].all())


def is_moving(bank: Bank, scene: Scene) -> bool:
    accel = scene.step.smooth_accel_m_s2 - GRAVITY * vec(bank.rotations[0, 2])
    # At a wrong heading the ranges hold the speed down, but not the acceleration.
    if scene.step.resting or (norm(vec(bank.states[0], VEL)) < _MOVING_M_S and norm(accel) < _MOVING_M_S2):
        return False
    return has_one_heading(bank, scene)


def turned(bank: Bank, layout: Layout, turns_rad: Sequence[float]) -> Bank:
    """The leader at other headings. The ranges pin its antenna, and the magnetic field turns along."""
    bank, at = hypotheses.select(bank, [0] * len(turns_rad)), layout.at
    rotation, yaw = bank.rotations[0].copy(), np.zeros(len(bank.states[0]))
    yaw[ATT:GYRO_BIAS], yaw[at.mag_offset] = rotation[2], 1.0
    yaw = yaw[: bank.covariances.shape[1]]
    for i, turn_rad in enumerate(turns_rad):
        bank.rotations[i] = np.array(exp(turn_rad * UP)) @ rotation
        bank.states[i, POS:VEL] += (rotation - bank.rotations[i]) @ layout.model.core.tag_offset_m
        bank.states[i, at.mag_offset] += turn_rad
        bank.memories[i, at.heading_error] += turn_rad
        bank.covariances[i] += _QUARTER_SIGMA_RAD**2 * np.outer(yaw, yaw)
    return hypotheses.widened(bank, {VEL: _MOVING_M_S})
