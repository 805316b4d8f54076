"""The IMU's errors beyond the settings: a bias that comes with vibration, and noise that the corrections show."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.adapter import Span, adapt, adapted
from rins_ros.estimation.filter.blocks import Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, mat, vec
from rins_ros.estimation.sensors.sensor import Sensor

_MOST_FACTOR = 6.0  # by which the noise may be larger than was measured
_LEAST_CHANGE, _CHANCE_SHARE = 0.02, 0.3  # of the measured vibration: m/s²/√Hz, and its own scatter
_UNNOTICED_M_S = 0.05  # motion is noticed a little late, so the vehicle may already have this much speed
_MODES = (
    Mode("gyro_bias", Growth.RATE, 1.0),
    Mode("gyro_bias", Growth.DRIFT, 0.005),
    Mode("accel_bias", Growth.DRIFT, 0.3, is_sudden=True),
)


@kernel
def drift_imu(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    memory, at = work.memory, model.at
    vibration = math.sqrt(max(0.5 * (step.accel_psd.x + step.accel_psd.y) - model.imu.least_accel_psd, 0.0))
    change = vibration - memory[at.imu_vibration]
    if model.imu.learns and abs(change) > _LEAST_CHANGE + _CHANCE_SHARE * memory[at.imu_vibration]:
        memory[at.imu_vibration] = vibration
        for axis in range(3):  # vibration rectifies into a bias, which comes and goes with the motors
            walk_psd[ACCEL_BIAS + axis] += (model.tuning.rectification * change) ** 2 / step.dt_s
    if step.resting:
        return
    for axis in range(3):
        # A scale error is a bias that changes with the rate.
        walk_psd[GYRO_BIAS + axis] += (model.tuning.scale_walk * model.imu.has_scale_error * step.gyro_rad_s[axis]) ** 2
        walk_psd[ATT + axis] += (memory[at.gyro_factor] ** 2 - 1.0) * step.gyro_psd[axis]
        walk_psd[VEL + axis] += (memory[at.accel_factor] ** 2 - 1.0) * step.accel_psd[axis]
        if memory[at.moving_s] == 0.0:
            walk_psd[VEL + axis] += _UNNOTICED_M_S**2 / step.dt_s


@kernel
def adapt_imu(work: Work, step: Step, model: Model) -> float:
    """The corrections of tilt and velocity are the IMU's innovations. A doubt in heading would drown the first."""
    if model.imu.learns and not step.resting:
        at, rotation, span = model.at, mat(work.rotation), Span(1.0, 1.0, _MOST_FACTOR)
        x, y, _ = rotation @ vec(work.correction, ATT)
        tilt, velocity = vec(work.expected, ATT), vec(work.expected, VEL)
        k = model.tuning.imu_allowance
        adapt(work.memory, at.gyro_factor, at.gyro_factor_window, Vec3(x, y, 0.0), k * (tilt.x + tilt.y), span, model)
        change, variance = rotation @ vec(work.correction, VEL), k * (velocity.x + velocity.y + velocity.z)
        adapt(work.memory, at.accel_factor, at.accel_factor_window, change, variance, span, model)
    return 0.0


class Imu(Sensor):
    """Its samples drive the process model; `filter/stepper.py` takes them."""

    name, title = "imu", "IMU"
    drift, settle = drift_imu, adapt_imu

    def declare(self) -> Declaration:
        return Declaration(
            memory=[
                *adapted("gyro_factor", 1.0),
                *adapted("accel_factor", 1.0),
                Memory("imu_vibration"),
                Memory("gyro_gain", 3, 1.0),
            ],
            constants={
                "learns": self.settings["imu.learn_vibration"],
                "least_accel_psd": self.settings["imu.accel_noise"] ** 2,
                "has_scale_error": self.settings["imu.gyro_rate_noise"] > 0.0,
            },
            modes=_MODES,
        )
