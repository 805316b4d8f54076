"""An IMU in the wrong units, without gravity, turned against the body, shaken, or frozen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor, numbers
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import ZERO, Vec3, norm, vec
from rins_ros.estimation.startup.starter import LEAST_FORCE_M_S2, LEAST_UPRIGHT, MOST_FORCE_M_S2

# No vehicle that this package serves keeps up such rates, and in degrees the gentlest flight does.
_MOST_ROLL_RAD_S, _MOST_SPIN_RAD_S = 3.5, 12.0
_QUICK_SHARE, _QUICK_GAINS, _OVERFLOWS = 0.55, (0.1, 0.5), 3  # of the checks of some two seconds; dropped samples count
# The size of the force at the start: in g, at rest and under thrust; and with gravity taken out.
_REST_G, _THRUST_G, _ALONG_Z, _WEIGHTLESS_M_S2 = (0.85, 1.25), (0.7, 2.0), 0.95, 0.6
_LIGHT_M_S2 = 0.75 * GRAVITY  # no flight keeps up less
_FROZEN_S, _LEVEL_S, _LEANS_S, _FORCE_GAIN = 0.3, 10.0, 5.0, 0.04  # the last averages over some five seconds
_ON_NOSE_RAD, _SLOPE_RAD = 1.3, 0.25
_MOST_LEAN = math.tan(math.radians(15.0))  # of the mean force in flight against z; drag stays far below it
_SCALE_SHARE, _SCALE_S = 0.15, 2.0  # by which the mean force differs from gravity only for a moment
_SHAKEN_DRAG_NOISE, _SHAKEN_S = 0.45, 4.0  # m/s²/√Hz; recorded vehicles that are sound keep under 0.15
_REVERSED = (
    ". But if the gyroscope's z is positive while you turn the vehicle to its left, the IMU is upright and its"
    " accelerometer reads gravity's own direction: change the accelerometer's three signs instead"
)


def _blocking(code: str, message: str) -> Fault:
    return Fault(code, "imu", message, True)


class Imu(Monitor):
    order, period_ns = 10, OFTEN_NS
    _in_degrees = _weightless = _has_flown = False
    _force, _quick = ZERO, 0.0
    _checks, _size_m_s2, _up_m_s2 = 0, 0.0, 0.0  # means of the force's size, and of its upward part

    def check(self, now_ns: int) -> Iterator[Fault]:
        samples, phase = self.tracker.starter.imu, self.tracker.phase
        if not samples:
            return
        newest, mount = samples[-1][1], self.settings["imu.rotation"]
        x, y, z = rotation_from_rpy(*mount) @ Vec3(*newest[:3]) if any(mount) else newest[:3]
        is_quick = math.hypot(x, y) > _MOST_ROLL_RAD_S or abs(z) > _MOST_SPIN_RAD_S
        overflows = self.new_samples("imu.out_of_range")
        gain = _QUICK_GAINS[overflows > _OVERFLOWS]  # while samples are dropped, checks are rare
        self._quick += gain * ((is_quick or overflows > _OVERFLOWS) - self._quick)
        self._in_degrees |= self._quick > _QUICK_SHARE
        if self._in_degrees:
            yield _blocking("imu.units", "the gyroscope seems to be in degrees; divide it by 57.3 to give rad/s")
        elif phase is Phase.WAITING:
            if self.tracker.starter.has_window():
                recent = [sample[3:] for _, sample in takewhile(lambda s: now_ns - s[0] < SECOND_NS, reversed(samples))]
                yield from self._at_start(vec(np.mean(recent or [newest[3:]], axis=0)))
        else:
            yield from self._in_motion(now_ns, phase)

    def _at_start(self, force: Vec3) -> Iterator[Fault]:
        size, body = norm(force), rotation_from_rpy(*self.settings["imu.rotation"]) @ force
        is_upright, is_thrust = (
            body.z > LEAST_UPRIGHT * size,
            body.z > _ALONG_Z * size and _THRUST_G[0] < size < _THRUST_G[1],
        )
        # In flight, what is left without gravity may well come to 1, but it does not stay along z.
        self._weightless |= size < _WEIGHTLESS_M_S2 or (
            _REST_G[1] < size < _LIGHT_M_S2 and abs(body.z) < LEAST_UPRIGHT * size
        )
        if (_REST_G[0] < size < _REST_G[1] or is_thrust) and not self._weightless:
            yield _blocking(
                "imu.units", f"the accelerometer reads {size:.2f}, so seems to be in g; multiply it by 9.81"
            )
        elif size < LEAST_FORCE_M_S2 or (self._weightless and size < _LIGHT_M_S2):
            yield _blocking("imu.gravity", f"the accelerometer shows no gravity ({size:.2f} m/s²); use the raw topic")
        elif size > MOST_FORCE_M_S2:
            yield _blocking(
                "imu.units", f"the accelerometer reads {size:.0f}; it must be in m/s², and read 9.81 at rest"
            )
        elif not is_upright and not self._has_flown:
            is_over = body.z < -LEAST_UPRIGHT * size
            fault = self._mounting(force, "upside down" if is_over else "tilted, or the vehicle is")
            yield replace(fault, message=fault.message + _REVERSED * is_over)

    def _in_motion(self, now_ns: int, phase: Phase) -> Iterator[Fault]:
        samples, stepper = self.tracker.starter.imu, self.tracker.stepper
        assert stepper
        newest, force_m_s2 = samples[-1][1], stepper.force_m_s2
        is_stuck = len(samples) > 4 and newest == samples[-2][1] == samples[-3][1] == samples[-4][1]
        is_stuck = is_stuck and phase is not Phase.REST
        if self.has_lasted("stuck", is_stuck and stepper.phases.has_shaken, now_ns, _FROZEN_S):
            yield _blocking("imu.frozen", "the IMU repeats one sample; restart its driver")
        yield from self._scale(now_ns, force_m_s2)
        yield from self._shaken(now_ns)
        self._force += _FORCE_GAIN * (force_m_s2 - self._force)
        leans = math.hypot(self._force.x, self._force.y) > _MOST_LEAN * self._force.z
        # A vehicle that has flown level and then leans has crashed.
        self._has_flown |= self.has_lasted("level", not leans and phase is Phase.FLIGHT, now_ns, _LEVEL_S)
        leans = leans and phase is Phase.FLIGHT and stepper.phases.is_powered and not self._has_flown
        if self.has_lasted("leans", leans, now_ns, _LEANS_S):
            yield self._mounting(
                rotation_from_rpy(*self.settings["imu.rotation"]).T @ self._force, "tilted against the rotors"
            )

    def _shaken(self, now_ns: int) -> Iterator[Fault]:
        """Sound vehicles shake as much, but their accelerometers still show the drag."""
        belief = self.tracker.timeline.belief
        shakes = belief.value("imu_vibration") > belief.layout.model.tuning.shaken_noise
        if self.has_lasted("shaken", shakes and belief.value("drag_noise") > _SHAKEN_DRAG_NOISE, now_ns, _SHAKEN_S):
            seen = "the accelerometer shakes so much that it no longer shows the drag"
            yield Fault("imu.shaken", "imu", f"{seen}; balance the propellers, and mount it softly")

    def _scale(self, now_ns: int, force_m_s2: Vec3) -> Iterator[Fault]:
        """A turn adds to the force's size, and a wrong tilt takes from its upward part. Each errs only one way."""
        self._checks += 1
        gain, up = max(1.0 / self._checks, _FORCE_GAIN), vec(self.tracker.timeline.belief.summary.rotation[2])
        self._size_m_s2 += gain * (norm(force_m_s2) - self._size_m_s2)
        self._up_m_s2 += gain * (up @ force_m_s2 - self._up_m_s2)
        is_scaled = max(GRAVITY - self._size_m_s2, self._up_m_s2 - GRAVITY) > _SCALE_SHARE * GRAVITY
        if self.has_lasted("scaled", is_scaled, now_ns, _SCALE_S):
            seen = f"the accelerometer reads {self._size_m_s2:.1f} on average, not 9.8"
            yield _blocking("imu.units", f"{seen}; check the range that its driver assumes")

    @staticmethod
    def _mounting(up: Vec3, how: str) -> Fault:
        angles = [math.atan2(up.y, up.z), math.atan2(-up.x, math.hypot(up.y, up.z))]
        if abs(angles[1]) > _ON_NOSE_RAD:  # on its nose, any roll will do
            angles[0] = 0.0
        quarters = [round(angle / (math.pi / 2.0)) * math.pi / 2.0 for angle in angles]
        if math.dist(angles, quarters) < _SLOPE_RAD and any(quarters):  # the rest is the floor's slope
            angles = [abs(quarter) if quarter == -math.pi else quarter for quarter in quarters]
        cure = f"set imu.rotation to {numbers([*angles, 0.0], 4)}, with its yaw against the body as the third number"
        return _blocking("imu.mounting", f"the IMU seems to be {how}; {cure}")
