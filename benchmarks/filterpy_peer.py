"""The thesis filter as one would write it on FilterPy, with the slow NumPy calls avoided."""

from __future__ import annotations

import math

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.maths.vectors import Array
from rins_ros.settings import Settings

_I = np.eye(3)


def _skew(a: Array) -> Array:
    x, y, z = a.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def _exp(turn: Array) -> Array:
    angle, k = math.hypot(*turn.tolist()) + 1e-30, _skew(turn)
    return _I + math.sin(angle) / angle * k + 2.0 * (math.sin(angle / 2.0) / angle) ** 2 * (k @ k)


class FilterPyThesis:
    def __init__(self, settings: Settings, state: Array, rotation: Array, covariance: Array, dt_s: float) -> None:
        self.state, self.rotation, self._dt_s = state[:15].copy(), rotation, dt_s
        self._drag = np.diag(settings["drag.coefficients"])
        self._gyro_psd = settings["imu.gyro_noise"] ** 2
        force = [settings["drag.noise"]] * 2 + [settings["thesis.thrust_noise"]]
        walks = (
            [settings["imu.gyro_bias_walk"]] * 3
            + [settings["imu.accel_bias_walk"]] * 2
            + [settings["thesis.thrust_walk"]]
        )
        self._q = np.diag(np.square([0.0] * 3 + force + [0.0] * 3 + walks)) * dt_s
        self.kalman = KalmanFilter(dim_x=15, dim_z=3)
        self.kalman.P, self.kalman.R = covariance.copy(), settings["thesis.accel_noise"] ** 2 / dt_s * _I
        self.kalman.H[:, 3:6], self.kalman.H[:, 12:] = -self._drag, _I
        self._f = np.zeros((15, 15))
        self._f[5, 14], self._f[6:9, 9:12] = 1.0, -_I

    def step(self, gyro: Array, accel: Array) -> None:
        x, dt, f, start = self.state, self._dt_s, self._f, self.rotation
        rate, v1 = gyro - x[9:12], x[3:6].copy()
        half_turn, cross_rate = _exp(0.5 * dt * rate), _skew(rate)
        halfway = start @ half_turn
        end, damping, thrust = halfway @ half_turn, -cross_rate - self._drag, x[14] * _I[2]
        k1 = damping @ v1 + thrust - GRAVITY * start[2]
        v2 = v1 + 0.5 * dt * k1
        k2 = damping @ v2 + thrust - GRAVITY * halfway[2]
        v3 = v1 + 0.5 * dt * k2
        k3 = damping @ v3 + thrust - GRAVITY * halfway[2]
        v4 = v1 + dt * k3
        k4 = damping @ v4 + thrust - GRAVITY * end[2]
        x[:3] += dt / 6.0 * (start @ v1 + 2.0 * halfway @ (v2 + v3) + end @ v4)
        x[3:6] += dt / 6.0 * (k1 + 2.0 * (k2 + k3) + k4)

        cross_v = _skew(v3)
        f[:3, 3:6], f[:3, 6:9], f[6:9, 6:9] = halfway, -halfway @ cross_v, -cross_rate
        f[3:6, 3:6], f[3:6, 6:9], f[3:6, 9:12] = damping, -GRAVITY * _skew(halfway[2]), -cross_v
        transition, q = expm(f * dt), self._q.copy()
        q[:9, :9] += self._gyro_psd / dt * transition[:9, 9:12] @ transition[:9, 9:12].T
        self.kalman.predict(F=transition, Q=q)
        self.kalman.update(accel - x[12:] + self._drag @ (0.5 * (v1 + x[3:6])))
        error = self.kalman.x[:, 0]
        x += error
        self.rotation, x[6:9] = end @ _exp(error[6:9]), 0.0
        self.kalman.x = np.zeros((15, 1))
