"""Turns the stream of IMU samples into the filter's steps, each with its noise and phase."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter import inertial
from rins_ros.estimation.filter.inertial import Motion
from rins_ros.estimation.filter.phases import HAND_PSD, LEAST_MOTOR_PSD, Phase, PhaseDetector
from rins_ros.estimation.filter.state import GRAVITY, Step
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import ONES, UP, Array, Vec3, norm, vec
from rins_ros.settings import Settings

GAP_S = 0.2
LONGEST_COAST_S = 2.0
_COAST_STEP_S, _HURRIED_STEP_S = 0.05, 0.1
# Take-off is noticed a little late, so the vehicle may already have this much speed.
_UNNOTICED_SPEED_M_S = 0.05
# The gyroscope's differences also hold the vehicle's real wobble, which is no error.
_GYRO_VIBRATION_SHARE = 0.38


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
        self._gyro_floor_psd = settings["imu.gyro_noise"] ** 2
        self._uses_phases = settings["filter.phases"]
        self._open_s, self.is_hurried = 0.0, False

        self.sums = np.zeros(inertial.SUMS_SIZE)
        self.sums[inertial.LAST_GYRO :] = window[-1]
        self._track = np.zeros((inertial.TRACK_ROWS, 6))
        self._track[[inertial.MEAN_1, inertial.MEAN_2, inertial.SMOOTH]] = window.mean(axis=0)
        self._track[[inertial.SLOW_PSD, inertial.FAST_PSD]] = window.var(axis=0) * period_s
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

    @property
    def has_shaken(self) -> bool:
        """Whether this is a real sensor, and not a simulated one without noise."""
        return self.phases.most_psd > LEAST_MOTOR_PSD

    @property
    def has_motors(self) -> bool:
        return self.phases.flight_psd > HAND_PSD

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
        before = phase = self.phases.phase
        if self._uses_phases:
            phase = self.phases.update(self._motion(shock), dt_s)
        gyro_psd, accel_psd = sum(psd[:3].tolist()) / 3.0, vec(psd, 3)
        if phase is not Phase.REST:
            gyro_psd = max(_GYRO_VIBRATION_SHARE * gyro_psd, self._gyro_floor_psd)
            gyro_psd += (self._rate_noise * norm(gyro)) ** 2
            if before is Phase.REST:
                accel_psd = accel_psd + _UNNOTICED_SPEED_M_S**2 / dt_s * ONES
        return Step(
            dt_s,
            gyro,
            accel,
            float(gyro_psd),
            accel_psd,
            phase is Phase.FLIGHT or phase is Phase.CARRIED,
            phase is Phase.REST,
        )

    def coast(self, gap_s: float, sample: Sequence[float]) -> list[Step]:
        """Steps that bridge a gap before `sample`, with noise for what may have happened unseen."""
        inertial.integrate(self.sums, self._mount, 0.0, *sample)
        gap_s = min(gap_s, LONGEST_COAST_S)
        count = math.ceil(gap_s / _COAST_STEP_S)
        gyro, accel = vec(self._track[inertial.SMOOTH]), vec(self._track[inertial.SMOOTH], 3)
        if self.phases.phase is Phase.REST:
            psd = np.maximum(self._floor_psd, self._track[inertial.SLOW_PSD]) * count
            return [Step(gap_s / count, gyro, accel, float(psd[:3].mean()), vec(psd, 3), False, True)] * count
        # A rate that is unknown but lasts the whole gap has a density² of its variance times the gap.
        gyro, accel = gyro * UP if gap_s > 0.5 else gyro, Vec3(accel.x, accel.y, GRAVITY)
        return [Step(gap_s / count, gyro, accel, 0.4**2 * gap_s, gap_s * ONES, False, False)] * count

    def _motion(self, shock_m_s2: float) -> Motion:
        fast, smooth = self._track[inertial.FAST_PSD : inertial.SMOOTH + 1].tolist()
        return Motion(smooth[:3], smooth[3:], sum(fast[:3]) / 3.0, sum(fast[3:]) / 3.0, shock_m_s2)
