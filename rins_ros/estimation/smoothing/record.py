"""What the smoother keeps of the filter's ticks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.state import ATT, CORE_SIZE, POS, VEL
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.maths.vectors import Array

_MOST_KEPT = 6  # hypotheses of each step, from which the winner's past is picked
# What the filter learns from its corrections, which mean something else in the smoother.
REPLAYED = ("gyro_factor", "accel_factor", "gust_psd", "gyro_gain")


class Path(NamedTuple):
    """The thesis's 15 states and the rotation, a row for each step."""

    states: Array
    rotations: Array


class Move(NamedTuple):
    step_row: Array
    readings: Array
    replayed: Array
    fresh_slots: list[int]  # that go to another link before this step


class Segment:
    """The ticks from one start or reset to the next."""

    def __init__(self, start: Tick) -> None:
        self.first = self.last = start.belief
        self.stamps_ns: list[int] = []
        self.moves: list[Move] = []
        self.replayed_at = np.r_[tuple(start.belief.layout.spans[name] for name in REPLAYED)]
        self._candidates: list[Array] = []
        self.means_m: list[Array] = []
        self._note(start)

    @property
    def size(self) -> int:
        """Of the covariance, once every sensor has been heard."""
        return int(self.last.bank.covariances.shape[1])

    def add(self, tick: Tick, step_row: Array) -> None:
        before, belief = self.last, tick.belief
        taken = set(before.slots.values())
        fresh = [slot for link, slot in belief.slots.items() if link not in before.slots and slot in taken]
        readings = ekf.reading_rows([reading for reading, _ in tick.fused], tick.stamp_ns, belief.slots)
        replayed = belief.bank.memories[0, self.replayed_at]
        self.moves.append(Move(step_row, readings, replayed, fresh))
        self.last = belief
        self._note(tick)

    def _note(self, tick: Tick) -> None:
        bank = tick.belief.bank
        rows = np.hstack([bank.states[:, :CORE_SIZE], bank.rotations.reshape(-1, 9)])
        self._candidates.append(
            rows[hypotheses.likely(bank, tick.belief.layout)[:_MOST_KEPT]] if len(rows) > 1 else rows
        )
        self.stamps_ns.append(tick.stamp_ns)
        self.means_m.append(tick.belief.summary.state[POS:VEL].copy())

    def first_path(self) -> Path:
        """Back from the hypothesis that won, always to the nearest one of the step before.

        Its positions are the mean of all, as a winner may have spent a while on the wrong side of a plane.
        """
        rows = [self._candidates[-1][0]]
        for candidates in reversed(self._candidates[:-1]):
            rows.append(candidates[nearest(candidates, rows[-1]) if len(candidates) > 1 else 0])
        table = np.array(rows[::-1])
        table[:, POS:VEL] = self.means_m
        return Path(table[:, :CORE_SIZE], table[:, CORE_SIZE:].reshape(-1, 3, 3))


def nearest(candidates: Array, row: Array) -> int:
    """By position, velocity and rotation."""
    squares = (candidates - row) ** 2
    return int((squares[:, :ATT].sum(axis=1) + squares[:, CORE_SIZE:].sum(axis=1)).argmin())
