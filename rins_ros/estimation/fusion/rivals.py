"""Hypotheses that doubt an assumption, and are given their chance when the vehicle begins to move."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ATT, POS, VEL, Bank, Work
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.vectors import UP, cross, mat, unit
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.sensors.barometer import STEP_S

# The log of each rival's prior odds, and how long it is kept apart.
_HEADING_ODDS, _DELAY_ODDS, _WIND_ODDS = -9.0, -2.0, -2.0
_DELAY_TRIAL_S, _WIND_TRIAL_S = 25.0, 4.0
_LUCK_PER_S = 0.3
_WIND_HINT, _GUST_PSD, _GUST_M_S = 4.2, 0.3, 0.2  # the hint is drag's squared misfit, which averages 2
_MOST_ALONG, _WIDEST_RAD = 6, 0.16  # hypotheses on a ring or sphere, and the sigma of bearing that one may span


class Rival(IntEnum):
    NONE = 0
    HEADING = 1  # the given heading is wrong
    PRESSURE = 2  # the barometer does not step at take-off
    WIND = 3  # a wind is rising
    DELAY = 4  # the ranges are stamped far too late or early


def _with_copies(bank: Bank, rows: list[int], layout: Layout, rival: Rival, log_odds: float, trial_s: float) -> Bank:
    count, at = len(bank.log_weights), layout.at
    bank = hypotheses.select(bank, [*range(count), *rows])
    bank.log_weights[count:] += log_odds
    bank.memories[count:, [at.rival, at.trial_s, at.handicap]] = rival, trial_s, -log_odds
    return bank


def doubt_heading(bank: Bank, layout: Layout, field_is_given: bool) -> Bank:
    """The leader at three other headings, which between them cover the circle."""
    leader, count, at = int(bank.log_weights.argmax()), len(bank.log_weights), layout.at
    bank = _with_copies(bank, [leader] * 3, layout, Rival.HEADING, _HEADING_ODDS, math.inf)
    # A field that was learned from the heading, or forgiven for contradicting it, turns along.
    follows = not field_is_given or abs(bank.states[leader, at.mag_offset]) > 0.4
    for i, turn_rad in enumerate((math.pi / 2.0, math.pi, -math.pi / 2.0), start=count):
        rotation, offset_m = bank.rotations[i].copy(), layout.model.core.tag_offset_m
        bank.rotations[i] = np.array(exp(turn_rad * UP)) @ rotation
        bank.states[i, POS:VEL] += (rotation - bank.rotations[i]) @ offset_m  # the ranges pin the antenna
        bank.memories[i, at.heading_error] += turn_rad
        bank.states[i, at.mag_offset] += follows * turn_rad
        yaw = np.zeros(bank.covariances.shape[1])
        yaw[ATT : ATT + 3] = rotation[2]
        if at.mag_offset < len(yaw):
            yaw[at.mag_offset] = follows
        bank.covariances[i] += 0.45**2 * np.outer(yaw, yaw)
    return bank


def doubt_delay(bank: Bank, layout: Layout) -> Bank:
    """On a steady curve a delay looks like an error in heading, so a large one must be caught as the curve begins."""
    if layout.at.range_delay >= layout.size or layout.variances[layout.at.range_delay] < 0.05**2:
        return bank
    bank = _with_copies(bank, [int(bank.log_weights.argmax())] * 2, layout, Rival.DELAY, _DELAY_ODDS, _DELAY_TRIAL_S)
    bank.states[-2:, layout.at.range_delay] += 0.3, -0.3
    return bank


def worn(bank: Bank, layout: Layout, dt_s: float) -> Bank:
    """A rival of the heading must win by clear evidence. What it gains slowly is the luck of its wider doubt."""
    if len(bank.log_weights) == 1:
        return bank
    rivals = (bank.memories[:, layout.at.rival] == Rival.HEADING) & (bank.memories[:, layout.at.trial_s] > 0.0)
    if not rivals.any():
        return bank
    gain = bank.log_weights - bank.log_weights[~rivals].max(initial=-np.inf) - _HEADING_ODDS
    if gain[rivals].max() > 2.0 * -_HEADING_ODDS:  # it has won, and is a rival no more
        memories = bank.memories.copy()
        memories[rivals, layout.at.trial_s] = 0.0
        return bank._replace(memories=memories)
    return bank._replace(log_weights=bank.log_weights - rivals * gain.clip(0.0, _LUCK_PER_S * dt_s))


def doubt_pressure(bank: Bank, layout: Layout, room: int) -> Bank:
    """The barometer steps in every hypothesis. Where there is `room`, each gets a twin in which it does not."""
    count = len(bank.log_weights)
    rows = np.flatnonzero(bank.memories[:, layout.at.trial_s] <= 0.0).tolist() if count <= room else []
    bank = _with_copies(bank, rows, layout, Rival.PRESSURE, 0.0, STEP_S + 2.0)
    bank.memories[count:, [layout.at.pressure_loose_s, layout.at.pressure_is_rough]] = 0.0
    bank.memories[:count, [layout.at.pressure_loose_s, layout.at.pressure_is_rough]] = STEP_S, 1.0
    creep_m = bank.memories[:count, layout.at.pressure_recent_m] - bank.memories[:count, layout.at.pressure_earlier_m]
    bank.covariances[:count, POS + 2, POS + 2] += np.minimum(2.0 * np.abs(creep_m), 0.5) ** 2
    return bank


def doubt_calm(bank: Bank, layout: Layout) -> Bank:
    """At the first hint of wind, a twin of the leader that expects it.

    With few anchors the filter would else take a rising wind for velocity, long before it is sure.
    """
    at, leader = layout.at, int(bank.log_weights.argmax())
    memory = bank.memories[leader]
    hint = memory[at.drag_misfit] ** 2 + memory[at.drag_misfit + 1] ** 2
    if hint < _WIND_HINT or at.wind >= layout.size or memory[at.gust_psd] > 0.3 * _GUST_PSD:
        return bank
    if ((bank.memories[:, at.rival] == Rival.WIND) & (bank.memories[:, at.trial_s] > 0.0)).any():
        return bank
    bank = _with_copies(bank, [leader], layout, Rival.WIND, _WIND_ODDS, _WIND_TRIAL_S)
    bank.memories[-1, at.gust_psd] = _GUST_PSD
    bank.covariances[-1, [at.wind, at.wind + 1], [at.wind, at.wind + 1]] += _GUST_M_S**2
    return bank


def split_along_surface(bank: Bank, layout: Layout, constraint: Constraint, most: int) -> Bank:
    """Halve a hypothesis that spans a wide angle of its ring or sphere, as one line of sight cannot serve it all."""
    count = len(bank.log_weights)
    if count >= min(most, _MOST_ALONG):
        return bank
    for i in (-bank.log_weights).argsort()[:3].tolist():
        radial, doubt = (
            constraints.radial_m(bank.states[i], mat(bank.rotations[i]), constraint, layout.model),
            mat(bank.covariances[i]),
        )
        first = unit(cross(constraint.axis, radial))
        way = max((first, unit(cross(radial, first)))[: constraint.shape], key=lambda way: doubt @ way @ way)
        variance = doubt @ way @ way
        if bank.log_weights[i] > -3.0 and variance > max(_WIDEST_RAD**2 * (radial @ radial), 0.3**2):
            break
    else:
        return bank
    spread = bank.covariances[i, :, POS:VEL] @ np.array(way) / math.sqrt(variance)
    bank = hypotheses.select(bank, [*range(count), i])
    for row, side in ((i, 0.8), (count, -0.8)):
        bank.covariances[row] -= side**2 * np.outer(spread, spread)
        bank.log_weights[row] += math.log(0.5)
        work = Work(
            bank.states[row],
            bank.rotations[row],
            bank.covariances[row],
            side * spread,
            bank.memories[row],
            spread[:0],
            spread[:0],
        )
        ekf.correct(work, constraint, layout.model)
    return bank
