"""What defines a simulated flight, and the true motion that follows from it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream
from rins_ros.simulation import dynamics
from rins_ros.simulation.paths import Path

START_NS = 1_000_000_000  # ROS takes a stamp of zero for no time at all


@dataclass(frozen=True)
class Hardware:
    """The vehicle and its sensors. Noise densities are the thesis's Table 3.2, in radians."""

    imu_hz: float = 100.0
    gyro_noise: float = 5.088e-4
    accel_noise: float = 2.08e-3
    gyro_bias_walk: float = 2.657e-5
    accel_bias_walk: float = 3.0e-5
    range_hz: float = 10.0
    range_sigma_m: float = 1.04e-2 * math.sqrt(10.0)
    # The thesis does not give the rest.
    gyro_bias_sigma: float = 5e-3
    accel_bias_sigma: float = 5e-3
    vibration_m_s2: float = 0.0  # RMS per axis while the motors run
    drag_per_s: tuple[float, float, float] = (0.36, 0.36, 0.76)
    tag_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    range_bias_m: float = 0.0  # RMS of each anchor's wandering bias
    outlier_share: float = 0.0  # of ranges that read 0.5 to 5 m long
    # What real radios add: see docs/how-it-works/sensor-models.md.
    range_offset_m: float = 0.0  # common to all anchors
    range_constant_m: float = 0.0  # RMS of each anchor's own
    range_wander_m: float = 0.0  # RMS of the part that goes with place and heading
    range_delay_s: float = 0.0
    range_reach_m: float = math.inf
    shadow_rad: tuple[float, float] = (0.0, 0.0)  # azimuths in which the airframe is in the way
    tags_m: Mapping[str, tuple[float, float, float]] | None = None  # in place of `tag_offset_m`
    pressure_step_m: float = 0.0  # how much higher the barometer reads while the motors run
    battery_sag: float = 0.0  # share by which rotor readings grow in a minute, as commands do
    odometry_scale: float = 1.03
    odometry_drift: float = 0.02  # m/√m
    flow_noise: float = 0.02  # rad/s/√Hz
    flow_scale: float = 0.92
    flow_patch: float = 0.08  # RMS of the part of that which goes with the place
    flow_delay_s: float = 0.02
    flow_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mag_hz: float = 20.0
    mag_sigma: float = 0.02  # of the field's strength
    field_tesla: tuple[float, float, float] = (1.8e-5, 0.0, -4.7e-5)

    @property
    def accel_noise_in_flight(self) -> float:
        return math.hypot(self.accel_noise, self.vibration_m_s2 / math.sqrt(self.imu_hz))


@dataclass(frozen=True, eq=False)
class Setup:
    """All that defines a simulated flight, but for the seed."""

    name: str
    description: str
    path: Path
    duration_s: float
    anchors: Mapping[str, Sequence[float]]
    magnetometer: bool = False
    hardware: Hardware = Hardware()
    motors_s: tuple[float, float] = (0.0, math.inf)
    blackout_s: tuple[float, float] = (0.0, 0.0)
    scored_from_s: float = 0.0
    volume_m: tuple[Sequence[float], Sequence[float]] | None = None
    aids: tuple[str, ...] = ()  # any of height, pressure, rotors, thrust, odometry and flow
    wind: Path | None = None  # the air's velocity in place of a position
    carried_s: tuple[float, float] = (0.0, 0.0)
    table_m: tuple[Sequence[float], Sequence[float]] | None = None  # its low corner, and its high one


def times_s(duration_s: float, rate_hz: float) -> Array:
    return np.round(np.arange(int(duration_s * rate_hz) + 1) / rate_hz, 6)


@lru_cache(maxsize=3)
def motion_of(setup: Setup, rate_hz: float) -> dynamics.Motion:
    return dynamics.fly(
        setup.path, times_s(setup.duration_s, rate_hz), setup.hardware.drag_per_s, setup.wind, setup.carried_s
    )


def stream_at(t_s: Array, values: Array, anchor_ids: Array | None = None) -> Stream:
    stamps_ns = START_NS + np.round(t_s * 1e6).astype(np.int64) * 1000
    return Stream(stamps_ns, values, stamps_ns, anchor_ids)
