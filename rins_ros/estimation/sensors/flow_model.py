"""Optical flow: the image of the floor moves with the body's turn, and with its speed over its distance."""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled, combine, dot
from rins_ros.estimation.maths.rotations import exp
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import ZERO, Array, Mat3, Vec3, cross, mat, put, vec
from rins_ros.estimation.sensors.barometer import altitude_model
from rins_ros.estimation.sensors.sensor import Observation

KEPT_STEPS, _LEAST_STEP_S = 10, 0.025  # of turn rates, which cover a reading and its delay


class Prediction(NamedTuple):
    """Along one of the camera's axes. `h` leaves out what acts through the distance."""

    rate_rad_s: float
    h: Array
    by_distance: float


class View(NamedTuple):
    """What one hypothesis expects of a reading."""

    x: Prediction
    y: Prediction
    distance_m: float
    distance_h: Array
    doubt_m: float  # its sigma
    speed_m2_s2: float  # the horizontal velocity's variance
    is_moving: bool  # beyond that


@kernel
def keep_rate(memory: Array, first: int, step: Step) -> None:
    """Keep the last steps' lengths and turn rates, the newest first."""
    if memory[first] > _LEAST_STEP_S:
        for i in range(first + 4 * KEPT_STEPS - 1, first + 3, -1):
            memory[i] = memory[i - 4]
        memory[first] = 0.0
    memory[first] += step.dt_s
    rate = vec(memory, first + 1)
    put(memory, first + 1, rate + step.dt_s / memory[first] * (step.gyro_rad_s - rate))


@kernel
def past_rate(memory: Array, age_s: float, span_s: float, model: Model) -> tuple[Vec3, Vec3]:
    """The gyroscope's mean over a span whose middle was `age_s` ago, and how that changes with the age."""
    young_s, old_s, from_s, to_s = age_s - 0.5 * span_s, age_s + 0.5 * span_s, -math.inf, 0.0
    total = slope = ZERO
    for k in range(KEPT_STEPS):
        i = model.at.flow_steps + 4 * k
        to_s = to_s + memory[i] if k < KEPT_STEPS - 1 else math.inf
        total = total + max(min(to_s, old_s) - max(from_s, young_s), 0.0) * vec(memory, i + 1)
        slope = slope + (1.0 * (from_s <= old_s < to_s) - 1.0 * (from_s <= young_s < to_s)) * vec(memory, i + 1)
        from_s = to_s
    return 1.0 / span_s * total, 1.0 / span_s * slope


@kernel
def distance_model(state: Array, rotation: Mat3, age_s: float, floor_m: float, model: Model) -> tuple[float, Array]:
    """From the camera to the floor, along its axis. A rangefinder's offset tells what lies there."""
    place, axis, up = vec(model.flow.offset_m), vec(model.flow.axes[2]), rotation.z
    altitude, by_altitude = altitude_model(state, rotation, age_s, model.at.height_offset)
    cosine = max(up @ axis, 0.1)
    distance = (altitude + up @ place - floor_m) / cosine
    h = zeros(len(state))
    put(h, ATT, 1.0 / cosine * cross(place - distance * axis, up))
    add_scaled(h, 1.0 / cosine, by_altitude)
    return distance, h


@kernel
def flow_model(
    state: Array, seen: Observation, distance_m: float, rates: tuple[Vec3, Vec3], axis: int, model: Model
) -> Prediction:
    """`g ω + s (z × v) / d + b` along one of the camera's axes."""
    at, axes, place = model.at, mat(model.flow.axes), vec(model.flow.offset_m)
    age_s, spin = seen.age_s + float(state[at.flow_delay]), float(state[at.flow_spin])
    scale = float(state[at.flow_scale] + state[at.flow_patch])
    rate, slowing = rates[0] - vec(state, GYRO_BIAS), cross(seen.rate, vec(state, VEL)) - seen.accel
    v = vec(state, VEL) + age_s * slowing + cross(rate, place)
    along = exp(float(state[at.flow_turn]) * axes.z) @ axes[axis]
    across = cross(axes.z, along)
    by_v = scale / distance_m * across
    by_rate = spin * along + cross(place, by_v)
    h = zeros(len(state))
    put(h, VEL, by_v + age_s * cross(by_v, seen.rate))
    put(h, GYRO_BIAS, -by_rate)
    h[at.flow_scale] = h[at.flow_patch] = across @ v / distance_m
    h[at.flow_spin], h[at.flow_bias + axis] = along @ rate, 1.0
    h[at.flow_turn] = spin * (across @ rate) - scale * (along @ v) / distance_m
    h[at.flow_delay] = by_v @ slowing + by_rate @ rates[1]
    return Prediction(spin * (along @ rate) + by_v @ v + state[at.flow_bias + axis], h, -(by_v @ v) / distance_m)


@kernel
def view_of(work: Work, seen: Observation, floor_m: float, span_s: float, model: Model) -> View:
    state, covariance = work.state, work.covariance
    distance_m, h = distance_model(state, mat(work.rotation), seen.age_s, floor_m, model)
    rates = past_rate(work.memory, seen.age_s + state[model.at.flow_delay], span_s, model)
    ahead_m = max(distance_m, 1e-3)
    x, y = flow_model(state, seen, ahead_m, rates, 0, model), flow_model(state, seen, ahead_m, rates, 1, model)
    doubt_m, speed_m2_s2 = (
        math.sqrt(max(dot(combine(h, covariance), h), 0.0)),
        covariance[VEL, VEL] + covariance[VEL + 1, VEL + 1],
    )
    is_moving = significant(math.hypot(state[VEL], state[VEL + 1]), speed_m2_s2) > 0.0
    return View(x, y, distance_m, h, doubt_m, speed_m2_s2, is_moving)


@kernel
def expected_of(view: View) -> Vec3:
    return Vec3(view.x.rate_rad_s, view.y.rate_rad_s, 0.0)
