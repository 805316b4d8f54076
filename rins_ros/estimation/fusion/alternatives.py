"""The filter's assumptions, each with the hypotheses that it is false.

One rule spawns them: when the flight can test an assumption, its alternatives join the bank at their prior
odds. One sequential test ends them, in `filter/hypotheses.py`. If that is undecided when its time is up,
the assumption is tested again later.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from itertools import compress
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.adapter import window_nis
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import POS, VEL, Bank
from rins_ros.estimation.fusion import radio_alternatives as radio
from rins_ros.estimation.fusion.assumptions import (
    Assumption,
    Scene,
    copies,
    faces_as_the_leader,
    has_one_heading,
    is_moving,
    turned,
)

_TEST_S = 15.0  # a few turns of any path
_UNDECIDED = -3.0  # evidence against an alternative; each new test of one that has more would risk a false alarm
_MARK_SIGMA_M = 0.4  # by which a vehicle is put down beside its mark; more shows in the first ranges
_DUCTED, _LEAST_DRAG_SIGMA_PER_S = 3.0, 0.08  # times the drag of open rotors; a tighter prior rules that out
_REVERSALS = np.vstack([1.0 - 2.0 * np.eye(3), -np.ones(3)])
_FIELD_AGREES_RAD = 0.4
_WIND_NIS, _WIND_M_S = 2.0, 0.2  # of the drag law, and the wind that may have risen before that shows
_CALM_SHARE = 0.3  # of a gust's walk, below which the next is a surprise again
_NEAR_WALL_M = 0.3  # a review's way at walking pace


class Repeat(Enum):
    NEVER = auto()  # it is about the start alone
    IF_UNDECIDED = auto()
    ALWAYS = auto()  # it may fail at any time, so passing once settles nothing


class Test(NamedTuple):
    log_odds: float  # of each alternative, before the evidence
    is_due: Callable[[Bank, Scene], bool]
    alternatives: Callable[[Bank, Scene], Bank]
    repeat: Repeat = Repeat.IF_UNDECIDED


def _beside_the_mark(bank: Bank, scene: Scene) -> Bank:
    return hypotheses.widened(copies(bank, scene), {POS: _MARK_SIGMA_M})


def _can_test_signs(bank: Bank, scene: Scene) -> bool:
    """One anchor cannot refute them, and they would only disturb the others."""
    return not scene.step.resting and scene.geometry.rank > 1 and has_one_heading(bank, scene)


def _with_reversed_gyroscopes(bank: Bank, scene: Scene) -> Bank:
    """Each axis, and all. Found later, the fault has already bent the state from which its alternative would start."""
    leader = hypotheses.select(bank, [0])
    return hypotheses.joined([hypotheses.with_gyro_gains(leader, scene.layout, signs) for signs in _REVERSALS])


def _is_idling(bank: Bank, scene: Scene) -> bool:
    return scene.step.resting and scene.step.powered


def _with_flag(name: str) -> Callable[[Bank, Scene], Bank]:
    def alternatives(bank: Bank, scene: Scene) -> Bank:
        at = getattr(scene.layout.at, name)
        bank.memories[:, at] = 0.0
        flagged = copies(bank, scene)
        flagged.memories[:, at] = 1.0
        return flagged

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
    for i in (at.wind, at.wind + 1):
        bank.covariances[0, i, i] += _WIND_M_S**2
    return bank


def _may_face_elsewhere(bank: Bank, scene: Scene) -> bool:
    is_confirmed = scene.has_field and abs(bank.states[0, scene.layout.at.mag_offset]) < _FIELD_AGREES_RAD
    return not is_confirmed and is_moving(bank, scene)


def _at_other_headings(bank: Bank, scene: Scene) -> Bank:
    return turned(bank, scene.layout, (0.5 * math.pi, math.pi, -0.5 * math.pi))


def _may_drag_more(bank: Bank, scene: Scene) -> bool:
    k = scene.layout.at.drag
    is_open = k < scene.layout.size and bank.covariances[0, k, k] > _LEAST_DRAG_SIGMA_PER_S**2
    return scene.step.flying and is_open and has_one_heading(bank, scene)


def _with_more_drag(bank: Bank, scene: Scene) -> Bank:
    """The accelerometer shows drag times speed, so the speed is less by as much."""
    bank, scales = copies(bank, scene), np.ones(bank.states.shape[1])
    scales[scene.layout.spans["drag"]] = _DUCTED
    bank.states[:] *= scales
    bank.states[:, VEL : VEL + 2] /= _DUCTED
    size = bank.covariances.shape[1]
    bank.covariances[:] *= np.outer(np.sqrt(scales[:size]), np.sqrt(scales[:size]))
    return bank


def _is_at_a_wall(bank: Bank, scene: Scene) -> bool:
    """Or at the ceiling. Walls that held every hypothesis back would turn a way out into a wrong way along them."""
    room, (x, y, z) = scene.layout.model.room, bank.states[0, POS:VEL].tolist()
    (least_x, least_y, _), (most_x, most_y, most_z) = room.low_m.tolist(), room.high_m.tolist()
    return scene.step.flying and min(most_x - x, most_y - y, most_z - z, x - least_x, y - least_y) < _NEAR_WALL_M


TESTS = {
    Assumption.MARK: Test(-3.0, lambda *_: True, _beside_the_mark, Repeat.NEVER),
    # Three ranges cannot tell this from a missed mark, which is far more common.
    Assumption.LINKS: Test(-6.0, radio.may_have_uneven_links, radio.with_uneven_links, Repeat.NEVER),
    Assumption.BAROMETER: Test(-0.7, _has_barometer_left, _with_flag("pressure_is_steady"), Repeat.ALWAYS),
    Assumption.GROUND: Test(-1.5, _is_idling, _with_flag("lifting"), Repeat.ALWAYS),
    Assumption.DRAG: Test(-4.0, _may_drag_more, _with_more_drag),
    Assumption.HEADING: Test(-9.0, _may_face_elsewhere, _at_other_headings),
    Assumption.SIGNS: Test(-9.0, _can_test_signs, _with_reversed_gyroscopes, Repeat.NEVER),
    Assumption.DELAY: Test(-2.0, radio.may_lag, radio.with_large_delays),
    # Their roughness shows it far better than the innovations do.
    Assumption.RAW: Test(12.0, radio.has_other_smoothing, radio.with_other_smoothing, Repeat.ALWAYS),
    Assumption.SURVEY: Test(-7.0, radio.can_test_survey, radio.on_other_surveys),
    Assumption.VOLUME: Test(-2.0, _is_at_a_wall, _with_flag("may_leave"), Repeat.ALWAYS),
    Assumption.CALM: Test(-2.0, _may_be_windy, _in_wind, Repeat.ALWAYS),
}


def spawn(bank: Bank, untested: frozenset[Assumption], scene: Scene, most: int) -> tuple[Bank, frozenset[Assumption]]:
    """The bank with the alternatives that are due and have room, and the assumptions that still await theirs."""
    running, always = set(bank.memories[:, scene.layout.at.assumption].tolist()), Repeat.ALWAYS
    for assumption, test in TESTS.items():
        is_open = (test.repeat is always or assumption in untested) and assumption not in running
        if not (is_open and test.is_due(bank, scene)):
            continue
        own = hypotheses.copy_of(bank)
        new = test.alternatives(own, scene)
        if len(own.log_weights) + len(new.log_weights) <= most:
            bank, untested = joined_as(assumption, own, new, test.log_odds, scene.layout), untested - {assumption}
    return bank, untested


def joined_as(assumption: Assumption, bank: Bank, new: Bank, log_odds: float, layout: Layout) -> Bank:
    """The bank with these alternatives to an assumption, whose test begins."""
    at = layout.at
    new.log_weights[:] += log_odds
    new.memories[:, at.log_prior] += log_odds
    new.memories[:, at.assumption] = float(assumption)
    new.memories[:, at.test_ends_s] = bank.memories[0, at.clock_s] + _TEST_S
    return hypotheses.joined([bank, new])


def conclude(bank: Bank, untested: frozenset[Assumption], scene: Scene) -> tuple[Bank, frozenset[Assumption]]:
    """End the tests whose time is up: an unlikely alternative goes, and a likely one is a hypothesis like any other."""
    at = scene.layout.at
    assumptions, ends_s = bank.memories[:, at.assumption], bank.memories[:, at.test_ends_s]
    now_s = bank.memories.item(0, at.clock_s)
    if min(compress(ends_s.tolist(), assumptions.tolist()), default=now_s) >= now_s:
        return bank, untested
    is_over = (assumptions > 0.0) & (ends_s < now_s)
    if _is_idling(bank, scene):
        is_over &= assumptions != Assumption.GROUND
    if not is_over.any():
        return bank, untested
    goes = is_over & (bank.log_weights < bank.log_weights[0] + hypotheses.LIKELY_LOG_WEIGHT)
    evidence = bank.log_weights - bank.log_weights[0] - bank.memories[:, at.log_prior]
    # Another heading that has turned to the leader's confirms it.
    agrees = (assumptions == Assumption.HEADING) & faces_as_the_leader(bank)
    undecided = {Assumption(int(value)) for value in assumptions[goes & ~agrees & (evidence > _UNDECIDED)]}
    untested |= {name for name, test in TESTS.items() if name in undecided and test.repeat is Repeat.IF_UNDECIDED}
    bank = hypotheses.select(bank, np.flatnonzero(~goes))
    bank.memories[is_over[~goes], at.assumption] = Assumption.NONE
    return bank, untested
