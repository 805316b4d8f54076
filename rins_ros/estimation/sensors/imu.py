"""IMU noise beyond the settings, learned from the corrections that the other sensors make."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.blocks import Declaration, Memory
from rins_ros.estimation.filter.learning import clipped
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, put, vec
from rins_ros.estimation.sensors.sensor import Sensor

_RECTIFIED = 0.5  # m/s² of bias for each m/s²/√Hz of vibration
_UNSETTLED_WALK, _SETTLING_S = 0.017, 5.0  # rad/√s, for what a start in motion has linearised wrongly
_SCALE_WALK = 0.0013  # 1/√s
_MEMORY_S, _USUAL_EXCESS = 1.0, 1.4
_GYRO_RISE, _GYRO_FALL, _ACCEL_GAIN = 0.12, 0.069, 0.071  # of the log of the noise, per second and unit of excess
_MOST_LOG_GYRO, _MOST_LOG_ACCEL = 2.0, 1.5


@kernel
def drift_imu(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    # Vibration rectifies into a bias, which comes and goes with the motors.
    shaking, at = math.sqrt(max(step.accel_psd.x - model.imu.least_accel_psd, 0.0)), model.at.imu_shaking
    change = 0.0 if work.memory[model.at.resting] and not step.resting else shaking - work.memory[at]
    if abs(change) > 0.02 + 0.3 * work.memory[at] and model.imu.learns:
        work.memory[at] = shaking
        for axis in range(3):
            walk_psd[ACCEL_BIAS + axis] += (_RECTIFIED * change) ** 2 / step.dt_s
    if step.resting:
        return
    gyro, accel = work.memory[model.at.imu_log_excess], work.memory[model.at.imu_log_excess + 1]
    unsettled = _UNSETTLED_WALK**2 * work.memory[model.at.unsettled]
    work.memory[model.at.unsettled] *= math.exp(-step.dt_s / _SETTLING_S)
    for axis in range(3):
        walk_psd[ATT + axis] += unsettled
        # A scale error is a bias that changes with the rate.
        walk_psd[GYRO_BIAS + axis] += (_SCALE_WALK * model.imu.has_scale_error * step.gyro_rad_s[axis]) ** 2
        walk_psd[ATT + axis] += math.expm1(2.0 * gyro) * step.gyro_psd
        walk_psd[VEL + axis] += math.expm1(2.0 * accel) * step.accel_psd[axis]


@kernel
def _excess(work: Work, block: int, which: int, keep: float, model: Model) -> float:
    """The square of recent corrections' sum, over what it should be if the noise were as modelled."""
    total_at, expected_at = model.at.imu_corrections + 3 * which, model.at.imu_expected + which
    rotation = mat(work.rotation)
    correction, expected = rotation @ vec(work.correction, block), vec(work.expected, block)
    if block == ATT:  # tilt alone: a doubt in heading would drown it
        correction, expected = Vec3(correction.x, correction.y, 0.0), Vec3(expected.x, expected.y, 0.0)
    total = keep * vec(work.memory, total_at) + correction
    put(work.memory, total_at, total)
    work.memory[expected_at] = keep * keep * work.memory[expected_at] + expected.x + expected.y + expected.z
    return min((total @ total) / (work.memory[expected_at] + 1e-12), 8.0) - _USUAL_EXCESS


@kernel
def learn_imu(work: Work, step: Step, model: Model) -> float:
    work.memory[model.at.heading_error] += mat(work.rotation).z @ vec(work.correction, ATT)
    if model.imu.learns and not step.resting:
        at, keep = model.at.imu_log_excess, math.exp(-step.dt_s / _MEMORY_S)
        gyro, accel = _excess(work, ATT, 0, keep, model), _excess(work, VEL, 1, keep, model)
        work.memory[at] = clipped(
            work.memory[at] + step.dt_s * gyro * (_GYRO_RISE if gyro > 0.0 else _GYRO_FALL), 0.0, _MOST_LOG_GYRO
        )
        work.memory[at + 1] = clipped(work.memory[at + 1] + step.dt_s * accel * _ACCEL_GAIN, 0.0, _MOST_LOG_ACCEL)
    return 0.0


class Imu(Sensor):
    """Its samples drive the process model; `filter/stepper.py` takes them."""

    name, title = "imu", "IMU"
    drift, settle = drift_imu, learn_imu

    def declare(self) -> Declaration:
        memory = [
            Memory("imu_log_excess", 2),
            Memory("imu_corrections", 6),
            Memory("imu_expected", 2),
            Memory("unsettled"),
            Memory("imu_shaking"),
        ]
        return Declaration(
            memory=memory,
            constants={
                "learns": self.settings["imu.learn_vibration"],
                "least_accel_psd": self.settings["imu.accel_noise"] ** 2,
                "has_scale_error": self.settings["imu.gyro_rate_noise"] > 0.0,
            },
        )
