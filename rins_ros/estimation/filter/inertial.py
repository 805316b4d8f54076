"""Integration of IMU samples into steps, and the vibration and motion that they show."""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.vectors import ONES, Array, Mat3, Vec3, cross, put, vec

# The running sums of the open step, which closing it empties; the newest samples; and the IMU's rotation.
TURN, SPEED_GAIN, GYRO_SUM, ACCEL_SUM, GYRO_ROUGHNESS, DURATION = range(0, 18, 3)
LAST_GYRO, LAST_ACCEL, EARLIER_GYRO, MOUNT, SUMS_SIZE = 16, 19, 22, 25, 34
# Rows of what is carried from step to step. Columns: gyroscope, then accelerometer.
MEAN_1, MEAN_2, SLOW_PSD, FAST_PSD, SMOOTH, SAMPLE_PSD, TRACK_ROWS = range(7)

# Slower than any vibration; as quick as motors start; for a steady figure.
SMOOTHING_S, FAST_S, SLOW_S = 0.15, 0.25, 2.0
_BEND_VARIANCE = 6.0  # of the second difference of unit white noise
_SHOCK_SIGMAS = 6.0  # which vibration does not reach
_FAST_ABOVE, _FAST_BELOW = 3.0, 30.0  # ratios to the slow average that chance does not give


class Motion(NamedTuple):
    """What one step says about the vehicle, for telling rest from flight."""

    gyro_rad_s: Vec3
    accel_m_s2: Vec3
    gyro_psd: float
    accel_psd: float
    shock_m_s2: float


@kernel
def motion_in(track: Array, shock_m_s2: float) -> Motion:
    gyro_psd, accel_psd = vec(track[FAST_PSD]) @ ONES / 3.0, vec(track[FAST_PSD], 3) @ ONES / 3.0
    return Motion(vec(track[SMOOTH]), vec(track[SMOOTH], 3), gyro_psd, accel_psd, shock_m_s2)


@entry
def integrate(sums: Array, dt_s: float, sample: tuple[float, ...]) -> None:
    """Add a sample by the trapezoid rule, with coning and sculling."""
    gx, gy, gz, ax, ay, az = sample
    mount = Mat3(vec(sums, MOUNT), vec(sums, MOUNT + 3), vec(sums, MOUNT + 6))
    gyro, accel = mount @ Vec3(gx, gy, gz), mount @ Vec3(ax, ay, az)
    turn, gain = 0.5 * dt_s * (gyro + vec(sums, LAST_GYRO)), 0.5 * dt_s * (accel + vec(sums, LAST_ACCEL))
    so_far = vec(sums, TURN)
    put(sums, SPEED_GAIN, vec(sums, SPEED_GAIN) + gain + cross(so_far + 0.5 * turn, gain))
    put(sums, TURN, so_far + turn + 0.5 * cross(so_far, turn))
    put(sums, GYRO_SUM, vec(sums, GYRO_SUM) + dt_s * gyro)
    put(sums, ACCEL_SUM, vec(sums, ACCEL_SUM) + dt_s * accel)
    bend = gyro - 2.0 * vec(sums, LAST_GYRO) + vec(sums, EARLIER_GYRO)
    put(sums, GYRO_ROUGHNESS, vec(sums, GYRO_ROUGHNESS) + dt_s * dt_s / _BEND_VARIANCE * (bend * bend))
    put(sums, EARLIER_GYRO, vec(sums, LAST_GYRO))
    put(sums, LAST_GYRO, gyro)
    put(sums, LAST_ACCEL, accel)
    sums[DURATION] += dt_s


@kernel
def close_sums(sums: Array, track: Array, learn: bool, means: Array, psd: Array) -> float:
    """Empty the sums into `means`, and raise `psd` to the vibration. Returns the shock in m/s².

    Vibration is measured on the second differences of the steps' means: flight is smooth at that
    rate, and what cancels within a step does no harm.
    """
    dt, turn, gain = float(sums[DURATION]), vec(sums, TURN), vec(sums, SPEED_GAIN)
    put(means, 0, 1.0 / dt * turn)
    put(means, 3, 1.0 / dt * (gain - 0.5 * cross(turn, gain)))
    shock = 0.0
    for i in range(6):
        mean = sums[GYRO_SUM + i] / dt
        sample_psd = (mean - 2.0 * track[MEAN_1, i] + track[MEAN_2, i]) ** 2 * dt / _BEND_VARIANCE
        track[MEAN_2, i], track[MEAN_1, i] = track[MEAN_1, i], mean
        if i >= 3:
            shock = max(shock, abs(mean - track[SMOOTH, i]) - _SHOCK_SIGMAS * math.sqrt(track[SLOW_PSD, i] / dt))
        track[SMOOTH, i] += min(dt / SMOOTHING_S, 1.0) * (mean - track[SMOOTH, i])
        track[FAST_PSD, i] += min(dt / FAST_S, 1.0) * (sample_psd - track[FAST_PSD, i])
        slow = track[SLOW_PSD, i] + dt / SLOW_S * (sample_psd - track[SLOW_PSD, i])
        # Motors start and stop at once; do not wait for the slow average then.
        track[SLOW_PSD, i] = min(max(slow, track[FAST_PSD, i] / _FAST_ABOVE), track[FAST_PSD, i] * _FAST_BELOW)
        measured = track[SLOW_PSD, i]
        if i < 3:  # noise shows between samples too, where the vehicle's real wobble does not
            track[SAMPLE_PSD, i] += min(dt / FAST_S, 1.0) * (sums[GYRO_ROUGHNESS + i] / dt - track[SAMPLE_PSD, i])
            measured = min(measured, track[SAMPLE_PSD, i])
        if learn:
            psd[i] = max(psd[i], measured)
    # Quick changes of thrust look like vibration on z, and are real. x and y have no such signal.
    psd[5] = min(psd[5], max(psd[3], psd[4]))
    for i in range(LAST_GYRO):
        sums[i] = 0.0
    return shock
