"""Turns the stream of IMU samples into the filter's steps, each with its noise and phase."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from rins_ros.estimation.filter import inertial, phases
from rins_ros.estimation.filter.clock import Sample
from rins_ros.estimation.filter.inertial import integrate
from rins_ros.estimation.filter.phases import Clues, Phase, PhaseDetector
from rins_ros.estimation.filter.state import GRAVITY, STEP_SIZE, Step, put_step
from rins_ros.estimation.maths.compiler import entry, pack
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.scratch import copied, release, zeros
from rins_ros.estimation.maths.vectors import ONES, UP, Array, Vec3, norm, vec
from rins_ros.settings import Settings

GAP_S = 0.2
LONGEST_COAST_S = 2.0
_COAST_STEP_S, _HURRIED_STEP_S = 0.05, 0.1
_UNSEEN_RAD_S, _UNSEEN_M_S2 = 0.4, 1.0  # what a vehicle may do in a gap
_ROLL_S = 0.5  # no roll or pitch goes on for longer


@entry
def close_step(sums: Array, track: Array, constants: Any, seen: Any, clues: Clues, row: Array) -> tuple[int, float]:
    """Empty the sums into a step's row. Returns the phase, and the gyroscope's highest noise density squared."""
    release()
    imu, dt_s, means = constants[0], float(sums[inertial.DURATION]), zeros(6)
    psd = copied(imu.floor_psd)
    motion = inertial.motion_in(track, inertial.close_sums(sums, track, imu.learns, means, psd))
    phase = phases.next_phase(seen[0], clues, motion, dt_s) if imu.uses_phases else int(seen[0].phase)
    gyro, accel, powered = vec(means), vec(means, 3), phases.is_powered(seen[0], clues)
    gyro_psd = vec(psd) + (imu.rate_noise * norm(gyro)) ** 2 * ONES
    flying, resting = phase in (phases.FLIGHT, phases.CARRIED), phase == phases.REST
    smooth_gyro, smooth_accel = motion.gyro_rad_s, motion.accel_m_s2
    put_step(row, Step(dt_s, gyro, accel, gyro_psd, vec(psd, 3), flying, resting, powered, smooth_gyro, smooth_accel))
    return phase, max(gyro_psd.x, gyro_psd.y, gyro_psd.z)


class Stepper:
    """Starts from `window`, rows of body-frame gyroscope and accelerometer `period_s` apart. Steps are rows."""

    def __init__(self, settings: Settings, window: Array, period_s: float, resting: bool) -> None:
        self._step_s, uses_phases = settings["filter.step"], settings["filter.phases"]
        accel_noise = settings["thesis.accel_noise" if settings["filter.model"] == "thesis" else "imu.accel_noise"]
        self._floor_psd = np.repeat([settings["imu.gyro_noise"] ** 2, accel_noise**2], 3).astype(float)
        learns, rate_noise = settings["imu.learn_vibration"], float(settings["imu.gyro_rate_noise"])
        self._constants = pack(
            SimpleNamespace(floor_psd=self._floor_psd, learns=learns, rate_noise=rate_noise, uses_phases=uses_phases)
        )
        self.open_s, self.is_hurried = 0.0, False  # the first is zero between steps
        self.rate_variance = settings["imu.gyro_noise"] ** 2 / period_s  # of one gyroscope sample

        self.sums = np.zeros(inertial.SUMS_SIZE)
        mount = np.ravel(rotation_from_rpy(*settings["imu.rotation"]))
        self.sums[inertial.LAST_GYRO :] = *window[-1], *window[-2, :3], *mount
        self._track = np.zeros((inertial.TRACK_ROWS, 6))
        self._track[[inertial.MEAN_1, inertial.MEAN_2, inertial.SMOOTH]] = window.mean(axis=0)
        self._track[[inertial.SLOW_PSD, inertial.FAST_PSD, inertial.SAMPLE_PSD]] = window.var(axis=0) * period_s
        phase = Phase.REST if resting and uses_phases else Phase.FLIGHT
        self.phases = PhaseDetector(phase, inertial.motion_in(self._track, 0.0))

    @property
    def vibration_m_s2(self) -> float:
        """The accelerometer's measured noise density, per √Hz."""
        return math.sqrt(self._track[inertial.SLOW_PSD, 3:].mean())

    @property
    def force_m_s2(self) -> Vec3:
        """The smoothed specific force, in the body frame."""
        return vec(self._track[inertial.SMOOTH], 3)

    def add(self, dt_s: float, sample: Sample) -> Array | None:
        """Take a sample in the IMU's own frame. Returns a step when one is complete."""
        integrate(self.sums, dt_s, sample)
        self.open_s = open_s = self.open_s + dt_s
        return self.close(dt_s) if open_s + 1e-6 >= (_HURRIED_STEP_S if self.is_hurried else self._step_s) else None

    def close(self, period_s: float = 0.0) -> Array | None:
        """End the open step, if it holds anything. `period_s` is that of the samples, if known."""
        if self.open_s == 0.0:
            return None
        self.open_s, detector, row = 0.0, self.phases, np.empty(STEP_SIZE)
        phase, gyro_psd = close_step(self.sums, self._track, self._constants, detector.seen, detector.clues, row)
        detector.take(phase)
        if period_s:
            self.rate_variance = gyro_psd / period_s
        return row

    def coast(self, gap_s: float, sample: Sample) -> list[Step]:
        """Steps that bridge a gap before `sample`, with noise for what may have happened unseen."""
        integrate(self.sums, 0.0, sample)
        count = math.ceil(gap_s / _COAST_STEP_S)
        gyro, accel = vec(self._track[inertial.SMOOTH]), vec(self._track[inertial.SMOOTH], 3)
        if self.phases.phase is Phase.REST:
            psd = np.maximum(self._floor_psd, self._track[inertial.SLOW_PSD]) * count
            return [Step(gap_s / count, gyro, accel, vec(psd), vec(psd, 3), False, True, False, gyro, accel)] * count
        # A rate that is unknown but lasts the whole gap has a density² of its variance times the gap.
        gyro, accel = gyro * UP if gap_s > _ROLL_S else gyro, Vec3(accel.x, accel.y, GRAVITY)
        noises = _UNSEEN_RAD_S**2 * gap_s * ONES, _UNSEEN_M_S2**2 * gap_s * ONES
        return [Step(gap_s / count, gyro, accel, *noises, False, False, True, gyro, accel)] * count
