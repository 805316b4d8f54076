"""What a set of anchors amounts to: a point, a line, a plane or a solid."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.maths.vectors import UP, ZERO, Vec3, cross, unit, vec

STEEP_COSINE = 0.9  # an axis within 25° of the vertical has a ring that is level
_FLAT_M = 0.15  # anchors this near a line or plane are taken to lie in it


class Geometry(NamedTuple):
    """`rank` 1 is a point, 2 a line, 3 a plane and 4 a solid."""

    rank: int
    centre_m: Vec3
    axis: Vec3  # along the line, or across the plane
    mirror_normal: Vec3 = ZERO  # of a plane whose two sides give the same ranges, if there is one


@lru_cache(maxsize=256)
def geometry_of(anchors_m: tuple[tuple[float, float, float], ...]) -> Geometry:
    if not anchors_m:
        return Geometry(0, ZERO, UP)
    points = np.array(anchors_m)
    centre = points.mean(axis=0)
    axes = np.linalg.svd(points - centre)[2]
    rank = 1 + int((np.abs((points - centre) @ axes.T).max(axis=0) > _FLAT_M).sum())
    axis = vec(axes[0 if rank == 2 else 2])
    if rank == 2 and abs(axis.z) < STEEP_COSINE:  # of all planes through a line, height cannot settle the upright one
        return Geometry(rank, vec(centre), axis, unit(cross(axis, UP)))
    return Geometry(rank, vec(centre), axis, axis if rank == 3 else ZERO)
