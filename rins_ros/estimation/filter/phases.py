"""Rest, take-off, flight, landing and a vehicle in the hand, told apart by the IMU and by clues from the filter."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from rins_ros.estimation.filter.inertial import SMOOTHING_S, Motion
from rins_ros.estimation.filter.state import GRAVITY

STILL_GYRO_RAD_S, STILL_ACCEL_M_S2 = 0.02, 0.1
MAX_GYRO_BIAS_RAD_S = 0.15
QUIET_PSD = 0.02**2  # (m/s²)²/Hz
HAND_PSD = 0.02**2  # running motors shake more than this, and so may a hand
LEAST_MOTOR_PSD = 0.003**2  # a simulated IMU that never shook cannot show motors stopping
SHOCK_M_S2 = 2.0
CLIMB_MEMORY_S = 2.0
LONGEST_PUSH_S = 5.0


class Phase(str, Enum):
    """Zero velocity is fused only at rest, and drag only in flight."""

    WAITING = "waiting"
    REST = "rest"
    TAKEOFF = "takeoff"
    FLIGHT = "flight"
    LANDING = "landing"
    CARRIED = "carried"


class Clues(NamedTuple):
    """What the estimate, the rotors and the autopilot add to the IMU's story. Each is False where it is not known."""

    drag_fails: bool = False
    aloft: bool = False  # well above where it last rested
    grounded: bool = False  # at the height at which it last rested
    rotors_stopped: bool = False
    rotors_lift: bool = False
    never_flew: bool = False  # since the last rest the drag law has not held once, and is now far off
    armed: bool = False  # the autopilot says so, and then the motors run however smooth the flight is


class PhaseDetector:
    """Steady flight can look as calm as rest, so only a touchdown or stopping motors end a flight."""

    def __init__(self, phase: Phase, motion: Motion) -> None:
        self.phase = phase
        self.clues = Clues()
        self._phase_s = 0.0
        self._gyro, self._accel, self._still_s = motion.gyro_rad_s, motion.accel_m_s2, 0.0
        self._rest_gyro = motion.gyro_rad_s if phase is Phase.REST else None
        self._rest_accel = math.hypot(*motion.accel_m_s2)
        self._rest_psd = self._quiet_psd = self.flight_psd = motion.accel_psd
        self._climb_m_s = self.most_psd = 0.0
        self._moved_s = 0.0 if phase is Phase.REST else math.inf  # since the last rest
        self._since_shock_s = math.inf

    def enter(self, phase: Phase) -> None:
        self.phase, self._phase_s = phase, 0.0

    def update(self, motion: Motion, dt_s: float) -> Phase:
        self._phase_s += dt_s
        self._moved_s += dt_s * (self.phase is not Phase.REST)
        self._since_shock_s = 0.0 if motion.shock_m_s2 > SHOCK_M_S2 else self._since_shock_s + dt_s
        if self._is_still(motion):
            self._still_s += dt_s
            # The reference becomes the mean of the still spell.
            gain = dt_s / min(self._still_s + SMOOTHING_S, 5.0)
            self._gyro = [a + gain * (b - a) for a, b in zip(self._gyro, motion.gyro_rad_s, strict=True)]
            self._accel = [a + gain * (b - a) for a, b in zip(self._accel, motion.accel_m_s2, strict=True)]
        else:
            self._gyro, self._accel, self._still_s = motion.gyro_rad_s, motion.accel_m_s2, 0.0
        if self.phase is Phase.REST or self.phase is Phase.TAKEOFF:
            self._on_ground(motion, dt_s)
        else:
            self._in_air(motion, dt_s)
        return self.phase

    def _is_still(self, motion: Motion) -> bool:
        gyro_bound = STILL_GYRO_RAD_S + 4.0 * math.sqrt(motion.gyro_psd / SMOOTHING_S)
        accel_bound = STILL_ACCEL_M_S2 + 4.0 * math.sqrt(motion.accel_psd / SMOOTHING_S)
        return (
            math.dist(motion.gyro_rad_s, self._gyro) < min(gyro_bound, 0.06)
            and math.dist(motion.accel_m_s2, self._accel) < accel_bound
        )

    def _could_be_at_rest(self) -> bool:
        bias, bound = (self._rest_gyro, 0.04) if self._rest_gyro else ([0.0] * 3, MAX_GYRO_BIAS_RAD_S)
        return (
            not self.clues.rotors_lift
            and math.dist(self._gyro, bias) < bound
            and abs(math.hypot(*self._accel) - GRAVITY) < 1.0
        )

    def _come_to_rest(self, motion: Motion) -> None:
        self.enter(Phase.REST)
        self._rest_accel, self._rest_psd = math.hypot(*self._accel), motion.accel_psd
        self._climb_m_s = self.flight_psd = self._moved_s = 0.0

    def _on_ground(self, motion: Motion, dt_s: float) -> None:
        lift = math.hypot(*motion.accel_m_s2) - self._rest_accel
        self._climb_m_s += (lift - self._climb_m_s / CLIMB_MEMORY_S) * dt_s
        self.flight_psd = max(self.flight_psd, motion.accel_psd)
        climb_noise = math.sqrt(max(self._rest_psd, motion.accel_psd) * CLIMB_MEMORY_S)
        climb = abs(self._climb_m_s) - 3.0 * climb_noise
        if self.phase is Phase.REST:
            motors_start = motion.accel_psd > max(10.0 * self._rest_psd, 0.25 * QUIET_PSD)
            if self._still_s == 0.0 or climb > 0.05 or motors_start or self.clues.rotors_lift:
                self.enter(Phase.TAKEOFF)
            else:
                self._rest_gyro = self._gyro
                self._rest_accel += lift * dt_s / min(self._phase_s + 0.3, 10.0)
                self._rest_psd += (motion.accel_psd - self._rest_psd) * dt_s / min(self._phase_s + 0.3, 5.0)
                self._quiet_psd = min(self._quiet_psd, self._rest_psd)  # with the motors off, if they ever were
        elif climb > 0.2 or self._phase_s - self._still_s > 1.5:
            self.enter(Phase.FLIGHT)
        elif min(self._still_s, self._phase_s) > 2.0:
            if climb < 0.0 and self._could_be_at_rest():
                self._come_to_rest(motion)
            else:
                self.enter(Phase.FLIGHT)

    def _in_air(self, motion: Motion, dt_s: float) -> None:
        self.flight_psd += (motion.accel_psd - self.flight_psd) * dt_s / 10.0
        motors_off = self.flight_psd > LEAST_MOTOR_PSD and motion.accel_psd < min(self.flight_psd / 20.0, QUIET_PSD)
        self.most_psd = max(self.most_psd, self.flight_psd)
        clues, still_s = self.clues, self._still_s
        motors_off = (motors_off or clues.rotors_stopped) and not clues.armed
        is_motorless = (self.flight_psd < HAND_PSD or clues.never_flew) and not clues.rotors_lift
        in_hand = (clues.rotors_stopped or (clues.drag_fails and is_motorless)) and not clues.armed
        if self.phase is Phase.CARRIED:
            if still_s > 1.0 and self._could_be_at_rest():
                self._come_to_rest(motion)
            elif not in_hand and (still_s == 0.0 or clues.rotors_lift):
                self.enter(Phase.FLIGHT)
        elif self.phase is Phase.FLIGHT:
            # A short motion that no motor made, and that ends on the ground, was a push.
            is_over = clues.grounded and still_s > 2.0 and self._moved_s - still_s < LONGEST_PUSH_S
            was_pushed = is_over and self.flight_psd < 4.0 * self._quiet_psd
            if self._since_shock_s == 0.0 or (motors_off and still_s > 0.2) or was_pushed:
                self.enter(Phase.LANDING)
            elif in_hand:
                self.enter(Phase.CARRIED)
        elif still_s > (0.5 if motors_off else 1.5) and self._could_be_at_rest() and (motors_off or not clues.aloft):
            self._come_to_rest(motion)
        elif min(self._phase_s, self._since_shock_s) - still_s > 0.7 or still_s > 3.0:
            self.enter(Phase.FLIGHT)
