"""The best estimate after the flight: an iterated Rauch-Tung-Striebel smoother.

Each pass linearises the ranges about the previous pass's path, the first about the filter's, and
weighs them by how they fit that path. See docs/filter.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from rins_ros.estimation import aiding, ekf, priors, process
from rins_ros.estimation.aiding.common import AGE, KIND, REFERENCE, SLOT, VALUE, VARIANCE, fuse_row
from rins_ros.estimation.aiding.ranges import lever_m, range_model
from rins_ros.estimation.aiding.vehicle import fuse_motion, fuse_walls
from rins_ros.estimation.algebra import Array, rotation_vector, turned
from rins_ros.estimation.belief import reading_rows
from rins_ros.estimation.state import ACCEL_BIAS, ATT, FREE, GYRO_BIAS, ORIGIN, POS, RANGE_BIAS, VEL, Step, Work
from rins_ros.estimation.timeline import Tick
from rins_ros.estimation.update import Noise
from rins_ros.settings import Settings

PASSES = 4
NEIGHBOURS = 11  # ranges of one anchor whose errors are much the same
SHARED_BY = 30.0  # ranges over which a lasting error would otherwise be counted again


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
        self._bias_variance = priors.range_bias_variance(settings)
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
                path, covariances = _backward(*self._forward(segment, path))
            yield Track(
                np.array(segment.stamps_ns),
                path.states[:, POS:VEL],
                path.rotations,
                path.states[:, VEL:ATT],
                covariances,
            )

    def _forward(self, segment: _Segment, about: _Path) -> tuple[Array, Array, Array, list[tuple[Array, ...]]]:
        """One filter, from the start-up hypothesis that won. Returns its end and the steps' gains."""
        bank, model = segment.bank, self._model
        first = np.where(bank.memories[:, ORIGIN] == segment.origin, bank.log_weights, -np.inf).argmax()
        state, rotation, covariance, memory, _ = (field[first].copy() for field in bank)
        size, ranges = len(covariance), self._linearised_ranges(segment, about)
        links: list[tuple[Array, ...]] = []
        for k, (step, rows) in enumerate(segment.steps, start=1):
            start, attitude, filtered = state.copy(), rotation.copy(), covariance.copy()
            work = Work(state, rotation, covariance, np.zeros(size), memory)
            transition = process.propagate_state(work, step, model)
            process.propagate_covariance(covariance, transition, step, model)
            gain = np.linalg.solve(covariance, transition @ filtered).T
            links.append((start, attitude, state.copy(), rotation.copy(), gain, filtered - gain @ covariance @ gain.T))

            fuse_motion(work, start, step, model)
            rate = step.gyro_rad_s - state[GYRO_BIAS:ACCEL_BIAS]
            departure = state - about.states[k]
            departure[ATT:GYRO_BIAS] = rotation_vector(about.rotations[k].T @ rotation)
            for row in rows:
                if row[KIND] == aiding.RANGE:
                    residual, h, variance = next(ranges)
                    fuse_row(work, h, residual - h @ departure, Noise(variance, 0.0, 0.0, 0.0))
                else:
                    aiding.fuse_reading(work, row, rate, np.zeros((0, size)), False, model)
            fuse_walls(work, step.dt_s, model)
            ekf.correct(work, FREE, model)
        return state, rotation, covariance, links

    def _linearised_ranges(self, segment: _Segment, about: _Path) -> Iterator[tuple[float, Array, float]]:
        """Each range's residual, Jacobian and variance, in order."""
        jacobians, table = [], []
        for (step, rows), state, rotation in zip(segment.steps, about.states[1:], about.rotations[1:], strict=True):
            rate = step.gyro_rad_s - state[GYRO_BIAS:ACCEL_BIAS]
            for row in rows[rows[:, KIND] == aiding.RANGE]:
                slot, lever = int(row[SLOT]), lever_m(state, rate, row[AGE], self._model.tag_offset_m)
                distance, h = range_model(state, rotation, lever, row[AGE], row[REFERENCE:], slot)
                jacobians.append(h)
                table.append((row[VALUE] - distance, row[VARIANCE], slot, state[RANGE_BIAS + slot]))
        residuals, variances, slots, biases = np.reshape(table, (-1, 4)).T
        for slot in np.unique(slots) if self._model.robust else ():
            mine = slots == slot
            variances[mine] = _weighed(
                variances[mine], residuals[mine], residuals[mine] + biases[mine], self._bias_variance
            )
        return zip(residuals.tolist(), jacobians, variances.tolist(), strict=True)


def _weighed(variances: Array, residuals_m: Array, errors_m: Array, bias_variance: float) -> Array:
    """One anchor's variances, raised for a lone outlier, and more for an error that its neighbours share."""
    shared = uniform_filter1d(np.clip(errors_m, -1.0, 1.0), NEIGHBOURS, mode="nearest")
    expected = bias_variance + variances / NEIGHBOURS
    blocked = np.maximum(np.maximum(shared, 0.0) ** 2 - 2.5 * expected, 0.0)  # an obstacle only adds length
    unsteady = max(np.mean(shared**2 - expected), 0.0)
    return variances + residuals_m**2 / 4.0 + SHARED_BY * (blocked + unsteady)


def _backward(state: Array, rotation: Array, covariance: Array, links: list[tuple[Array, ...]]) -> tuple[_Path, Array]:
    size = len(covariance)
    states, rotations, pose_covariances = [state], [rotation], [_pose_covariance(rotation, covariance)]
    while links:
        filtered, attitude, moved, end, gain, remainder = links.pop()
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


def _pose_covariance(rotation: Array, covariance: Array) -> Array:
    to_pose = np.zeros((6, GYRO_BIAS))
    to_pose[:3, POS:VEL], to_pose[3:, ATT:] = np.eye(3), rotation
    return to_pose @ covariance[:GYRO_BIAS, :GYRO_BIAS] @ to_pose.T
