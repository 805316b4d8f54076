"""A simulated flight: what the sensors read along a path."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight, Stream
from rins_ros.simulation import dynamics
from rins_ros.simulation.paths import Path

START_NS = 1_000_000_000  # ROS takes a stamp of zero for no time at all
_ROTOR_HZ = 73.0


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


class Simulated(NamedTuple):
    """A flight, and its hidden truth at each IMU sample."""

    flight: Flight
    motion: dynamics.Motion
    gyro_bias_rad_s: Array
    accel_bias_m_s2: Array


def _times_s(duration_s: float, rate_hz: float) -> Array:
    return np.round(np.arange(int(duration_s * rate_hz) + 1) / rate_hz, 6)


@lru_cache(maxsize=3)
def _motion(setup: Setup, rate_hz: float) -> dynamics.Motion:
    return dynamics.fly(setup.path, _times_s(setup.duration_s, rate_hz), setup.hardware.drag_per_s)


def _stream(t_s: Array, values: Array, anchor_ids: Array | None = None) -> Stream:
    stamps_ns = START_NS + np.round(t_s * 1e6).astype(np.int64) * 1000
    return Stream(stamps_ns, values, stamps_ns, anchor_ids)


def simulate(setup: Setup, seed: int = 0) -> Simulated:
    imu_rng, range_rng, mag_rng = (np.random.default_rng([seed, sensor]) for sensor in range(3))
    hardware = setup.hardware
    t_s, motion = _times_s(setup.duration_s, hardware.imu_hz), _motion(setup, hardware.imu_hz)
    shape, root_hz = (len(t_s), 6), math.sqrt(hardware.imu_hz)
    biases = imu_rng.normal(size=6) * np.repeat([hardware.gyro_bias_sigma, hardware.accel_bias_sigma], 3)
    walks = np.repeat([hardware.gyro_bias_walk, hardware.accel_bias_walk], 3) / root_hz
    biases = biases + (imu_rng.normal(size=shape) * walks).cumsum(axis=0)
    noise = imu_rng.normal(size=shape) * np.repeat([hardware.gyro_noise, hardware.accel_noise], 3) * root_hz
    if hardware.vibration_m_s2:  # a rotor tone and broadband shaking, equal in power
        running = (setup.motors_s[0] <= t_s) & (t_s < setup.motors_s[1])
        tone = np.sin(2.0 * np.pi * (_ROTOR_HZ * t_s[:, None] + imu_rng.random(6)))
        shake = tone + imu_rng.normal(size=shape) / math.sqrt(2.0)
        noise += running[:, None] * shake * np.repeat([0.03, 1.0], 3) * hardware.vibration_m_s2

    streams = {
        "imu": _stream(t_s, np.column_stack([motion.rate_body_rad_s, motion.force_body_m_s2]) + biases + noise),
        "truth": _stream(t_s, dynamics.poses(motion)),
        "ranges": _ranges(setup, range_rng),
    }
    if setup.magnetometer:
        field = np.array(hardware.field_tesla) @ _motion(setup, hardware.mag_hz).rotation
        field += mag_rng.normal(size=field.shape) * hardware.mag_sigma * math.hypot(*hardware.field_tesla)
        streams["mag"] = _stream(_times_s(setup.duration_s, hardware.mag_hz), field)
    flight = Flight(setup.name, streams, parameters_of(setup), simulated=True)
    return Simulated(flight, motion, biases[:, :3], biases[:, 3:])


def _ranges(setup: Setup, rng: np.random.Generator) -> Stream:
    hardware = setup.hardware
    t_s, motion = _times_s(setup.duration_s, hardware.range_hz), _motion(setup, hardware.range_hz)
    antenna = motion.position_m + motion.rotation @ np.array(hardware.tag_offset_m)
    ranges = np.linalg.norm(antenna[:, None] - np.array(list(setup.anchors.values())), axis=2)
    ranges += rng.normal(size=ranges.shape) * hardware.range_sigma_m
    cycles = t_s[:, None] / rng.uniform(40.0, 120.0, ranges.shape[1]) + rng.random(ranges.shape[1])
    ranges += math.sqrt(2.0) * hardware.range_bias_m * np.sin(2.0 * np.pi * cycles)
    ranges += (rng.random(ranges.shape) < hardware.outlier_share) * rng.uniform(0.5, 5.0, ranges.shape)
    times_s = np.repeat(t_s, len(setup.anchors))
    stream = _stream(times_s, ranges.reshape(-1, 1), np.tile(np.array(list(setup.anchors), dtype=object), len(t_s)))
    return stream[(times_s < setup.blackout_s[0]) | (times_s >= setup.blackout_s[1])]


def parameters_of(setup: Setup) -> dict[str, Any]:
    """The flight's params.yaml: the room and the data sheets, and no word of the path or the seed."""
    hardware = setup.hardware
    values: dict[str, Any] = {f"anchors.{name}": [float(x) for x in at] for name, at in setup.anchors.items()}
    for name in (
        "gyro_noise",
        "accel_noise",
        "gyro_bias_walk",
        "accel_bias_walk",
        "gyro_bias_sigma",
        "accel_bias_sigma",
    ):
        values[f"imu.{name}"] = getattr(hardware, name)
    values |= {
        "tag.offset": list(hardware.tag_offset_m),
        "range.sigma": hardware.range_sigma_m,
        "range.bias_ratio": hardware.range_bias_m / hardware.range_sigma_m,
        # The simulated gyroscope has no scale error, the air is still, and the drag law is exact.
        "imu.gyro_rate_noise": 0.0,
        "drag.coefficients": list(hardware.drag_per_s),
        "drag.coefficient_sigma": 0.01,
        "drag.noise": 1e-3,
        "drag.offset_sigma": 1e-4,
        "drag.offset_walk": 1e-6,
        "thesis.accel_noise": hardware.accel_noise_in_flight,
        "thesis.thrust_noise": 0.01,
        "thesis.thrust_walk": 0.3,
    }
    if setup.magnetometer:
        values |= {"mag.field": list(hardware.field_tesla), "mag.sigma": hardware.mag_sigma}
        values |= {"mag.offset_sigma": 1e-4, "mag.offset_walk": 1e-6}
    if setup.volume_m:
        values |= {
            "volume.min": [float(x) for x in setup.volume_m[0]],
            "volume.max": [float(x) for x in setup.volume_m[1]],
        }
    return values
