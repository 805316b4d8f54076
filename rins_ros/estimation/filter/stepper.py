"""Turns the stream of IMU samples into the filter's steps, each with its noise and phase."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter import inertial
from rins_ros.estimation.filter.inertial import Motion
from rins_ros.estimation.filter.phases import Phase, PhaseDetector
from rins_ros.estimation.filter.state import GRAVITY, Step
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import ONES, UP, Array, Vec3, norm, vec
from rins_ros.settings import Settings

GAP_S = 0.2
LONGEST_COAST_S = 2.0
_COAST_STEP_S, _HURRIED_STEP_S = 0.05, 0.1
_UNSEEN_RAD_S, _UNSEEN_M_S2 = 0.4, 1.0  # what a vehicle may do in a gap
_ROLL_S = 0.5  # no roll or pitch goes on for longer


class Stepper:
    """Starts from `window`, rows of body-frame gyroscope and accelerometer `period_s` apart."""

    def __init__(self, settings: Settings, window: Array, period_s: float, resting: bool) -> None:
        self._mount = np.array(rotation_from_rpy(*settings["imu.rotation"]))
        self._step_s = settings["filter.step"]
        self._rate_noise = settings["imu.gyro_rate_noise"]
        thesis = settings["filter.model"] == "thesis"
        self._learn = settings["imu.learn_vibration"]
        accel_noise = settings["thesis.accel_noise" if thesis else "imu.accel_noise"]
        self._floor_psd = np.repeat([settings["imu.gyro_noise"] ** 2, accel_noise**2], 3)
        self._uses_phases = settings["filter.phases"]
        self._open_s, self.is_hurried = 0.0, False

        self.sums = np.zeros(inertial.SUMS_SIZE)
        self.sums[inertial.LAST_GYRO :] = *window[-1], *window[-2, :3]
        self._track = np.zeros((inertial.TRACK_ROWS, 6))
        self._track[[inertial.MEAN_1, inertial.MEAN_2, inertial.SMOOTH]] = window.mean(axis=0)
        self._track[[inertial.SLOW_PSD, inertial.FAST_PSD, inertial.SAMPLE_PSD]] = window.var(axis=0) * period_s
        phase = Phase.REST if resting and self._uses_phases else Phase.FLIGHT
        self.phases = PhaseDetector(phase, self._motion(0.0))

    @property
    def vibration_m_s2(self) -> float:
        """The accelerometer's measured noise density, per √Hz."""
        return math.sqrt(self._track[inertial.SLOW_PSD, 3:].mean())

    @property
    def is_between_steps(self) -> bool:
        return self._open_s == 0.0

    @property
    def force_m_s2(self) -> Vec3:
        """The smoothed specific force, in the body frame."""
        return vec(self._track[inertial.SMOOTH], 3)

    def add(self, dt_s: float, sample: Sequence[float]) -> Step | None:
        """Take a sample in the IMU's own frame. Returns a step when one is complete."""
        inertial.integrate(self.sums, self._mount, dt_s, *sample)
        self._open_s += dt_s
        step_s = _HURRIED_STEP_S if self.is_hurried else self._step_s
        return self.close() if self._open_s >= step_s - 1e-6 else None

    def close(self) -> Step | None:
        """End the open step, if it holds anything."""
        dt_s, self._open_s = self._open_s, 0.0
        if dt_s == 0.0:
            return None
        means, psd = np.zeros(6), self._floor_psd.copy()
        shock = inertial.close_step(self.sums, self._track, self._learn, means, psd)
        gyro, accel = vec(means), vec(means, 3)
        phase = self.phases.update(self._motion(shock), dt_s) if self._uses_phases else self.phases.phase
        gyro_psd = vec(psd) + (self._rate_noise * norm(gyro)) ** 2 * ONES
        flying, resting = phase is Phase.FLIGHT or phase is Phase.CARRIED, phase is Phase.REST
        smooth = vec(self._track[inertial.SMOOTH]), self.force_m_s2
        return Step(dt_s, gyro, accel, gyro_psd, vec(psd, 3), flying, resting, self.phases.is_powered, *smooth)

    def coast(self, gap_s: float, sample: Sequence[float]) -> list[Step]:
        """Steps that bridge a gap before `sample`, with noise for what may have happened unseen."""
        inertial.integrate(self.sums, self._mount, 0.0, *sample)
        count = math.ceil(gap_s / _COAST_STEP_S)
        gyro, accel = vec(self._track[inertial.SMOOTH]), vec(self._track[inertial.SMOOTH], 3)
        if self.phases.phase is Phase.REST:
            psd = np.maximum(self._floor_psd, self._track[inertial.SLOW_PSD]) * count
            return [Step(gap_s / count, gyro, accel, vec(psd), vec(psd, 3), False, True, False, gyro, accel)] * count
        # A rate that is unknown but lasts the whole gap has a density² of its variance times the gap.
        gyro, accel = gyro * UP if gap_s > _ROLL_S else gyro, Vec3(accel.x, accel.y, GRAVITY)
        noises = _UNSEEN_RAD_S**2 * gap_s * ONES, _UNSEEN_M_S2**2 * gap_s * ONES
        return [Step(gap_s / count, gyro, accel, *noises, False, False, True, gyro, accel)] * count

    def _motion(self, shock_m_s2: float) -> Motion:
        fast, smooth = self._track[inertial.FAST_PSD : inertial.SMOOTH + 1].tolist()
        return Motion(smooth[:3], smooth[3:], sum(fast[:3]) / 3.0, sum(fast[3:]) / 3.0, shock_m_s2)
