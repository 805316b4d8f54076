"""The optical flow sensor: when its readings count, and what is learned of its errors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rins_ros.estimation import tuning
from rins_ros.estimation.filter.adapter import Span, adapt, adapted, clipped, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import FAR_M, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, consider, fuse_partly, moments, significant
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled, combine, dot
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import EYE, UP, ZERO, Array, Vec3, cross, mat, norm, unit, vec
from rins_ros.estimation.observability.constraints import constrain_jacobian
from rins_ros.estimation.sensors import flow_axes
from rins_ros.estimation.sensors.flow_model import KEPT_STEPS, distance_model, flow_model, keep_rate, past_rate
from rins_ros.estimation.sensors.sensor import (
    STEP_PATIENCE_S,
    Link,
    Observation,
    Reading,
    Sensor,
    checked,
    heavy_tailed,
    ignored,
    without_evidence,
)

_SHORTEST_S, _LONGEST_S = 0.03, 0.12  # of the time that a reading stands for
_LEAST_COSINE = 0.8  # tilted further, it may be looking at a wall
_LEAST_NOISE, _MOST_NOISE = 0.01, 0.5  # rad/s/√Hz, on a good floor and on a nearly blank one
_LEAST_PATCH, _MOST_PATCH = 0.02, 0.25  # of the scale, on a carpet and on a floor with markings
_MEASURED = 0.1  # a distance whose sigma is a smaller share of it
_WILD_RAD_S, _FASTEST_RAD_S = 2.0, 50.0
_SPIN_SIGMA = 0.15  # of the gain on the turn rate, which the floor hardly touches
_MODES = (Mode("flow_bias", Growth.DRIFT, 0.05, is_sudden=True),)  # a floor that moves, or a shadow on it
_UNUSED = Outcome(0.0, math.nan, math.nan, 0.0)  # neither believed nor rejected


@kernel
def drift_flow(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """The scale goes with the floor's texture and the light: slowly over a room, and quickly from patch to patch."""
    at, speed_m_s, patch = model.at, norm(before), work.memory[model.at.flow_patch_sigma]
    if step.resting:
        work.memory[at.flow_ground_m] = work.state[POS + 2]
    if at.flow_scale >= len(work.correction):
        return
    keep_rate(work.memory, at.flow_steps, step)
    fading = math.exp(-step.dt_s * speed_m_s / model.tuning.flow_patch_m)
    transition[at.flow_patch, at.flow_patch] = fading
    work.state[at.flow_patch] *= fading
    walk_psd[at.flow_patch] = patch**2 * (1.0 - fading**2) / step.dt_s
    walk_psd[at.flow_scale] = model.tuning.flow_scale_walk**2 * speed_m_s


@kernel
def floor_of(memory: Array, given_m: float, model: Model) -> float:
    """With neither `volume.min` nor a rangefinder, it is where the vehicle rested: `FAR_M` if it never has."""
    is_known = model.flow.has_floor or memory[model.at.height_heard_s] > 0.0
    return given_m if is_known else float(memory[model.at.flow_ground_m])


@kernel
def _fuse_one(work: Work, h: Array, residual: float, noise: Noise, is_measured: bool, model: Model) -> Outcome:
    """Only the ratio of scale and distance shows. A filter that learned both would let them grow together."""
    offset, share = moments(work, model.at.height_offset), 1.0 * is_measured
    outcome = fuse_partly(work, h, residual, noise, model.at.flow_scale, share)
    consider(work, model.at.height_offset, offset, share)
    return outcome


@kernel
def _learn(memory: Array, across: Vec3, along: Vec3, is_moving: bool, first_noise: float, model: Model) -> None:
    """From normalised innovations. A wrong scale shows only along the image's motion."""
    at, span = model.at, Span(model.flow.least_noise, first_noise, _MOST_NOISE)
    if is_moving:
        adapt(memory, at.flow_noise, at.flow_noise_window, across, 1.0, span, model)
        span = Span(_LEAST_PATCH, model.tuning.flow_patch, _MOST_PATCH)
        adapt(memory, at.flow_patch_sigma, at.flow_patch_sigma_window, along, 1.0, span, model)
    else:
        adapt(memory, at.flow_noise, at.flow_noise_window, across + along, 2.0, span, model)


@kernel
def fuse_flow(work: Work, seen: Observation, model: Model) -> Outcome:
    state, memory, at, rotation, covariance = work.state, work.memory, model.at, mat(work.rotation), work.covariance
    floor_m, taken_s = floor_of(memory, seen.reference.z, model), memory[at.clock_s] - seen.age_s
    distance_m, by_state = distance_model(state, rotation, seen.age_s, floor_m, model)
    doubt_m = math.sqrt(max(dot(combine(by_state, covariance), by_state), 0.0))
    is_clear = distance_m - doubt_m > model.flow.nearest_m and rotation.z @ vec(model.flow.axes[2]) > _LEAST_COSINE
    span_s, memory[at.flow_heard_s] = clipped(taken_s - memory[at.flow_heard_s], _SHORTEST_S, _LONGEST_S), taken_s
    is_at_edge = memory[at.height_rejected_s] > max(memory[at.clock_s] - 2.0 * STEP_PATIENCE_S, 0.0)  # of a table
    if is_at_edge or not is_clear or memory[at.moving_s] == 0.0:
        return _UNUSED

    rates = past_rate(memory, seen.age_s + state[at.flow_delay], span_s, model)
    x, y = flow_model(state, seen, distance_m, rates, 0, model), flow_model(state, seen, distance_m, rates, 1, model)
    sums, expected = memory[at.flow_axes :], Vec3(x.rate_rad_s, y.rate_rad_s, 0.0)
    flow_axes.note(sums, seen.value, expected, max(taken_s - memory[at.flow_used_s], 0.0))
    memory[at.flow_used_s] = taken_s
    if model.core.robust and flow_axes.evidence_against(sums) > model.tuning.flow_evidence:
        return ignored(norm(seen.value - expected))

    speed_m_s, speed_m2_s2 = math.hypot(state[VEL], state[VEL + 1]), covariance[VEL, VEL] + covariance[VEL + 1, VEL + 1]
    psd = memory[at.flow_noise] ** 2 * (1.0 + (speed_m_s / distance_m / model.tuning.flow_blur_rad_s) ** 2)
    # The errors of speed and distance multiply, which a linear model leaves out.
    noise = heavy_tailed(psd / span_s + 0.5 * speed_m2_s2 * doubt_m**2 / distance_m**4, _WILD_RAD_S**2, model)
    is_moving = significant(speed_m_s, speed_m2_s2) > 0.0
    along = unit(Vec3(x.h[at.flow_scale], y.h[at.flow_scale], 0.0)) if is_moving else EYE.x
    ways, sigmas, worst = (cross(UP, along), along), np.zeros(2), ignored(0.0)
    for k in range(2):
        way, h = ways[k], np.zeros(len(state))
        add_scaled(h, way.x, x.h)
        add_scaled(h, way.y, y.h)
        if is_moving:
            add_scaled(h, way.x * x.by_distance + way.y * y.by_distance, by_state)
        else:
            h[at.flow_scale] = h[at.flow_patch] = h[at.flow_turn] = 0.0
        constrain_jacobian(h, seen.nulls)
        outcome = _fuse_one(work, h, way @ (seen.value - expected), noise, doubt_m < _MEASURED * distance_m, model)
        sigmas[k] = normalised(outcome)
        worst = outcome if abs(outcome.innovation) >= abs(worst.innovation) else worst
    flow_axes.discount(sums, Vec3(dot(work.correction, x.h), dot(work.correction, y.h), 0.0))
    if model.core.robust:
        _learn(memory, float(sigmas[0]) * ways[0], float(sigmas[1]) * along, is_moving, math.sqrt(seen.variance), model)
    return without_evidence(worst)


class Flow(Sensor):
    name, title, observes, spacing_s, is_coarse = "flow", "optical flow", "velocity", 0.09, False
    fuse, drift = fuse_flow, drift_flow

    def declare(self) -> Declaration:
        settings, used = self.settings, self.enabled
        blocks = [
            Block("flow_scale", 1, settings["flow.scale_sigma"], mean=1.0, estimated=used, lasting=True),
            Block("flow_patch", 1, tuning.TUNING.flow_patch, estimated=used),
            Block("flow_spin", 1, _SPIN_SIGMA, mean=1.0, estimated=used, lasting=True),
            Block("flow_turn", 1, settings["flow.turn_sigma"], estimated=used, lasting=True),
            Block("flow_delay", 1, settings["flow.delay_sigma"], estimated=used, lasting=True),
            Block("flow_bias", 2, estimated=used),  # zero, until a fault is allowed for
        ]
        memory = [
            *adapted("flow_noise", settings["flow.noise"]),
            *adapted("flow_patch_sigma", tuning.TUNING.flow_patch),
            Memory("flow_heard_s"),
            Memory("flow_used_s", start=-1e9),
            Memory("flow_ground_m", start=FAR_M),
            Memory("flow_steps", 4 * KEPT_STEPS),
            flow_axes.MEMORY,
        ]
        constants = {
            "axes": rotation_from_rpy(*settings["flow.rotation"]).T,
            "offset_m": settings["flow.offset"],
            "nearest_m": settings["flow.min"],
            "has_floor": bool(settings["volume.min"]),
            "least_noise": settings["flow.noise"] if settings.is_set("flow.noise") else _LEAST_NOISE,
        }
        return Declaration(blocks, memory, constants, 5, _MODES)

    def note_raw(self, link: Link, stamp_ns: int, values: Sequence[float]) -> None:
        """A blind sensor sends zeros, under a quality that may still change."""
        super().note_raw(link, stamp_ns, values[:2])

    def read(self, stamp_ns: int, values: Sequence[float], *_: object) -> Reading:
        x, y, *quality = map(float, values)
        checked(math.hypot(x, y), 0.0, _FASTEST_RAD_S)
        settings = self.settings
        if quality and checked(quality[0], 0.0, 1.0) < settings["flow.quality"]:
            raise Rejected("poor")
        by_x, by_y = settings["flow.scale"]
        value = by_x * x, by_y * y, 0.0
        return Reading(stamp_ns, self.name, "", settings["flow.noise"] ** 2, value, settings["volume.min"] or ZERO)
