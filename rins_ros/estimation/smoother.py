"""The best estimate after the flight: an iterated Rauch-Tung-Striebel smoother.

Each pass linearises the ranges about the previous pass's path, the first about the filter's, and
weighs each range by its residual there. See docs/filter.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rins_ros.estimation import aiding, ekf, priors, process
from rins_ros.estimation.aiding.common import AGE, KIND, REFERENCE, SLOT, VALUE, VARIANCE
from rins_ros.estimation.aiding.ranges import lever_m, range_model
from rins_ros.estimation.aiding.vehicle import fuse_motion, fuse_walls
from rins_ros.estimation.algebra import Array, rotation_vector, turned
from rins_ros.estimation.belief import reading_rows
from rins_ros.estimation.scenarios import Detector
from rins_ros.estimation.state import ACCEL_BIAS, ATT, GYRO_BIAS, ORIGIN, POS, RANGE_BIAS, VEL, Step, Work
from rins_ros.estimation.timeline import Tick
from rins_ros.estimation.update import Noise, fuse
from rins_ros.settings import Settings

PASSES = 5
_FREE = Detector().verdict.constraint


class Track(NamedTuple):
    """From one start or reset to the next, a row for each step."""

    stamps_ns: Array
    position_m: Array
    rotation: Array
    velocity_body_m_s: Array
    pose_covariance: Array


class _Path(NamedTuple):
    states: Array
    rotations: Array


class _Segment:
    """What the smoother needs of the ticks since a start."""

    def __init__(self, start: Tick) -> None:
        self.bank, self.origin = start.belief.bank, 0.0
        self.stamps_ns = [start.stamp_ns]
        self.steps: list[tuple[Step, Array]] = []
        self.states, self.rotations = [start.belief.summary.state], [start.belief.summary.rotation]

    def add(self, tick: Tick, step: Step) -> None:
        belief = tick.belief
        self.origin = belief.bank.memories[belief.bank.log_weights.argmax(), ORIGIN]
        self.stamps_ns.append(tick.stamp_ns)
        self.steps.append((step, reading_rows(tick.readings, tick.stamp_ns, belief.slots)))
        self.states.append(belief.summary.state)
        self.rotations.append(belief.summary.rotation)


class Smoother:
    def __init__(self, settings: Settings) -> None:
        self._model = priors.model_from(settings)
        self._segments: list[_Segment] = []

    def add(self, tick: Tick) -> None:
        if tick.step is None:
            self._segments.append(_Segment(tick))
        else:
            self._segments[-1].add(tick, tick.step)

    def solve(self, shown: Callable[[range], Iterable[int]] = iter) -> Iterator[Track]:
        """`shown` may wrap the passes in a progress bar."""
        for segment in self._segments:
            path = _Path(np.array(segment.states), np.array(segment.rotations))
            for _ in shown(range(PASSES)):
                path, covariances = self._pass(segment, path)
            yield Track(
                np.array(segment.stamps_ns),
                path.states[:, POS:VEL],
                path.rotations,
                path.states[:, VEL:ATT],
                covariances,
            )

    def _pass(self, segment: _Segment, reference: _Path) -> tuple[_Path, Array]:
        bank, model = segment.bank, self._model
        first = int(
            np.argmax(np.where(bank.memories[:, ORIGIN] == segment.origin, bank.log_weights, -np.inf))
        )
        state, rotation, covariance, memory = (
            bank.states[first],
            bank.rotations[first],
            bank.covariances[first],
            bank.memories[first].copy(),
        )
        residuals, roughness = self._range_residuals(segment, reference)
        walk_psd = model.walk_psd.copy()
        walk_psd[RANGE_BIAS:] = np.maximum(walk_psd[RANGE_BIAS:], roughness)
        model = model._replace(walk_psd=walk_psd)

        backward = []
        for k, (step, rows) in enumerate(segment.steps, start=1):
            moved, end, transition = process.propagate_state(state, rotation, covariance, step, model)
            prior = process.propagate_covariance(covariance, transition, step, model)
            gain = np.linalg.solve(prior, transition @ covariance).T
            work = Work(moved, end, prior.copy(), np.zeros(len(prior)), memory)
            fuse_motion(work, state, step, model)
            rate = step.gyro_rad_s - moved[GYRO_BIAS:ACCEL_BIAS]
            for row in rows:
                if row[KIND] == aiding.RANGE:
                    self._fuse_range(work, row, reference.states[k], *residuals.pop())
                else:
                    aiding.fuse_reading(work, row, rate, np.empty((0, len(prior))), False, model)
            fuse_walls(work, model)
            backward.append(
                (state, rotation, moved, end, gain, (covariance - gain @ prior @ gain.T).astype(np.float32))
            )
            state, rotation, covariance = ekf.correct(work, _FREE, model)

        size = len(covariance)
        states, rotations, pose_covariances = [state], [rotation], [_pose_covariance(rotation, covariance)]
        while backward:
            filtered, attitude, moved, end, gain, remainder = backward.pop()
            surprise = (state - moved)[:size]
            surprise[ATT:GYRO_BIAS] = rotation_vector(end.T @ rotation)
            shift = gain @ surprise
            state, rotation = filtered.copy(), turned(attitude, 1.0, shift[ATT:GYRO_BIAS])
            state[:size] += shift
            state[ATT:GYRO_BIAS] = 0.0
            covariance = remainder + gain @ covariance @ gain.T
            states.append(state)
            rotations.append(rotation)
            pose_covariances.append(_pose_covariance(rotation, covariance))
        return _Path(np.array(states[::-1]), np.array(rotations[::-1])), np.array(pose_covariances[::-1])

    def _range_residuals(
        self, segment: _Segment, reference: _Path
    ) -> tuple[list[tuple[float, Array, float]], Array]:
        """Last first: each range's residual, Jacobian and variance. Then each slot's bias drift."""
        found, slots = [], []
        for k, (step, rows) in enumerate(segment.steps, start=1):
            state, rotation = reference.states[k], reference.rotations[k]
            rate = step.gyro_rad_s - state[GYRO_BIAS:ACCEL_BIAS]
            for row in rows[rows[:, KIND] == aiding.RANGE]:
                lever = lever_m(state, rate, row[AGE], self._model.tag_offset_m)
                distance, h = range_model(state, rotation, lever, row[AGE], row[REFERENCE:], int(row[SLOT]))
                found.append((row[VALUE] - distance, h, row[VARIANCE]))
                slots.append((int(row[SLOT]), state[RANGE_BIAS + int(row[SLOT])], segment.stamps_ns[k]))
        roughness = np.zeros(reference.states.shape[1] - RANGE_BIAS)
        return found[::-1], roughness

    def _fuse_range(
        self, work: Work, row: Array, about: Array, residual: float, h: Array, variance: float
    ) -> None:
        size = len(work.correction)
        if self._model.robust:
            variance *= 1.0 + residual**2 / (4.0 * variance)
        h = h.copy()
        h[VEL:GYRO_BIAS] = 0.0
        fuse(
            work.covariance,
            work.correction,
            h[:size],
            residual - h @ (work.state - about),
            Noise(variance, 0.0, 0.0, 0.0),
            np.empty((0, size)),
        )


def _pose_covariance(rotation: Array, covariance: Array) -> Array:
    to_pose = np.zeros((6, GYRO_BIAS))
    to_pose[:3, POS:VEL], to_pose[3:, ATT:] = np.eye(3), rotation
    return np.asarray(to_pose @ covariance[:GYRO_BIAS, :GYRO_BIAS] @ to_pose.T)
