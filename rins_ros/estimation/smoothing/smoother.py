"""An iterated Rauch-Tung-Striebel smoother on the filter's own step. See docs/how-it-works/filter.md.

Each pass holds the thesis's 15 states on the previous pass's path, and estimates the departure
from it. Every model is thereby linearised about that path.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.state import ATT, CORE_SIZE, GYRO_BIAS, NO_SIGNATURES, POS, VEL, Bank
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.maths.rotations import log
from rins_ros.estimation.maths.vectors import Array, mat
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.estimation.smoothing.record import Path, Segment, nearest
from rins_ros.estimation.smoothing.wander import wander_along

PASSES = 4
_OPEN_M = 0.25  # a sigma beyond which a pass may have followed the wrong hypothesis
_MOST_SHARE, _SPREAD_SHARE = 0.8, 0.15  # of the way to the filter's mean, and of its square in the covariance
_BLEND_S = 1.0  # so that the filter's jitter stays out
_REFUTED_SIGMAS, _REFUTED_RAD = 5.0, 0.5  # of a prior, and of a given heading
_CHUNK = 3000  # steps whose covariances are in memory at once; earlier ones are computed again


class Track(NamedTuple):
    """From one start or reset to the next, a row for each step."""

    stamps_ns: Array
    position_m: Array
    rotation: Array
    velocity_body_m_s: Array
    pose_covariance: Array


class _Point(NamedTuple):
    """One hypothesis on the path, and its departure from it."""

    bank: Bank
    departure: Array


class _Links(NamedTuple):
    """For each step: the filter before it, and what ties that to the filter after it."""

    departures: Array
    covariances: Array
    traces: Array
    corrections: Array


class Smoother:
    def __init__(self) -> None:
        self._segments: list[Segment] = []

    def add(self, tick: Tick) -> None:
        if tick.step_row is None:
            self._segments.append(Segment(tick))
        else:
            self._segments[-1].add(tick, tick.step_row)

    def solve(self, shown: Callable[[range], Iterable[int]] = iter) -> Iterator[Track]:
        """`shown` may wrap the passes in a progress bar."""
        for segment in self._segments:
            path = segment.first_path()
            for done in shown(range(PASSES)):
                path, covariances = _pass(segment, path, with_covariances=done == PASSES - 1)
            to_pose = np.zeros((len(covariances), 6, GYRO_BIAS))
            to_pose[:, :3, POS:VEL], to_pose[:, 3:, ATT:] = np.eye(3), path.rotations
            poses = to_pose @ covariances @ to_pose.transpose(0, 2, 1)
            position_m, poses[:, :3, :3] = _hedged(segment, path.states[:, POS:VEL], poses[:, :3, :3])
            yield Track(np.array(segment.stamps_ns), position_m, path.rotations, path.states[:, VEL:ATT], poses)


def _hedged(segment: Segment, position_m: Array, covariance: Array) -> tuple[Array, Array]:
    """A pass follows one hypothesis. In directions that it leaves open, the filter's mean of all is the better bet."""
    step_s = max((segment.stamps_ns[-1] - segment.stamps_ns[0]) * 1e-9 / len(position_m), 1e-3)
    apart_m = np.array(segment.means_m) - position_m
    open_m = covariance @ np.linalg.solve(covariance + _OPEN_M**2 * np.eye(3), apart_m[..., None])
    shift_m = _MOST_SHARE * gaussian_filter1d(open_m[..., 0], _BLEND_S / step_s, axis=0)
    spread_m2 = gaussian_filter1d(apart_m[:, :, None] * apart_m[:, None], 2.0 * _BLEND_S / step_s, axis=0)
    return position_m + shift_m, covariance + _SPREAD_SHARE * spread_m2


def _onto(path: Path, k: int, bank: Bank, correction: Array) -> Array:
    """Put the hypothesis on the path, and the rest of its state where `correction` says. Returns the departure."""
    state, departure = bank.states[0], np.zeros(len(correction))
    departure[:CORE_SIZE] = correction[:CORE_SIZE] + state[:CORE_SIZE] - path.states[k]
    departure[ATT:GYRO_BIAS] += tuple(log(mat(path.rotations[k].T.dot(bank.rotations[0]))))
    state[CORE_SIZE : len(correction)] += correction[CORE_SIZE:]
    state[:CORE_SIZE], bank.rotations[0] = path.states[k], path.rotations[k]
    return departure


def _first(segment: Segment, path: Path) -> _Point:
    """The start-up hypothesis nearest to the path, knowing what the flight taught of the noise."""
    layout, size = segment.first.layout, segment.size
    bank = hypotheses.grown(segment.first.bank, layout, size)
    rows = np.hstack([bank.states[:, :CORE_SIZE], bank.rotations.reshape(-1, 9)])
    bank = hypotheses.select(bank, [nearest(rows, np.r_[path.states[0], path.rotations[0].ravel()])])
    if not any(move.fresh_slots for move in segment.moves):
        for item in (item for item in layout.memory if item.lasting):
            bank.memories[0, layout.spans[item.name]] = segment.last.memory(item.name)
    departure, up = _onto(path, 0, bank, np.zeros(size)), path.rotations[0, 2]
    yaw_variance = up @ bank.covariances[0, ATT:GYRO_BIAS, ATT:GYRO_BIAS] @ up
    if (departure[ATT:GYRO_BIAS] @ up) ** 2 > _REFUTED_SIGMAS**2 * yaw_variance + _REFUTED_RAD**2:
        departure[ATT:GYRO_BIAS] = 0.0
        bank.covariances[0, ATT:GYRO_BIAS, ATT:GYRO_BIAS] += np.outer(up, up)
    # As a given heading is widened if the flight has refuted it, so is a prior on the radio.
    for i in np.r_[layout.spans["range_delay"], layout.spans["range_bias"]]:
        learned = segment.last.bank.states[0, i] - bank.states[0, i]
        if i < size and learned**2 > _REFUTED_SIGMAS**2 * bank.covariances[0, i, i]:
            bank.covariances[0, i, i] += learned**2
    return _Point(bank, departure)


def _forward(segment: Segment, path: Path, wander_m: Array, point: _Point, steps: range) -> tuple[_Point, _Links]:
    layout, count = segment.first.layout, len(steps)
    bank, departure, size = hypotheses.select(point.bank, [0]), point.departure, segment.size
    links = _Links(
        *(np.zeros((count, *shape)) for shape in ((size,), (size, size), (3, size, size), (2 * size + GYRO_BIAS,)))
    )
    wander, white, white_m = layout.spans["wander_m"], layout.spans["white_m"], segment.last.memory("white_m")
    for i, k in enumerate(steps):
        step_row, readings, replayed, fresh_slots = segment.moves[k]
        for slot in fresh_slots:
            bank = hypotheses.with_fresh_slot(bank, layout, slot)
        bank.memories[0, segment.replayed_at] = replayed
        bank.memories[0, wander], bank.memories[0, white] = wander_m, white_m
        links.departures[i], links.covariances[i] = departure, bank.covariances[0]
        corrections = links.corrections[i : i + 1]
        corrections[0, :size] = departure
        ekf.gather_all(bank, corrections, NO_SIGNATURES, step_row, FREE, layout.packed, readings, links.traces[i])
        departure = _onto(path, k + 1, bank, corrections[0, :size])
    return _Point(bank, departure), links


def _pass(segment: Segment, path: Path, with_covariances: bool) -> tuple[Path, Array]:
    """The better path, and the covariances of its position, velocity and attitude."""
    count, size = len(segment.moves), segment.size
    chunks = [range(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]
    points, wander_m = [_first(segment, path)], wander_along(segment, path)
    for chunk in chunks:
        point, links = _forward(segment, path, wander_m, points[-1], chunk)
        points.append(point)

    shifts, covariances = np.zeros((count + 1, CORE_SIZE)), np.zeros((count + 1, GYRO_BIAS, GYRO_BIAS))
    ahead, covariance = np.zeros(size), points[-1].bank.covariances[0]  # `ahead` is the smoother less the filter
    shifts[-1], covariances[-1] = points[-1].departure[:CORE_SIZE], covariance[:GYRO_BIAS, :GYRO_BIAS]
    for point, chunk in reversed(list(zip(points, chunks, strict=False))):
        if chunk is not chunks[-1]:
            links = _forward(segment, path, wander_m, point, chunk)[1]
        moved, diagonal = links.traces[:, 1], np.arange(size)
        moved[:, diagonal, diagonal] += links.corrections[:, size + GYRO_BIAS :]
        gains = np.linalg.solve(moved, links.traces[:, 0] @ links.covariances).transpose(0, 2, 1)
        news = links.corrections[:, :size] - links.traces[:, 2, 0]
        for i, k in reversed(list(enumerate(chunk))):
            ahead = gains[i].dot(news[i] + ahead)
            shifts[k] = (links.departures[i] + ahead)[:CORE_SIZE]
            if with_covariances:
                covariance = links.covariances[i] + gains[i].dot(covariance - moved[i]).dot(gains[i].T)
                covariances[k] = covariance[:GYRO_BIAS, :GYRO_BIAS]
            for slot in segment.moves[k].fresh_slots:
                ahead[[j for j in segment.first.layout.of_slot(slot)[0] if j < size]] = 0.0
    rotations = path.rotations @ Rotation.from_rotvec(shifts[:, ATT:GYRO_BIAS]).as_matrix()
    shifts[:, ATT:GYRO_BIAS] = 0.0
    return Path(path.states + shifts, rotations), covariances
