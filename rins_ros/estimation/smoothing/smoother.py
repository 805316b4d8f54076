"""The best estimate after the flight: an iterated Rauch-Tung-Striebel smoother.

Each pass linearises the ranges about the previous pass's path, the first about the filter's, and
weighs them by how they fit that path. See docs/filter.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from rins_ros.estimation import sensors
from rins_ros.estimation.filter import process
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, VEL, Step, Work
from rins_ros.estimation.filter.update import Noise, fuse
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.maths.rotations import exp, log
from rins_ros.estimation.maths.vectors import Array, mat, vec
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.estimation.sensors.ranges import range_model
from rins_ros.estimation.sensors.room import fuse_walls
from rins_ros.settings import Settings

PASSES = 4
NEIGHBOURS = 11  # ranges of one anchor whose errors are much the same
_RANGE, _NO_NULLS = sensors.KINDS["range"], np.zeros((0, 0))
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
        self.origin = belief.bank.memories[belief.bank.log_weights.argmax(), belief.layout.at.origin]
        self.stamps_ns.append(tick.stamp_ns)
        self.steps.append((step, ekf.reading_rows(tick.readings, tick.stamp_ns, belief.slots)))
        self.states.append(belief.summary.state)
        self.rotations.append(belief.summary.rotation)


class Smoother:
    def __init__(self, settings: Settings) -> None:
        self._model = assemble(settings)[1].model
        self._bias_variance = (settings["range.bias_ratio"] * settings["range.sigma"]) ** 2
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
        first = np.where(bank.memories[:, model.at.origin] == segment.origin, bank.log_weights, -np.inf).argmax()
        state, rotation, covariance, memory, _ = (field[first].copy() for field in bank)
        size, ranges = len(covariance), self._linearised_ranges(segment, about)
        links: list[tuple[Array, ...]] = []
        for k, (step, rows) in enumerate(segment.steps, start=1):
            start, attitude, filtered = state.copy(), rotation.copy(), covariance.copy()
            work = Work(state, rotation, covariance, np.zeros(size), memory)
            transition, walk_psd = ekf.predict(work, step, FREE, model)
            process.propagate_covariance(covariance, transition, walk_psd, step, model)
            gain = np.linalg.solve(covariance, transition[:size, :size] @ filtered).T
            links.append((start, attitude, state.copy(), rotation.copy(), gain, filtered - gain @ covariance @ gain.T))

            sensors.each_step(work, vec(start, VEL), step, model)
            rate = step.gyro_rad_s - vec(state, GYRO_BIAS)
            departure = state - about.states[k]
            departure[ATT:GYRO_BIAS] = log(mat(about.rotations[k].T @ rotation))
            for row in rows:
                kind, seen = ekf.observation_of(row, rate, _NO_NULLS, False)
                if kind == _RANGE:
                    residual, h, variance = next(ranges)
                    fuse(work, h, residual - h @ departure, Noise(variance, 0.0, 0.0, 0.0))
                else:
                    sensors.fuse_reading(kind, work, seen, model)
            fuse_walls(work, step.dt_s, model)
            ekf.correct(work, FREE, model)
        return state, rotation, covariance, links

    def _linearised_ranges(self, segment: _Segment, about: _Path) -> Iterator[tuple[float, Array, float]]:
        """Each range's residual, Jacobian and variance, in order."""
        jacobians, table = [], []
        for (step, rows), state, rotation in zip(segment.steps, about.states[1:], about.rotations[1:], strict=True):
            rate = step.gyro_rad_s - vec(state, GYRO_BIAS)
            for kind, seen in (ekf.observation_of(row, rate, _NO_NULLS, False) for row in rows):
                if kind == _RANGE:
                    distance, h = range_model(state, mat(rotation), seen, self._model)
                    bias = state[self._model.at.range_bias + seen.slot]
                    jacobians.append(h)
                    table.append((seen.value.x - distance, seen.variance, seen.slot, bias))
        residuals, variances, slots, biases = np.reshape(table, (-1, 4)).T
        for slot in np.unique(slots) if self._model.core.robust else ():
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
        surprise[ATT:GYRO_BIAS] = log(mat(end.T @ rotation))
        shift = gain @ surprise
        state, rotation = filtered.copy(), attitude @ np.array(exp(vec(shift, ATT)))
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
