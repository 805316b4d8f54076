"""A simulated flight: what the sensors read along a path."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.simulation import dynamics
from rins_ros.simulation.aids import AIDS
from rins_ros.simulation.radio import ranges_of
from rins_ros.simulation.setup import Setup, motion_of, stream_at, times_s

_ROTOR_HZ = 73.0


class Simulated(NamedTuple):
    """A flight, and its hidden truth at each IMU sample."""

    flight: Flight
    motion: dynamics.Motion
    gyro_bias_rad_s: Array
    accel_bias_m_s2: Array


def simulate(setup: Setup, seed: int = 0) -> Simulated:
    imu_rng, range_rng, mag_rng = (np.random.default_rng([seed, sensor]) for sensor in range(3))
    hardware = setup.hardware
    t_s, motion = times_s(setup.duration_s, hardware.imu_hz), motion_of(setup, hardware.imu_hz)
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
        "imu": stream_at(t_s, np.column_stack([motion.rate_body_rad_s, motion.force_body_m_s2]) + biases + noise),
        "truth": stream_at(t_s, dynamics.poses(motion)),
        "ranges": ranges_of(setup, range_rng),
    }
    if setup.magnetometer:
        field = np.array(hardware.field_tesla) @ motion_of(setup, hardware.mag_hz).rotation
        field += mag_rng.normal(size=field.shape) * hardware.mag_sigma * math.hypot(*hardware.field_tesla)
        streams["mag"] = stream_at(times_s(setup.duration_s, hardware.mag_hz), field)
    for number, (name, make) in enumerate(AIDS.items(), start=3):
        if name in setup.aids:
            streams[name] = make(setup, np.random.default_rng([seed, number]))
    flight = Flight(setup.name, streams, parameters_of(setup), simulated=True)
    return Simulated(flight, motion, biases[:, :3], biases[:, 3:])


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
        # The simulated gyroscope has no scale error, and the drag law is exact.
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
    if not (hardware.range_bias_m or hardware.range_wander_m):  # the thesis's radio has white noise alone
        values |= {
            "range.offset_sigma": 0.35 * bool(hardware.range_offset_m),
            "range.delay_sigma": 0.1 * bool(hardware.range_delay_s),
        }
    if hardware.range_wander_m:  # no data sheet tells that
        del values["range.sigma"], values["range.bias_ratio"]
    if not setup.wind:
        values["wind.sigma"] = 0.0
    if any(hardware.flow_offset_m):
        values["flow.offset"] = list(hardware.flow_offset_m)
    if hardware.tags_m:
        values |= {f"tags.{name}": list(at) for name, at in hardware.tags_m.items()}
    if setup.magnetometer:
        values |= {"mag.field": list(hardware.field_tesla), "mag.sigma": hardware.mag_sigma}
        values |= {"mag.offset_sigma": 1e-4, "mag.offset_walk": 1e-6}
    if setup.volume_m:
        values |= {
            "volume.min": [float(x) for x in setup.volume_m[0]],
            "volume.max": [float(x) for x in setup.volume_m[1]],
        }
    return values
