"""The flight as the filter sees it with no ranges, summed up between knots a few times a second."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.errors import RinsError
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.state import ACCEL_BIAS, GYRO_BIAS, POS, VEL, Step
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.evaluation.feed import feed
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

KNOT_S, LONGEST_S, _REST_S, _SHORTEST_S = 0.3, 240.0, 5.0, 10.0
_Row = tuple[int, Step, Array, Array, list[Reading]]


class Reckoning(NamedTuple):
    """The first three and `turned_rad` hold a row for each of the filter's steps; the other tables, for each span."""

    stamps_ns: Array
    rotations: Array
    positions_m: Array
    knots: Array  # which of those rows
    gyro_bias_rad_s: Array
    mean_rotations: Array
    gyro_excess_rad: Array  # what the gyroscope turned beyond `rotations`, about the world's axes
    force_moments: Array  # the specific force in the world, integrated once and twice; and its mean in the body
    noise_psd: Array  # of gyroscope and accelerometer
    turning_rad_s: Array
    flying: Array
    resting: Array
    turned_rad: Array  # the sum of what the gyroscope read
    believed: list[Reading]  # of the aids

    @property
    def knots_s(self) -> Array:
        return (self.stamps_ns[self.knots] - self.stamps_ns[0]) * 1e-9


def _steps(flight: Flight, settings: Settings) -> list[_Row]:
    """Of the first stretch that the IMU covers without a break."""
    runs: list[list[_Row]] = []

    def keep(tick: Tick) -> None:
        if tick.step is None:
            runs.append([])
        else:
            believed = [reading for reading, outcome in tick.fused if outcome[2] > 0.5]
            runs[-1].append((tick.stamp_ns, tick.step, *tick.belief.summary[:2], believed))

    alone = {"anchors.none": (0.0, 0.0, 0.0), "filter.hypotheses": 1, "filter.model": "blended", "filter.step": 0.035}
    estimator = Estimator(Settings(settings, alone, {"volume.enabled": False}), _journal=keep)
    for _ in feed(estimator, flight.with_streams(ranges=None, mag=None, pressure=None)):
        pass
    waiting_for = estimator.status().waiting_for
    estimator._finish()
    for episode in estimator._counts.faults.values():
        if episode.fault.blocks_trust and episode.fault.subject == "imu":
            raise RinsError(f"{flight.name}: {episode.fault.code}: {episode.fault.message}")
    for run in runs:
        if run and (run[-1][0] - run[0][0]) * 1e-9 > _SHORTEST_S:
            moved_ns = next((stamp_ns for stamp_ns, step, *_ in run if not step.resting), run[0][0])
            return [row for row in run if -_REST_S < (row[0] - moved_ns) * 1e-9 < LONGEST_S]
    reason = f"the filter waits for {waiting_for}" if waiting_for else f"it is shorter than {_SHORTEST_S:g} s"
    raise RinsError(f"{flight.name} cannot be surveyed: {reason}")


def reckon(flight: Flight, settings: Settings) -> Reckoning:
    """`settings` must give the start pose."""
    stamps, steps, all_states, all_rotations, believed = zip(*_steps(flight, settings), strict=True)
    stamps_ns, states, rotations = np.array(stamps), np.array(all_states), np.array(all_rotations)
    columns = (np.array(part)[1:] for part in zip(*steps, strict=True))
    dt_s, gyro, accel, gyro_psd, accel_psd, flying, resting, *_ = columns
    t_s = (stamps_ns - stamps_ns[0]) * 1e-9
    knots = np.unique(np.append(np.unique(t_s[t_s < t_s[-1] - KNOT_S] // KNOT_S, return_index=True)[1], len(t_s) - 1))
    spans_s = np.diff(t_s[knots])

    def summed(values: Array) -> Array:
        return np.add.reduceat((values.T * dt_s).T, knots[:-1])

    def mean(values: Array) -> Array:
        return (summed(values).T / spans_s).T

    before, turn = Rotation.from_matrix(rotations[:-1]), gyro * dt_s[:, None]
    halfway = before * Rotation.from_rotvec(0.5 * turn)
    excess = (before * Rotation.from_rotvec(turn) * Rotation.from_matrix(rotations[1:]).inv()).as_rotvec()
    force = halfway.apply(accel)
    to_middle_s = np.repeat(t_s[knots[:-1]] + 0.5 * spans_s, np.diff(knots)) - (t_s[1:] - 0.5 * dt_s)
    return Reckoning(
        stamps_ns,
        rotations,
        states[:, POS:VEL],
        knots,
        states[-1, GYRO_BIAS:ACCEL_BIAS],
        mean(halfway.as_matrix()),
        np.add.reduceat(excess, knots[:-1]),
        np.stack([summed(force), summed(force * to_middle_s[:, None]), mean(accel)], axis=1),
        mean(np.column_stack([gyro_psd.mean(axis=1), accel_psd.mean(axis=1)])),
        np.linalg.norm(mean(gyro) - states[-1, GYRO_BIAS:ACCEL_BIAS], axis=1),
        mean(flying) > 0.99,
        mean(resting) > 0.99,
        np.vstack([np.zeros(3), turn.cumsum(axis=0)]),
        [reading for readings in believed for reading in readings],
    )
