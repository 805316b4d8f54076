"""Integration of IMU samples into steps, and the vibration and motion that they show."""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.algebra import Array, add_part, apply, cross, plus, scaled, vector
from rins_ros.estimation.compiler import entry

# Rows of the running sums of the open step.
TURN, SPEED_GAIN, LAST_GYRO, LAST_ACCEL, GYRO_SUM, ACCEL_SUM, DURATION, SUMS_ROWS = range(8)
# Rows of what is carried from step to step. Columns: gyroscope, then accelerometer.
MEAN_1, MEAN_2, SLOW_PSD, FAST_PSD, SMOOTH, TRACK_ROWS = range(6)

SMOOTHING_S, FAST_S, SLOW_S = 0.15, 0.25, 2.0


class Motion(NamedTuple):
    """What one step says about the vehicle, for telling rest from flight."""

    gyro_rad_s: list[float]
    accel_m_s2: list[float]
    gyro_psd: float
    accel_psd: float
    shock_m_s2: float


@entry
def integrate(
    sums: Array, mount: Array, dt_s: float, gx: float, gy: float, gz: float, ax: float, ay: float, az: float
) -> None:
    """Add a sample by the trapezoid rule, with coning and sculling."""
    gyro, accel = apply(mount, vector(gx, gy, gz)), apply(mount, vector(ax, ay, az))
    turn = scaled(0.5 * dt_s, plus(gyro, 1.0, sums[LAST_GYRO]))
    gain = scaled(0.5 * dt_s, plus(accel, 1.0, sums[LAST_ACCEL]))
    add_part(sums[SPEED_GAIN], 0, 1.0, plus(gain, 1.0, cross(plus(sums[TURN], 0.5, turn), gain)))
    add_part(sums[TURN], 0, 1.0, plus(turn, 0.5, cross(sums[TURN], turn)))
    for axis in range(3):
        sums[LAST_GYRO, axis], sums[LAST_ACCEL, axis] = gyro[axis], accel[axis]
        sums[GYRO_SUM, axis] += gyro[axis] * dt_s
        sums[ACCEL_SUM, axis] += accel[axis] * dt_s
    sums[DURATION, 0] += dt_s


@entry
def close_step(sums: Array, track: Array, learn: bool, means: Array, psd: Array) -> float:
    """Empty the sums into `means`, and raise `psd` to the vibration. Returns the shock in m/s².

    Vibration is measured on the second differences of the steps' means: flight is smooth at that
    rate, and what cancels within a step does no harm.
    """
    dt = sums[DURATION, 0]
    add_part(means, 0, 1.0 / dt, sums[TURN])
    add_part(means, 3, 1.0 / dt, plus(sums[SPEED_GAIN], -0.5, cross(sums[TURN], sums[SPEED_GAIN])))
    shock = 0.0
    for i in range(6):
        mean = sums[GYRO_SUM + i // 3, i % 3] / dt
        sample_psd = (mean - 2.0 * track[MEAN_1, i] + track[MEAN_2, i]) ** 2 * dt / 6.0
        track[MEAN_2, i], track[MEAN_1, i] = track[MEAN_1, i], mean
        if i >= 3:
            shock = max(shock, abs(mean - track[SMOOTH, i]) - 6.0 * math.sqrt(track[SLOW_PSD, i] / dt))
        track[SMOOTH, i] += min(dt / SMOOTHING_S, 1.0) * (mean - track[SMOOTH, i])
        track[FAST_PSD, i] += min(dt / FAST_S, 1.0) * (sample_psd - track[FAST_PSD, i])
        slow = track[SLOW_PSD, i] + dt / SLOW_S * (sample_psd - track[SLOW_PSD, i])
        # Motors start and stop at once; do not wait for the slow average then.
        track[SLOW_PSD, i] = min(max(slow, track[FAST_PSD, i] / 3.0), track[FAST_PSD, i] * 30.0)
        if learn:
            psd[i] = max(psd[i], track[SLOW_PSD, i])
    # Quick changes of thrust look like vibration on z, and are real. x and y have no such signal.
    psd[5] = min(psd[5], max(psd[3], psd[4]))
    for axis in range(3):
        sums[TURN, axis] = sums[SPEED_GAIN, axis] = sums[GYRO_SUM, axis] = sums[ACCEL_SUM, axis] = 0.0
    sums[DURATION, 0] = 0.0
    return shock
