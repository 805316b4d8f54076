"""The optical flow sensor: when its readings count, and what is learned of its errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from rins_ros.estimation import tuning
from rins_ros.estimation.filter.adapter import Span, adapt, adapt_white, adapted, clipped, normalised
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import FAR_M, POS, VEL, Model, Step, Work
from rins_ros.estimation.filter.update import Noise, Outcome, consider, fuse_partly, moments, reopen, wild_ratio, wilder
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_scaled, dot
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.scratch import zeros
from rins_ros.estimation.maths.vectors import EYE, UP, ZERO, Array, Vec3, cross, mat, norm, unit, vec
from rins_ros.estimation.observability.constraints import constrain_jacobian
from rins_ros.estimation.sensors import flow_axes
from rins_ros.estimation.sensors.flow_model import KEPT_STEPS, View, expected_of, keep_rate, view_of
from rins_ros.estimation.sensors.sensor import (
    STEP_PATIENCE_S,
    Link,
    Observation,
    Reading,
    Sensor,
    checked,
    has_stepped,
    heavy_tailed,
    ignored,
    without_evidence,
)

_SHORTEST_S, _LONGEST_S = 0.03, 0.12  # of the time that a reading stands for
_LEAST_COSINE = 0.8  # tilted further, it may be looking at a wall
_LEAST_NOISE, _MOST_NOISE = 0.01, 0.5  # rad/s/√Hz, on a good floor and on a nearly blank one
_LEAST_PATCH, _MOST_PATCH = 0.02, 0.25  # of the scale, on a carpet and on a floor with markings
_STEP_M, _TABLE_M = 0.25, 2.0  # how well a step of the floor is found, and how far it goes on
_KNOWN = 0.1  # a distance or a speed whose sigma is a smaller share of it
_STILL = 6.0  # noise alone gives a smaller NIS 19 times in 20
_WILD_RAD_S, _FASTEST_RAD_S = 2.0, 50.0
_SPIN_SIGMA = 0.15  # of the gain on the turn rate, which the floor hardly touches
_MODES = (Mode("flow_bias", Growth.DRIFT, 0.05, is_sudden=True),)  # a floor that moves, or a shadow on it
_UNUSED = Outcome(0.0, math.nan, math.nan, 0.0)  # neither believed nor rejected


class Row(NamedTuple):
    """A reading along one direction in the image."""

    h: Array
    residual: float


@kernel
def _fade(work: Work, transition: Array, index: int, lengths: float) -> float:
    """Returns the share of the entry's variance that is new."""
    transition[index, index] = math.exp(-lengths)
    work.state[index] *= transition[index, index]
    return float(1.0 - transition[index, index] ** 2)


@kernel
def drift_flow(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    """The scale goes with the floor's texture and the light: slowly over a room, and quickly from patch to patch."""
    at, speed_m_s, patch = model.at, norm(before), work.memory[model.at.flow_patch_sigma]
    if step.resting:
        work.memory[at.flow_ground_m] = work.state[POS + 2]
    if at.flow_scale >= len(work.correction):
        return
    keep_rate(work.memory, at.flow_steps, step)
    way_m = step.dt_s * speed_m_s
    walk_psd[at.flow_patch] = (
        patch**2 * _fade(work, transition, at.flow_patch, way_m / model.tuning.flow_patch_m) / step.dt_s
    )
    if work.memory[at.height_heard_s] == 0.0:  # a table's far edge is easily missed
        renewed = _fade(work, transition, at.height_offset, way_m / _TABLE_M)
        walk_psd[at.height_offset] += model.flow.floor_sigma_m**2 * renewed / step.dt_s
    walk_psd[at.flow_scale] = (model.tuning.flow_scale_share * patch) ** 2 * speed_m_s


@kernel
def floor_of(memory: Array, given_m: float, model: Model) -> float:
    """With neither `volume.min` nor a rangefinder, it is where the vehicle rested: `FAR_M` if it never has."""
    is_known = model.flow.has_floor or memory[model.at.height_heard_s] > 0.0
    return given_m if is_known else float(memory[model.at.flow_ground_m])


@kernel
def _step_floor(work: Work, distance_m: float, ratio: float, model: Model) -> None:
    """With no rangefinder, an image that has become faster by `ratio` shows a table. Nothing lies under the floor."""
    i = model.at.height_offset
    work.correction[i] += min(distance_m / max(ratio, 0.1) - distance_m, max(-work.state[i], 0.0))
    reopen(work, i, _STEP_M**2)


@kernel
def _row(seen: Observation, view: View, way: Vec3, model: Model) -> Row:
    at, h = model.at, zeros(len(view.x.h))
    add_scaled(h, way.x, view.x.h)
    add_scaled(h, way.y, view.y.h)
    if view.is_moving:
        add_scaled(h, way.x * view.x.by_distance + way.y * view.y.by_distance, view.distance_h)
    else:
        h[at.flow_scale] = h[at.flow_patch] = h[at.flow_turn] = 0.0
    constrain_jacobian(h, seen.nulls)
    return Row(h, way @ (seen.value - expected_of(view)))


@kernel
def _fuse_row(work: Work, row: Row, noise: Noise, share: float, model: Model) -> Outcome:
    """The scale and the floor take only `share` of their corrections.

    Only the ratio of the scale to distance and speed shows. Where those are vague, all would drift together.
    """
    offset = moments(work, model.at.height_offset)
    outcome = fuse_partly(work, row.h, row.residual, noise, model.at.flow_scale, share)
    consider(work, model.at.height_offset, offset, share)
    return outcome


@kernel
def _wild_together(work: Work, rows: tuple[Row, Row], noise: Noise, model: Model) -> tuple[Noise, Noise]:
    """Each direction's noise. What spoils one spoils the other, and the next reading too."""
    at = model.at.flow_wild
    first = wild_ratio(work, rows[0].h, rows[0].residual, noise)
    second = wild_ratio(work, rows[1].h, rows[1].residual, noise)
    prior = noise.wild_probability + model.tuning.flow_wild_lasts * work.memory[at]
    odds = prior / (1.0 - prior)
    work.memory[at] = 1.0 - 1.0 / (1.0 + odds * first * second)
    return wilder(noise, odds * second), wilder(noise, odds * first)


@kernel
def _is_blank(memory: Array, size: float, model: Model) -> bool:
    """`size` is a reading's square over its variance. A blank floor looks like a hover, so only motion ends it."""
    at, enough = model.at, model.tuning.flow_blank_readings
    step = memory[at.flow_wild] if size < _STILL else 0.5 * (_STILL - size)
    memory[at.flow_blank] = clipped(memory[at.flow_blank] + step, 0.0, 3.0 * enough)
    return bool(memory[at.flow_blank] > enough)


@kernel
def _learn_noise(memory: Array, across: Outcome, root_hz: float, way: Vec3, first: float, model: Model) -> None:
    """Across the image's motion, where no wrong scale shows.

    A filter that doubts its IMU leaves no error in the innovations' sum. So their white part is the least, and the
    sensor is not taken for better than the prediction that checks it.
    """
    at = model.at
    density = Outcome(across.innovation / root_hz, across.sigma / root_hz, across.good_probability, 0.0)
    adapt_white(memory, at.flow_white, at.flow_white_window, density, Span(model.flow.least_noise, first, _MOST_NOISE))
    predicted = math.sqrt(max(density.sigma**2 - memory[at.flow_noise] ** 2, 0.0))
    span = Span(max(memory[at.flow_white], min(model.tuning.flow_least_ratio * predicted, first)), first, _MOST_NOISE)
    adapt(memory, at.flow_noise, at.flow_noise_window, normalised(across) * way, 1.0, span, model)


@kernel
def _fuse_view(work: Work, seen: Observation, view: View, span_s: float, model: Model) -> Outcome:
    memory, at, distance_m = work.memory, model.at, view.distance_m
    sliding_rad_s = math.hypot(work.state[VEL], work.state[VEL + 1]) / distance_m
    root_hz = math.hypot(1.0, sliding_rad_s / model.tuning.flow_blur_rad_s) / math.sqrt(span_s)
    # The errors of speed and distance multiply, which a linear model leaves out.
    product = 0.5 * view.speed_m2_s2 * view.doubt_m**2 / distance_m**4
    noise = heavy_tailed((root_hz * memory[at.flow_noise]) ** 2 + product, _WILD_RAD_S**2, model)
    way = unit(Vec3(view.x.h[at.flow_scale], view.y.h[at.flow_scale], 0.0)) if view.is_moving else EYE.x
    is_measured = view.doubt_m < _KNOWN * distance_m

    rows = _row(seen, view, cross(UP, way), model), _row(seen, view, way, model)
    noises = _wild_together(work, rows, noise, model) if model.core.robust else (noise, noise)
    if model.core.robust and _is_blank(memory, seen.value @ seen.value / noise.variance, model):
        return ignored(rows[1].residual)

    across = _fuse_row(work, rows[0], noises[0], 1.0 * is_measured, model)
    clarity = 1.0 / (1.0 + (across.sigma**2 - noise.variance) / (_KNOWN * sliding_rad_s + 1e-9) ** 2)
    along = _fuse_row(work, rows[1], noises[1], clarity * is_measured, model)

    is_rejected = view.is_moving and along.good_probability < 0.5 and not is_measured
    if has_stepped(memory, at.flow_rejected_s, is_rejected, STEP_PATIENCE_S, model):
        _step_floor(work, distance_m, 1.0 + along.innovation / sliding_rad_s, model)
    if model.core.robust:
        _learn_noise(memory, across, root_hz, cross(UP, way), math.sqrt(seen.variance), model)
        if view.is_moving and clarity > model.tuning.flow_clarity:
            span = Span(_LEAST_PATCH, model.tuning.flow_patch, _MOST_PATCH)
            adapt(memory, at.flow_patch_sigma, at.flow_patch_sigma_window, normalised(along) * way, 1.0, span, model)
    return without_evidence(along if abs(along.innovation) > abs(across.innovation) else across)


@kernel
def fuse_flow(work: Work, seen: Observation, model: Model) -> Outcome:
    memory, at, taken_s = work.memory, model.at, work.memory[model.at.clock_s] - seen.age_s
    span_s, memory[at.flow_heard_s] = clipped(taken_s - memory[at.flow_heard_s], _SHORTEST_S, _LONGEST_S), taken_s
    view = view_of(work, seen, floor_of(memory, seen.reference.z, model), span_s, model)
    is_level = mat(work.rotation).z @ vec(model.flow.axes[2]) > _LEAST_COSINE
    is_at_edge = memory[at.height_rejected_s] > max(memory[at.clock_s] - 2.0 * STEP_PATIENCE_S, 0.0)  # of a table
    is_in_focus = view.distance_m - view.doubt_m > model.flow.nearest_m
    if is_at_edge or not (is_level and is_in_focus) or memory[at.moving_s] == 0.0:
        return _UNUSED

    sums = memory[at.flow_axes :]
    flow_axes.note(sums, seen.value, expected_of(view), max(taken_s - memory[at.flow_used_s], 0.0))
    memory[at.flow_used_s] = taken_s
    if model.core.robust and flow_axes.evidence_against(sums) > model.tuning.flow_evidence:
        return ignored(norm(seen.value - expected_of(view)))
    outcome = _fuse_view(work, seen, view, span_s, model)
    flow_axes.discount(sums, Vec3(dot(work.correction, view.x.h), dot(work.correction, view.y.h), 0.0))
    return outcome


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
            *adapted("flow_white", settings["flow.noise"], white=True),
            Memory("flow_heard_s"),
            Memory("flow_rejected_s"),
            Memory("flow_blank"),
            Memory("flow_wild", start=0.5),  # until the first readings have agreed
            Memory("flow_used_s", start=-1e9),
            Memory("flow_ground_m", start=FAR_M),
            Memory("flow_steps", 4 * KEPT_STEPS),
            flow_axes.MEMORY,
        ]
        constants = {
            "axes": rotation_from_rpy(*settings["flow.rotation"]).T,
            "offset_m": settings["flow.offset"],
            "nearest_m": settings["flow.min"],
            "floor_sigma_m": settings["height.offset_sigma"],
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
