"""An IMU in the wrong units, without gravity, or turned against the body."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import Monitor
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Vec3, norm


class Imu(Monitor):
    def check(self, now_ns: int) -> Iterator[Fault]:
        if self.tracker.phase is not Phase.WAITING or not self.tracker.starter.imu:
            return
        force = rotation_from_rpy(*self.settings["imu.rotation"]) @ Vec3(*self.tracker.starter.imu[-1][1][3:])
        if 0.7 < norm(force) < 1.4:
            yield Fault("imu.units", "imu", "the accelerometer seems to be in g; it must be in m/s²", True)
        elif norm(force) < 0.7:
            yield Fault("imu.gravity", "imu", "the accelerometer shows no gravity; use the raw topic", True)
        elif norm(force) < 20.0 and force.z < -5.0:
            message = "the IMU seems to be upside down; set imu.rotation to [3.1416, 0.0, 0.0]"
            yield Fault("imu.mounting", "imu", message, True)
