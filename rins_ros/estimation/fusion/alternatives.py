"""The filter's assumptions, each with the hypotheses that it is false.

One rule spawns them: when the flight can test an assumption, its alternatives join the bank at their prior
odds. One sequential test ends them, in `filter/hypotheses.py`. If that is undecided when its time is up,
the assumption is tested again later.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from rins_ros.estimation import tuning
from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.adapter import window_nis
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, GRAVITY, GYRO_BIAS, POS, VEL, Bank, Step
from rins_ros.estimation.maths.rotations import exp, yaw_of
from rins_ros.estimation.maths.vectors import UP, Array, mat, norm, vec
from rins_ros.estimation.observability.geometry import Geometry
from rins_ros.estimation.sensors.surveys import SIGNS, Survey

_TEST_S = 15.0  # a few turns of any path
_UNDECIDED = -3.0  # evidence against an alternative; each new test of one that has more would risk a false alarm
_MOVING_M_S, _MOVING_M_S2 = 0.15, 0.4  # more than in a hover
_QUARTER_SIGMA_RAD = 0.45  # at which four headings cover the circle
_MARK_SIGMA_M = 0.4  # by which a vehicle is put down beside its mark; more shows in the first ranges
_LARGE_DELAY_S, _LEAST_DELAY_SIGMA_S = 0.3, 0.05  # as from a buffering driver; a tighter prior rules that out
_DUCTED, _LEAST_DRAG_SIGMA_PER_S = 3.0, 0.08  # times the drag of open rotors; a tighter prior rules that out
_UNEVEN_M = 0.3  # by which uncalibrated anchors differ
_SMOOTHINGS_S, _SMOOTHING_SIGMA_S = (0.25, 0.5, 0.75), 0.07
_REVERSALS = np.vstack([1.0 - 2.0 * np.eye(3), -np.ones(3)])
_FIELD_AGREES_RAD = 0.4
_WIND_NIS, _WIND_M_S = 2.0, 0.2  # of the drag law, and the wind that may have risen before that shows
_CALM_SHARE = 0.3  # of a gust's walk, below which the next is a surprise again
_NEAR_WALL_M = 0.3  # a review's way at walking pace
_SWAP_M, _MOST_SWAPS = 0.7, 6  # anchors whose distances differ by more are told apart at the start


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
    RAW = 13  # the radio does not smooth its ranges


class Scene(NamedTuple):
    """What decides whether an assumption can be tested."""

    layout: Layout
    step: Step
    anchors_m: Mapping[str, Sequence[float]]  # that are heard
    geometry: Geometry
    has_field: bool  # a magnetometer is believed, and its field was given
    is_smoothed: bool  # the ranges scatter less than raw ones do


class Repeat(Enum):
    NEVER = auto()  # it is about the start alone
    IF_UNDECIDED = auto()
    ALWAYS = auto()  # it may fail at any time, so passing once settles nothing


class Test(NamedTuple):
    log_odds: float  # of each alternative, before the evidence
    is_due: Callable[[Bank, Scene], bool]
    alternatives: Callable[[Bank, Scene], Bank]
    repeat: Repeat = Repeat.IF_UNDECIDED


def _copies(bank: Bank, scene: Scene) -> Bank:
    return hypotheses.select(bank, hypotheses.likely(bank, scene.layout))


def _faces_as_the_leader(bank: Bank) -> Array:
    faces: Array = bank.rotations[:, :, 0] @ bank.rotations[0, :, 0] > math.cos(_QUARTER_SIGMA_RAD)
    return faces


def _has_one_heading(bank: Bank, scene: Scene) -> bool:
    """Until then, an alternative could win by making up for a wrong heading."""
    return bool(_faces_as_the_leader(bank)[hypotheses.likely(bank, scene.layout)].all())


def _is_moving(bank: Bank, scene: Scene) -> bool:
    accel = scene.step.smooth_accel_m_s2 - GRAVITY * vec(bank.rotations[0, 2])
    # At a wrong heading the ranges hold the speed down, but not the acceleration.
    if scene.step.resting or (norm(vec(bank.states[0], VEL)) < _MOVING_M_S and norm(accel) < _MOVING_M_S2):
        return False
    return _has_one_heading(bank, scene)


def _turned(bank: Bank, layout: Layout, turns_rad: Sequence[float]) -> Bank:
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


def _beside_the_mark(bank: Bank, scene: Scene) -> Bank:
    return hypotheses.widened(_copies(bank, scene), {POS: _MARK_SIGMA_M})


def _with_uneven_links(bank: Bank, scene: Scene) -> Bank:
    bank, links = _copies(bank, scene), np.arange(scene.layout.size)[scene.layout.spans["range_bias"]]
    bank.covariances[:, links, links] += _UNEVEN_M**2
    return bank


def _may_have_uneven_links(bank: Bank, scene: Scene) -> bool:
    return scene.layout.at.range_bias < scene.layout.size and scene.layout.model.range.slots > 1


def _has_left_the_ground(bank: Bank, scene: Scene) -> bool:
    return not scene.step.resting and _has_one_heading(bank, scene)


def _with_reversed_gyroscopes(bank: Bank, scene: Scene) -> Bank:
    """Each axis, and all. Found later, such a fault has already bent the state that its alternative would start from."""
    leader = hypotheses.select(bank, [0])
    return hypotheses.joined([hypotheses.with_gyro_gains(leader, scene.layout, signs) for signs in _REVERSALS])


def _is_idling(bank: Bank, scene: Scene) -> bool:
    return scene.step.resting and scene.step.powered


def _with_flag(name: str) -> Callable[[Bank, Scene], Bank]:
    def alternatives(bank: Bank, scene: Scene) -> Bank:
        at = getattr(scene.layout.at, name)
        bank.memories[:, at] = 0.0
        copies = _copies(bank, scene)
        copies.memories[:, at] = 1.0
        return copies

    return alternatives


def _has_barometer_left(bank: Bank, scene: Scene) -> bool:
    at, tuning = scene.layout.at, scene.layout.model.tuning
    return (
        at.pressure_offset < bank.covariances.shape[1] and 0.0 < bank.memories[0, at.moving_s] < tuning.pressure_step_s
    )


def _may_be_windy(bank: Bank, scene: Scene) -> bool:
    """With few anchors the filter would take a rising wind for velocity, long before it is sure."""
    layout, memory = scene.layout, bank.memories[0]
    is_calm = memory[layout.at.gust_psd] < _CALM_SHARE * layout.model.tuning.gust_walk**2
    has_wind = scene.step.flying and layout.at.wind < layout.size
    return has_wind and is_calm and window_nis(memory, layout.at.drag_noise_window) > _WIND_NIS


def _in_wind(bank: Bank, scene: Scene) -> Bank:
    bank, at = hypotheses.select(bank, [0]), scene.layout.at
    bank.memories[0, at.gust_psd] = scene.layout.model.tuning.gust_walk**2
    bank.covariances[0, [at.wind, at.wind + 1], [at.wind, at.wind + 1]] += _WIND_M_S**2
    return bank


def _may_face_elsewhere(bank: Bank, scene: Scene) -> bool:
    is_confirmed = scene.has_field and abs(bank.states[0, scene.layout.at.mag_offset]) < _FIELD_AGREES_RAD
    return not is_confirmed and _is_moving(bank, scene)


def _at_other_headings(bank: Bank, scene: Scene) -> Bank:
    return _turned(bank, scene.layout, (0.5 * math.pi, math.pi, -0.5 * math.pi))


def _may_lag(bank: Bank, scene: Scene) -> bool:
    """On a steady curve a delay looks like an error in heading, so a large one must be caught as the curve begins."""
    return scene.layout.model.range.delay_sigma_s >= _LEAST_DELAY_SIGMA_S and not scene.is_smoothed and _is_moving(bank, scene)


def _with_large_delays(bank: Bank, scene: Scene) -> Bank:
    return _delayed(bank, scene.layout, (_LARGE_DELAY_S, -_LARGE_DELAY_S), 0.0, 0.0)


def _may_be_smoothed(bank: Bank, scene: Scene) -> bool:
    layout = scene.layout
    is_allowed_for = bank.memories[:, layout.at.range_is_smoothed].any()
    return scene.is_smoothed and not is_allowed_for and layout.at.range_delay < layout.size and not scene.step.resting


def _with_smoothing(bank: Bank, scene: Scene) -> Bank:
    more_s = np.subtract(_SMOOTHINGS_S, bank.states[0, scene.layout.at.range_delay])
    bank = _delayed(bank, scene.layout, more_s.tolist(), _SMOOTHING_SIGMA_S, 1.0)
    bank.memories[:, scene.layout.at.range_is_smoothed] = 1.0
    return bank


def _delayed(bank: Bank, layout: Layout, more_s: Sequence[float], sigma_s: float, k: float) -> Bank:
    """The leader with later ranges. They have shown where the vehicle was, and so it is further on."""
    bank, size = hypotheses.select(bank, [0] * len(more_s)), bank.covariances.shape[1]
    later = np.zeros(bank.states.shape[1])
    later[POS:VEL], later[layout.at.range_delay] = bank.rotations[0] @ bank.states[0, VEL:ATT], 1.0
    later[VEL:ATT] = k * (bank.memories[0, layout.spans["range_force"]] - GRAVITY * bank.rotations[0, 2])
    bank.states[:] += np.outer(more_s, later)
    bank.covariances[:] += sigma_s**2 * np.outer(later[:size], later[:size])
    return bank


def _may_drag_more(bank: Bank, scene: Scene) -> bool:
    k = scene.layout.at.drag
    is_open = k < scene.layout.size and bank.covariances[0, k, k] > _LEAST_DRAG_SIGMA_PER_S**2
    return scene.step.flying and is_open and _has_one_heading(bank, scene)


def _with_more_drag(bank: Bank, scene: Scene) -> Bank:
    """The accelerometer shows drag times speed, so the speed is less by as much."""
    bank, scales = _copies(bank, scene), np.ones(bank.states.shape[1])
    scales[scene.layout.spans["drag"]] = _DUCTED
    bank.states[:] *= scales
    bank.states[:, VEL : VEL + 2] /= _DUCTED
    size = bank.covariances.shape[1]
    bank.covariances[:] *= np.outer(np.sqrt(scales[:size]), np.sqrt(scales[:size]))
    return bank


def _is_at_a_wall(bank: Bank, scene: Scene) -> bool:
    """Or at the ceiling. Walls that held every hypothesis back would turn a way out into a wrong way along them."""
    state, room = bank.states[0], scene.layout.model.room
    out_m = max(*(state[POS:VEL] - room.high_m), *(room.low_m - state[POS:VEL])[:2])
    return scene.step.flying and bool(out_m > -_NEAR_WALL_M)


def _can_test_survey(bank: Bank, scene: Scene) -> bool:
    return scene.geometry.rank >= 3 and _is_moving(bank, scene)


def _on_other_surveys(bank: Bank, scene: Scene) -> Bank:
    at, position_m, parts = scene.layout.at, bank.states[0, POS:VEL], []
    antenna_m = position_m + bank.rotations[0] @ scene.layout.model.core.tag_offset_m
    for survey, signs in SIGNS.items():
        # Whoever measured y the wrong way may have measured the heading either way.
        turns_rad = [k * 0.5 * math.pi - 2.0 * yaw_of(mat(bank.rotations[0])) for k in range(4)]
        part = _turned(bank, scene.layout, turns_rad) if signs[1] < 0.0 else hypotheses.select(bank, [0])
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


TESTS = {
    Assumption.MARK: Test(-3.0, lambda *_: True, _beside_the_mark, Repeat.NEVER),
    Assumption.LINKS: Test(tuning.TUNING.links_odds, _may_have_uneven_links, _with_uneven_links, Repeat.NEVER),
    Assumption.BAROMETER: Test(-0.7, _has_barometer_left, _with_flag("pressure_is_steady"), Repeat.ALWAYS),
    Assumption.GROUND: Test(-1.5, _is_idling, _with_flag("lifting"), Repeat.ALWAYS),
    Assumption.DRAG: Test(-4.0, _may_drag_more, _with_more_drag),
    Assumption.HEADING: Test(-9.0, _may_face_elsewhere, _at_other_headings),
    Assumption.SIGNS: Test(tuning.TUNING.sign_odds, _has_left_the_ground, _with_reversed_gyroscopes, Repeat.NEVER),
    Assumption.DELAY: Test(-2.0, _may_lag, _with_large_delays),
    Assumption.RAW: Test(tuning.TUNING.smooth_odds, _may_be_smoothed, _with_smoothing, Repeat.ALWAYS),
    Assumption.SURVEY: Test(-7.0, _can_test_survey, _on_other_surveys),
    Assumption.VOLUME: Test(-2.0, _is_at_a_wall, _with_flag("may_leave"), Repeat.ALWAYS),
    Assumption.CALM: Test(-2.0, _may_be_windy, _in_wind, Repeat.ALWAYS),
}


def spawn(bank: Bank, untested: frozenset[Assumption], scene: Scene, most: int) -> tuple[Bank, frozenset[Assumption]]:
    """The bank with the alternatives that are due and have room, and the assumptions that still await theirs."""
    at = scene.layout.at
    running = bank.memories[:, at.assumption].tolist()
    for assumption, test in TESTS.items():
        is_open = assumption not in running and (test.repeat is Repeat.ALWAYS or assumption in untested)
        if not (is_open and test.is_due(bank, scene)):
            continue
        own = hypotheses.select(bank, np.arange(len(bank.log_weights)))
        new = test.alternatives(own, scene)
        if len(own.log_weights) + len(new.log_weights) <= most:
            bank, untested = joined_as(assumption, own, new, test.log_odds, scene.layout), untested - {assumption}
    return bank, untested


def joined_as(assumption: Assumption, bank: Bank, new: Bank, log_odds: float, layout: Layout) -> Bank:
    """The bank with these alternatives to an assumption, whose test begins."""
    at = layout.at
    new.log_weights[:] += log_odds
    new.memories[:, at.log_prior] += log_odds
    new.memories[:, [at.assumption, at.test_ends_s]] = assumption, bank.memories[0, at.clock_s] + _TEST_S
    return hypotheses.joined([bank, new])


def conclude(bank: Bank, untested: frozenset[Assumption], scene: Scene) -> tuple[Bank, frozenset[Assumption]]:
    """End the tests whose time is up: an unlikely alternative goes, and a likely one is a hypothesis like any other."""
    at = scene.layout.at
    assumptions = bank.memories[:, at.assumption]
    is_over = (assumptions > 0.0) & (bank.memories[:, at.test_ends_s] < bank.memories[0, at.clock_s])
    if _is_idling(bank, scene):
        is_over &= assumptions != Assumption.GROUND
    if not is_over.any():
        return bank, untested
    goes = is_over & (bank.log_weights < bank.log_weights[0] + hypotheses.LIKELY_LOG_WEIGHT)
    evidence = bank.log_weights - bank.log_weights[0] - bank.memories[:, at.log_prior]
    # Another heading that has turned to the leader's confirms it.
    agrees = (assumptions == Assumption.HEADING) & _faces_as_the_leader(bank)
    undecided = {Assumption(int(value)) for value in assumptions[goes & ~agrees & (evidence > _UNDECIDED)]}
    untested |= {name for name, test in TESTS.items() if name in undecided and test.repeat is Repeat.IF_UNDECIDED}
    bank = hypotheses.select(bank, ~goes)
    bank.memories[is_over[~goes], at.assumption] = Assumption.NONE
    return bank, untested
