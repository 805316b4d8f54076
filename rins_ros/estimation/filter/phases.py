"""Rest, take-off, flight, landing and a vehicle in the hand, as the IMU shows them.

Whether a still vehicle is lifting off is beyond the IMU. The hypotheses settle that, and say so in `Clues`.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

from rins_ros.estimation.filter.inertial import SMOOTHING_S, Motion
from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.maths.compiler import kernel, record
from rins_ros.estimation.maths.vectors import ZERO, norm, put, vec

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


_PHASES = tuple(Phase)
_, REST, TAKEOFF, FLIGHT, LANDING, CARRIED = range(len(_PHASES))  # as compiled code knows them
Seen: TypeAlias = Any  # the record that `PhaseDetector` makes


class PhaseDetector:
    """Steady flight can be as still as rest, so rest also needs a sign of the ground."""

    def __init__(self, phase: Phase, motion: Motion) -> None:
        self.phase, self.clues, log_psd = phase, Clues(), _log(motion.accel_psd)
        self.seen = record(
            phase=_PHASES.index(phase),
            phase_s=0.0,
            since_shock_s=math.inf,
            gyro=motion.gyro_rad_s,  # of the still spell, like the next two
            accel=motion.accel_m_s2,
            still_s=0.0,
            has_rested=phase is Phase.REST,
            rest_gyro=motion.gyro_rad_s,
            rest_m_s2=norm(motion.accel_m_s2),
            climb_m_s=0.0,
            accel_psd=motion.accel_psd,
            log_psd=log_psd,
            usual_log_psd=log_psd,  # a mean of logs, so that no jolt passes for motors
            has_shaken=False,
        )

    @property
    def is_powered(self) -> bool:
        return self.clues.armed or self.seen["accel_psd"].item() > MOTOR_PSD

    @property
    def has_shaken(self) -> bool:
        """As a real sensor does."""
        return self.seen["has_shaken"].item()

    @property
    def has_touched_aloft(self) -> bool:
        return self.phase is Phase.LANDING and self.clues.aloft

    def enter(self, phase: Phase) -> None:
        seen, self.phase = self.seen[0], phase
        seen.phase, seen.phase_s = _PHASES.index(phase), 0.0
        if phase is Phase.REST:
            seen.rest_m_s2, seen.climb_m_s, seen.usual_log_psd = norm(vec(seen.accel)), 0.0, seen.log_psd
            self.clues = self.clues._replace(aloft=False)  # this is the ground now, even if it is a table

    def take(self, code: int) -> None:
        """What `next_phase` gave."""
        if _PHASES[code] is not self.phase:
            self.enter(_PHASES[code])


@kernel
def next_phase(seen: Seen, clues: Clues, motion: Motion, dt_s: float) -> int:
    _follow(seen, motion, dt_s)
    return _on_ground(seen, clues) if seen.phase in (REST, TAKEOFF) else _in_air(seen, clues)


@kernel
def is_powered(seen: Seen, clues: Clues) -> bool:
    return bool(clues.armed or seen.accel_psd > MOTOR_PSD)


@kernel
def _follow(seen: Seen, motion: Motion, dt_s: float) -> None:
    gyro, accel = vec(seen.gyro), vec(seen.accel)
    seen.accel_psd, seen.log_psd, seen.phase_s = motion.accel_psd, _log(motion.accel_psd), seen.phase_s + dt_s
    seen.usual_log_psd += (seen.log_psd - seen.usual_log_psd) * dt_s / _USUAL_S
    seen.has_shaken |= seen.usual_log_psd > math.log(_SENSOR_PSD)
    seen.since_shock_s = 0.0 if motion.shock_m_s2 > _SHOCK_M_S2 else seen.since_shock_s + dt_s
    gyro_bound = min(_STILL_RAD_S + _STILL_SIGMAS * math.sqrt(motion.gyro_psd / SMOOTHING_S), _WOBBLE_RAD_S)
    accel_bound = _STILL_M_S2 + _STILL_SIGMAS * math.sqrt(motion.accel_psd / SMOOTHING_S)
    if norm(motion.gyro_rad_s - gyro) < gyro_bound and norm(motion.accel_m_s2 - accel) < accel_bound:
        seen.still_s += dt_s
        gain = dt_s / min(0.5 * seen.still_s + SMOOTHING_S, _USUAL_S)  # so that the last jolt's tail fades
        gyro, accel = gyro + gain * (motion.gyro_rad_s - gyro), accel + gain * (motion.accel_m_s2 - accel)
    else:
        gyro, accel, seen.still_s = motion.gyro_rad_s, motion.accel_m_s2, 0.0
    put(seen.gyro, 0, gyro)
    put(seen.accel, 0, accel)
    lift_m_s2 = norm(motion.accel_m_s2) - seen.rest_m_s2
    seen.climb_m_s += (lift_m_s2 - seen.climb_m_s / _CLIMB_S) * dt_s
    if seen.phase == REST and seen.still_s:
        put(seen.rest_gyro, 0, gyro)
        seen.has_rested = True
        seen.rest_m_s2 += lift_m_s2 * dt_s / min(seen.phase_s + 2.0 * SMOOTHING_S, 2.0 * _USUAL_S)


@kernel
def _is_settled(seen: Seen, seconds: float) -> bool:
    bias, bound = (vec(seen.rest_gyro), _BIAS_DRIFT_RAD_S) if seen.has_rested else (ZERO, MAX_GYRO_BIAS_RAD_S)
    is_gravity = abs(norm(vec(seen.accel)) - GRAVITY) < MAX_ACCEL_BIAS_M_S2
    return bool(seen.still_s > seconds and norm(vec(seen.gyro) - bias) < bound and is_gravity)


@kernel
def _on_ground(seen: Seen, clues: Clues) -> int:
    psd = max(seen.accel_psd, math.exp(seen.usual_log_psd))
    climb_m_s = abs(seen.climb_m_s) - _CLIMB_SIGMAS * math.sqrt(psd * _CLIMB_S)
    if clues.aloft or climb_m_s > _CLIMBING_M_S:
        return FLIGHT
    if seen.phase == REST:
        motors_start = seen.log_psd > max(seen.usual_log_psd, math.log(_SENSOR_PSD)) + math.log(_MOTOR_RATIO)
        return TAKEOFF if seen.still_s == 0.0 or climb_m_s > _NOTICED_M_S or motors_start else REST
    if seen.phase_s - seen.still_s > _SETTLED_S:
        return FLIGHT
    if min(seen.still_s, seen.phase_s) < _SETTLED_S:
        return TAKEOFF
    return REST if climb_m_s < 0.0 and _is_settled(seen, _SETTLED_S) and not clues.moving else FLIGHT


@kernel
def _in_air(seen: Seen, clues: Clues) -> int:
    is_idle = seen.has_shaken and not is_powered(seen, clues)
    motors_stop = is_idle and seen.log_psd + math.log(2.0 * _MOTOR_RATIO) < seen.usual_log_psd
    has_touched = seen.since_shock_s - seen.still_s < _BOUNCE_S and seen.still_s < 2.0 * _SETTLED_S
    in_hand = clues.drag_fails and not clues.armed
    is_down = (has_touched and not clues.aloft) or (clues.grounded and is_idle)
    is_put_down = seen.phase == CARRIED and not is_powered(seen, clues)
    if motors_stop and _is_settled(seen, _BOUNCE_S):
        return REST
    if (is_put_down or (is_down and not clues.moving)) and _is_settled(seen, _SETTLED_S):
        return REST
    if in_hand or (is_put_down and seen.still_s > 0.0):
        return CARRIED
    return LANDING if has_touched or (motors_stop and seen.still_s > SMOOTHING_S) else FLIGHT


@kernel
def _log(psd: float) -> float:
    return math.log(psd + 1e-8)
