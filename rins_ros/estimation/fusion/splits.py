"""Splitting a hypothesis that one line of sight cannot serve. The parts have the moments of the whole."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import POS, VEL, Bank, Step
from rins_ros.estimation.filter.update import truncated_normal
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.maths.vectors import UP, Vec3, cross, mat, norm, unit, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import Constraint
from rins_ros.estimation.observability.geometry import Geometry
from rins_ros.estimation.sensors.hover import is_hovering

_LEAST_PLANE_SIGMA_M, _LEAST_ARC_SIGMA_M = 0.04, 0.3  # below these, the ranges bend by less than their noise
_WIDEST_RAD = 0.15  # of bearing, as a sigma
_FAR_SIGMAS = 40.0
_MOST_PARTS = 6  # likely hypotheses at one heading, so that the alternatives have room
_SAME_HEADING = math.cos(0.25)


def split(bank: Bank, layout: Layout, geometry: Geometry, constraint: Constraint, step: Step, most: int) -> Bank:
    """The heaviest hypothesis that needs it, if there is room."""
    if len(bank.log_weights) >= most:
        return bank
    rows = [0] if len(bank.log_weights) == 1 else hypotheses.likely(bank, layout)
    # Those of other headings must not use up the places.
    if sum(bank.rotations[i, :, 0] @ bank.rotations[0, :, 0] > _SAME_HEADING for i in rows) >= _MOST_PARTS:
        return bank
    # Nothing tells the parts apart at rest, nor those of a ring in a hover.
    is_sliding = step.flying and constraint.curved and not is_hovering(bank.memories[0], layout.model)
    for i in (i for i in rows if not step.resting or bank.memories[i, layout.at.lifting]):
        radial = constraints.radial_m(bank.states[i], mat(bank.rotations[i]), constraint, layout.model)
        normal = geometry.mirror_normal
        cut = _at_plane(bank, i, normal, (vec(bank.states[i]) - geometry.centre_m) @ normal) if normal else None
        if not cut and step.resting and constraint.curved:
            cut = _at_plane(bank, i, UP, radial.z)  # it can move only up and down
        if not cut and is_sliding:
            cut = _along(bank, i, radial, constraint)
        if cut:
            return halved(bank, i, *cut, constraint, layout)
    return bank


def _at_plane(bank: Bank, i: int, normal: Vec3, height_m: float) -> tuple[Vec3, float] | None:
    """The two sides of the anchors' plane give the same ranges. Each half then linearises them on its own side."""
    variance = mat(bank.covariances[i]) @ normal @ normal
    return (normal, -height_m) if variance > max(abs(height_m), _LEAST_PLANE_SIGMA_M) ** 2 else None


def _along(bank: Bank, i: int, radial: Vec3, constraint: Constraint) -> tuple[Vec3, float] | None:
    """A hypothesis that spans a wide angle of its ring or sphere is cut in the middle."""
    doubt, first = mat(bank.covariances[i]), unit(cross(constraint.axis, radial))
    way = max((first, unit(cross(radial, first)))[: constraint.shape], key=lambda way: doubt @ way @ way)
    return (way, 0.0) if doubt @ way @ way > max(_WIDEST_RAD * norm(radial), _LEAST_ARC_SIGMA_M) ** 2 else None


def halved(bank: Bank, i: int, way: Vec3, at_m: float, constraint: Constraint, layout: Layout) -> Bank:
    """With hypothesis `i` cut across `way`, `at_m` from its mean."""
    count, sigma_m = len(bank.log_weights), math.sqrt(mat(bank.covariances[i]) @ way @ way)
    spread = bank.covariances[i, :, POS:VEL] @ np.array(way) / sigma_m
    bank = hypotheses.select(bank, [*range(count), i])
    for row, bounds in ((i, (at_m / sigma_m, _FAR_SIGMAS)), (count, (-_FAR_SIGMAS, at_m / sigma_m))):
        mass, mean, variance = truncated_normal(*bounds)
        bank.covariances[row] += (variance - 1.0) * np.outer(spread, spread)
        bank.log_weights[row] += math.log(mass)
        ekf.move(bank, row, mean * spread, constraint, layout.model)
    return bank
