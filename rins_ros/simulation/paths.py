"""Paths as smooth functions of time. Each maps seconds to rows of x, y, z and yaw."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rins_ros.estimation.maths.vectors import Array

Path = Callable[[Array], Array]


def ease(t_s: Array, start_s: float, duration_s: float) -> Array:
    """From 0 to 1 with three continuous derivatives, which keeps the turn rate continuous."""
    u = np.clip((t_s - start_s) / duration_s, 0.0, 1.0)
    return np.asarray(u**4 * (35.0 - 84.0 * u + 70.0 * u**2 - 20.0 * u**3))


def blend(first: Path, second: Path, start_s: float, duration_s: float) -> Path:
    def path(t_s: Array) -> Array:
        share = ease(t_s, start_s, duration_s)[:, None]
        return np.asarray((1.0 - share) * first(t_s) + share * second(t_s))

    return path


def line(
    point_m: Sequence[float],
    velocity_m_s: Sequence[float] = (0, 0, 0),
    accel_m_s2: Sequence[float] = (0, 0, 0),
    at_s: float = 0.0,
) -> Path:
    """Through `point_m` at time `at_s`, facing x. With no velocity it is a hover."""

    def path(t_s: Array) -> Array:
        t = (t_s - at_s)[:, None]
        position = np.array(point_m) + t * np.array(velocity_m_s) + 0.5 * t**2 * np.array(accel_m_s2)
        return np.column_stack([position, np.zeros(len(t_s))])

    return path


def waves(centre: Sequence[float], amplitudes: Sequence[float], periods_s: Sequence[float]) -> Path:
    """A cosine in x and sines in y, z and yaw, so equal x and y periods give an ellipse."""
    phases = np.array([np.pi / 2.0, 0.0, 0.0, 0.0])

    def path(t_s: Array) -> Array:
        angles = 2.0 * np.pi * t_s[:, None] / np.array(periods_s) + phases
        return np.asarray(np.array(centre) + np.array(amplitudes) * np.sin(angles))

    return path


def from_rest(path: Path, rest_s: float, ramp_s: float = 4.0, ground_m: Sequence[float] | None = None) -> Path:
    """Stand on `ground_m`, or on the path itself, then ease onto the path."""
    start = path(np.array([rest_s + ramp_s / 2.0]))[0]
    if ground_m is not None:
        start[:3] = ground_m
    return blend(lambda t_s: np.tile(start, (len(t_s), 1)), path, rest_s, ramp_s)


def through(waypoints_m: Array, speed_m_s: float, rest_s: float) -> tuple[Path, float]:
    """Straight legs that stop at each waypoint, and the time at which the last is reached."""
    path, now_s = line(waypoints_m[0].tolist()), rest_s
    legs = np.diff(waypoints_m, axis=0)
    durations_s = np.maximum(np.linalg.norm(legs, axis=1) / speed_m_s, 2.0)
    starts_s = now_s + np.cumsum(durations_s) - durations_s

    def visiting(t_s: Array) -> Array:
        poses = path(t_s)
        for leg, start_s, duration_s in zip(legs, starts_s, durations_s, strict=True):
            poses[:, :3] += ease(t_s, start_s, duration_s)[:, None] * leg
        return poses

    return visiting, now_s + float(durations_s.sum())
