"""Rest, take-off, flight, landing and a vehicle in the hand, as the IMU shows them.

Whether a still vehicle is lifting off is beyond the IMU. The hypotheses settle that, and say so in `Clues`.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from rins_ros.estimation.filter.inertial import SMOOTHING_S, Motion
from rins_ros.estimation.filter.state import GRAVITY

MAX_GYRO_BIAS_RAD_S, MAX_ACCEL_BIAS_M_S2 = 0.15, 1.0  # of an uncalibrated MEMS IMU
# Stillness: within these of its mean, and four sigmas of the vibration. No vibration hides the wobble of a flight.
_STILL_RAD_S, _STILL_M_S2, _STILL_SIGMAS, _WOBBLE_RAD_S = 0.02, 0.1, 4.0, 0.06
_BIAS_DRIFT_RAD_S = 0.04  # during one flight
MOTOR_PSD = 0.02**2  # (m/s²)²/Hz; running motors shake more than this, and so may a hand
_SENSOR_PSD = 0.003**2  # a simulated IMU that is quieter than a real one cannot show motors stopping
_MOTOR_RATIO = 10.0  # by which the vibration's PSD changes when they start or stop
_SHOCK_M_S2 = 2.0  # a touchdown at 0.1 m/s
_NOTICED_M_S, _CLIMBING_M_S, _CLIMB_SIGMAS, _CLIMB_S = 0.05, 0.2, 3.0, 2.0  # the climb that the accelerometer shows
_SETTLED_S = 1.5  # of stillness before rest, and of motion before flight
_BOUNCE_S = 0.6  # for how long a vehicle rocks on its legs
_USUAL_S = 5.0  # over which levels are averaged


class Phase(str, Enum):
    """Zero velocity is fused only at rest, and drag only in flight."""

    WAITING = "waiting"
    REST = "rest"
    TAKEOFF = "takeoff"
    FLIGHT = "flight"
    LANDING = "landing"
    CARRIED = "carried"


class Clues(NamedTuple):
    """What the estimate and the autopilot add. Each is False where it is not known."""

    aloft: bool = False  # well above where it last rested
    grounded: bool = False  # at the height at which it last rested
    moving: bool = False
    drag_fails: bool = False  # as in a hand
    armed: bool = False  # then the motors run, however smooth the flight is


class PhaseDetector:
    """Steady flight can be as still as rest, so rest also needs a sign of the ground."""

    def __init__(self, phase: Phase, motion: Motion) -> None:
        self.phase, self.clues = phase, Clues()
        self._motion, self._phase_s, self._since_shock_s = motion, 0.0, math.inf
        self._gyro, self._accel, self._still_s = motion.gyro_rad_s, motion.accel_m_s2, 0.0  # of the still spell
        self._rest_gyro = motion.gyro_rad_s if phase is Phase.REST else None
        self._rest_m_s2, self._climb_m_s = math.hypot(*motion.accel_m_s2), 0.0
        # A mean of logs, so that no jolt passes for motors.
        self._usual_log_psd = self._log_psd = _log(motion.accel_psd)
        self.has_shaken = False  # as a real sensor does

    @property
    def is_powered(self) -> bool:
        return self.clues.armed or self._motion.accel_psd > MOTOR_PSD

    @property
    def has_touched_aloft(self) -> bool:
        return self.phase is Phase.LANDING and self.clues.aloft

    def enter(self, phase: Phase) -> None:
        if phase is Phase.REST:
            self._rest_m_s2, self._climb_m_s, self._usual_log_psd = math.hypot(*self._accel), 0.0, self._log_psd
            self.clues = self.clues._replace(aloft=False)  # this is the ground now, even if it is a table
        self.phase, self._phase_s = phase, 0.0

    def update(self, motion: Motion, dt_s: float) -> Phase:
        self._follow(motion, dt_s)
        if (phase := self._on_ground() if self.phase in (Phase.REST, Phase.TAKEOFF) else self._in_air()) != self.phase:
            self.enter(phase)
        return phase

    def _follow(self, motion: Motion, dt_s: float) -> None:
        self._motion, self._phase_s, self._log_psd = motion, self._phase_s + dt_s, _log(motion.accel_psd)
        self._usual_log_psd += (self._log_psd - self._usual_log_psd) * dt_s / _USUAL_S
        self.has_shaken |= self._usual_log_psd > math.log(_SENSOR_PSD)
        self._since_shock_s = 0.0 if motion.shock_m_s2 > _SHOCK_M_S2 else self._since_shock_s + dt_s
        gyro_bound = min(_STILL_RAD_S + _STILL_SIGMAS * math.sqrt(motion.gyro_psd / SMOOTHING_S), _WOBBLE_RAD_S)
        accel_bound = _STILL_M_S2 + _STILL_SIGMAS * math.sqrt(motion.accel_psd / SMOOTHING_S)
        if (
            math.dist(motion.gyro_rad_s, self._gyro) < gyro_bound
            and math.dist(motion.accel_m_s2, self._accel) < accel_bound
        ):
            self._still_s += dt_s
            gain = dt_s / min(0.5 * self._still_s + SMOOTHING_S, _USUAL_S)  # so that the last jolt's tail fades
            self._gyro = [a + gain * (b - a) for a, b in zip(self._gyro, motion.gyro_rad_s, strict=True)]
            self._accel = [a + gain * (b - a) for a, b in zip(self._accel, motion.accel_m_s2, strict=True)]
        else:
            self._gyro, self._accel, self._still_s = motion.gyro_rad_s, motion.accel_m_s2, 0.0
        lift_m_s2 = math.hypot(*motion.accel_m_s2) - self._rest_m_s2
        self._climb_m_s += (lift_m_s2 - self._climb_m_s / _CLIMB_S) * dt_s
        if self.phase is Phase.REST and self._still_s:
            self._rest_gyro = self._gyro
            self._rest_m_s2 += lift_m_s2 * dt_s / min(self._phase_s + 2.0 * SMOOTHING_S, 2.0 * _USUAL_S)

    def _is_settled(self, seconds: float) -> bool:
        bias, bound = (self._rest_gyro, _BIAS_DRIFT_RAD_S) if self._rest_gyro else ([0.0] * 3, MAX_GYRO_BIAS_RAD_S)
        is_gravity = abs(math.hypot(*self._accel) - GRAVITY) < MAX_ACCEL_BIAS_M_S2
        return self._still_s > seconds and math.dist(self._gyro, bias) < bound and is_gravity

    def _on_ground(self) -> Phase:
        psd = max(self._motion.accel_psd, math.exp(self._usual_log_psd))
        climb_m_s = abs(self._climb_m_s) - _CLIMB_SIGMAS * math.sqrt(psd * _CLIMB_S)
        if self.clues.aloft or climb_m_s > _CLIMBING_M_S:
            return Phase.FLIGHT
        if self.phase is Phase.REST:
            motors_start = self._log_psd > max(self._usual_log_psd, math.log(_SENSOR_PSD)) + math.log(_MOTOR_RATIO)
            return Phase.TAKEOFF if self._still_s == 0.0 or climb_m_s > _NOTICED_M_S or motors_start else Phase.REST
        if self._phase_s - self._still_s > _SETTLED_S:
            return Phase.FLIGHT
        if min(self._still_s, self._phase_s) < _SETTLED_S:
            return Phase.TAKEOFF
        return (
            Phase.REST if climb_m_s < 0.0 and self._is_settled(_SETTLED_S) and not self.clues.moving else Phase.FLIGHT
        )

    def _in_air(self) -> Phase:
        clues = self.clues
        has_fallen = self._log_psd + math.log(2.0 * _MOTOR_RATIO) < self._usual_log_psd
        motors_stop = has_fallen and self.has_shaken and not self.is_powered
        has_touched = self._since_shock_s - self._still_s < _BOUNCE_S and self._still_s < 2.0 * _SETTLED_S
        in_hand = clues.drag_fails and not clues.armed
        is_down = (has_touched and not clues.aloft) or (clues.grounded and self.has_shaken and not self.is_powered)
        is_put_down = self.phase is Phase.CARRIED and not self.is_powered
        if (motors_stop and self._is_settled(_BOUNCE_S)) or (
            self._is_settled(_SETTLED_S) and (is_put_down or (is_down and not clues.moving))
        ):
            return Phase.REST
        if in_hand or (is_put_down and self._still_s > 0.0):
            return Phase.CARRIED
        return Phase.LANDING if has_touched or (motors_stop and self._still_s > SMOOTHING_S) else Phase.FLIGHT


def _log(psd: float) -> float:
    return math.log(psd + 1e-8)
