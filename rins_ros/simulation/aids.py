"""The simulated rangefinder, barometer, rotors, odometry and optical flow."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream
from rins_ros.simulation.setup import Setup, motion_of, stream_at, times_s

_HZ, _ROTORS_HZ, _FLOW_HZ = 20.0, 50.0, 50.0
_FOCUS_M = 0.12
_HOVER_RAD_S, _WEIGHT_N = 470.0, 4.9


def _is_running(setup: Setup, t_s: Array) -> Array:
    return (setup.motors_s[0] <= t_s) & (t_s < setup.motors_s[1])


def _distance_m(setup: Setup, position_m: Array, rotation: Array) -> Array:
    """To what lies below, along the body's −z."""
    floor_m = np.full(len(position_m), setup.volume_m[0][2] if setup.volume_m else 0.0, dtype=float)
    if setup.table_m:
        low, high = np.array(setup.table_m)
        floor_m[((low[:2] < position_m[:, :2]) & (position_m[:, :2] < high[:2])).all(axis=1)] = high[2]
    return np.asarray((position_m[:, 2] - floor_m) / rotation[:, 2, 2])


def _height(setup: Setup, rng: np.random.Generator) -> Stream:
    t_s, motion = times_s(setup.duration_s, _HZ), motion_of(setup, _HZ)
    return stream_at(
        t_s, (_distance_m(setup, motion.position_m, motion.rotation) + rng.normal(0, 0.02, len(t_s)))[:, None]
    )


def _flow(setup: Setup, rng: np.random.Generator) -> Stream:
    """Out of focus it reads noise, under a good quality."""
    t_s, motion, hardware = times_s(setup.duration_s, _FLOW_HZ), motion_of(setup, _FLOW_HZ), setup.hardware
    camera_m, rate = motion.position_m + motion.rotation @ hardware.flow_offset_m, motion.rate_body_rad_s
    distance_m = _distance_m(setup, camera_m, motion.rotation)[:, None]
    velocity = motion.velocity_body_m_s + np.cross(rate, hardware.flow_offset_m)
    waves = np.sin(camera_m[:, :2] @ rng.normal(0.0, 2.0, (2, 8)) + rng.uniform(0.0, math.tau, 8))
    scale = hardware.flow_scale + 0.5 * hardware.flow_patch * waves.sum(axis=1, keepdims=True)
    seen = rate[:, :2] + scale * velocity[:, [1, 0]] * (1.0, -1.0) / np.maximum(distance_m, _FOCUS_M)
    seen = seen * (distance_m > _FOCUS_M) + rng.normal(0.0, hardware.flow_noise * math.sqrt(_FLOW_HZ), seen.shape)
    return stream_at(t_s + hardware.flow_delay_s, np.column_stack([seen, np.full(len(t_s), 0.8)]))


def _pressure(setup: Setup, rng: np.random.Generator) -> Stream:
    t_s = times_s(setup.duration_s, _HZ)
    spin_up = np.clip(t_s - setup.motors_s[0], 0.0, 1.0) * _is_running(setup, t_s)
    errors_m = rng.normal(0.0, 0.02 / math.sqrt(_HZ), len(t_s)).cumsum() + rng.normal(0.0, 0.15, len(t_s))
    height_m = motion_of(setup, _HZ).position_m[:, 2] + errors_m + setup.hardware.pressure_step_m * spin_up
    return stream_at(t_s, 99_000.0 * np.exp(-height_m / 8434.5)[:, None])


def _lift(setup: Setup) -> tuple[Array, Array]:
    """Times, and what the rotors report as a share of the weight."""
    t_s = times_s(setup.duration_s, _ROTORS_HZ)
    sag = 1.0 + setup.hardware.battery_sag * t_s / 60.0
    return t_s, motion_of(setup, _ROTORS_HZ).thrust_m_s2 / GRAVITY * _is_running(setup, t_s) * sag**2


def _rotors(setup: Setup, rng: np.random.Generator) -> Stream:
    t_s, lift = _lift(setup)
    return stream_at(t_s, _HOVER_RAD_S * np.sqrt(lift)[:, None] * rng.normal(1.0, 0.005, (len(t_s), 4)))


def _thrust(setup: Setup, rng: np.random.Generator) -> Stream:
    t_s, lift = _lift(setup)
    return stream_at(t_s, (_WEIGHT_N * lift * rng.normal(1.0, 0.005, len(t_s)))[:, None])


def _odometry(setup: Setup, rng: np.random.Generator) -> Stream:
    """In a frame of its own, whose heading and origin drift with the way flown."""
    t_s, motion, hardware = times_s(setup.duration_s, _HZ), motion_of(setup, _HZ), setup.hardware
    ways_m = np.diff(motion.position_m, axis=0, prepend=motion.position_m[:1])
    roots = np.sqrt(np.linalg.norm(ways_m, axis=1))
    frame = Rotation.from_rotvec(
        np.outer(rng.uniform(-3.0, 3.0) + (rng.normal(0.0, 0.003, len(t_s)) * roots).cumsum(), [0, 0, 1])
    )
    ways_m = (
        hardware.odometry_scale * frame.apply(ways_m)
        + rng.normal(0.0, hardware.odometry_drift, ways_m.shape) * roots[:, None]
    )
    position_m = ways_m.cumsum(axis=0) + rng.normal(0.0, 0.003, ways_m.shape)
    return stream_at(t_s, np.column_stack([position_m, (frame * Rotation.from_matrix(motion.rotation)).as_quat()]))


AIDS = {
    "height": _height,
    "pressure": _pressure,
    "rotors": _rotors,
    "thrust": _thrust,
    "odometry": _odometry,
    "flow": _flow,
}
