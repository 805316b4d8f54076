"""Where the antenna can be, from ranges alone: a few Gaussians that cover every answer."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import FAR_M
from rins_ros.estimation.maths.vectors import Array

_CANDIDATES = 12_000
_STANDING_M, _FLOOR_BAND_M = 0.12, 0.15  # the height of an antenna on a vehicle that stands on the floor
_FLOOR_ODDS, _TABLE_M = 10.0, 0.8  # four in five vehicles at rest are there; the mean height of the others
_CLEARANCE_M, _AT_WALL_ODDS = 1.0, 0.1  # few vehicles are nearer to a wall
_NEAREST, _LEAST_BASELINE_M = 5, 0.1  # anchors whose rings are sampled, and the least that two must be apart
_WALL_SIGMAS, _FIT_SIGMAS, _OUTLIER = 2.0, 4.0, 1e-4  # the last is the likelihood of a range that fits nothing
_NEGLIGIBLE = 1e-3  # of the likeliest point
_BLUR = 2.5  # sigmas that a seed is widened by
_TIGHT_M = 0.3  # within this, a range is as good as linear


class Seed(NamedTuple):
    """The antenna's position, and then the offset that all ranges share."""

    weight: float
    mean_m: Array
    covariance: Array


def _candidates(anchors_m: Array, ranges_m: Array, sigmas_m: Array, offset_sigma_m: float) -> Array:
    """Rows of a point, an offset, and the volume for which the point stands.

    They lie on the rings where pairs of range spheres meet, or on the one sphere.
    """
    rng = np.random.default_rng(0)  # fixed, so that a flight always gives the same answer
    nearest = np.argsort(ranges_m)[:_NEAREST]
    pairs = [
        (i, j)
        for i, j in itertools.combinations(nearest, 2)
        if np.linalg.norm(anchors_m[i] - anchors_m[j]) > _LEAST_BASELINE_M
    ]
    clouds = []
    for i, j in pairs or [(nearest[0], nearest[0])]:
        count = _CANDIDATES // max(len(pairs), 1)
        offsets = offset_sigma_m * rng.normal(size=count)
        first, second = ranges_m[[i, j], None] - offsets + sigmas_m[[i, j], None] * rng.normal(size=(2, count))
        outward, baseline = rng.normal(size=(count, 3)), anchors_m[j] - anchors_m[i]
        along = np.zeros(count)
        if pairs:
            length = np.linalg.norm(baseline)
            baseline = baseline / length
            outward -= np.outer(outward @ baseline, baseline)
            along = (first**2 - second**2 + length**2) / (2.0 * length)
        radius = np.sqrt(np.maximum(first**2 - along**2, 0.0)) / np.linalg.norm(outward, axis=1)
        points = anchors_m[i] + np.outer(along, baseline) + outward * radius[:, None]
        clouds.append(np.column_stack([points, offsets, np.abs(first * (second if pairs else first))]))
    return np.concatenate(clouds)


def _moments(points: Array, weights: Array) -> Seed:
    mean = np.average(points, axis=0, weights=weights)
    covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
    return Seed(float(weights.sum()), mean, covariance)


def widest_sigma_m(seeds: list[Seed]) -> float:
    """The largest standard deviation of all the seeds together."""
    weights = np.array([seed.weight for seed in seeds])
    between = _moments(np.array([seed.mean_m for seed in seeds]), weights).covariance
    within = np.average([seed.covariance for seed in seeds], axis=0, weights=weights)
    return float(np.sqrt(np.linalg.eigvalsh((between + within)[:3, :3])[-1]))


def find_seeds(
    anchors_m: Array,
    ranges_m: Array,
    sigmas_m: Array,
    offset_sigma_m: float,
    volume_m: Array,
    on_floor: bool,
    most: int,
) -> list[Seed]:
    """At most `most` seeds; none if no point in the volume fits the ranges."""
    points, sigma_m = _candidates(anchors_m, ranges_m, sigmas_m, offset_sigma_m), sigmas_m.min()
    outside_m = np.maximum(volume_m[0] - points[:, :3], points[:, :3] - volume_m[1]).max(axis=1)
    points, sizes = np.hsplit(points[outside_m < _WALL_SIGMAS * sigma_m], [4])
    misfit2 = ((np.linalg.norm(points[:, None, :3] - anchors_m, axis=2) + points[:, 3:] - ranges_m) / sigmas_m) ** 2
    if not ((misfit2 < _FIT_SIGMAS**2).sum(axis=1) >= min(len(anchors_m), 3)).any():
        return []
    weights = (np.exp(-0.5 * misfit2) + _OUTLIER).prod(axis=1) * sizes[:, 0]
    heights_m = points[:, 2] - volume_m[0, 2] - _STANDING_M
    to_wall_m = np.minimum(points[:, :2] - volume_m[0, :2], volume_m[1, :2] - points[:, :2]).min(axis=1)
    weights *= np.clip(to_wall_m / _CLEARANCE_M, _AT_WALL_ODDS, 1.0)
    is_low = (np.abs(heights_m) < _FLOOR_BAND_M) & on_floor
    if on_floor and volume_m[0, 2] > -FAR_M:
        weights *= np.exp(-np.abs(heights_m) / _TABLE_M) + _FLOOR_ODDS * is_low
    likely = weights > _NEGLIGIBLE * weights.max()
    # One Gaussian would blur the floor.
    parts = (likely & is_low, likely & ~is_low) if most > 1 else (likely,)
    groups = [(points[part], weights[part] / weights[likely].sum()) for part in parts if part.any()]
    seeds = [_moments(*group) for group in groups]
    while len(groups) < most:
        variances, axes = np.linalg.eigh([seed.covariance for seed in seeds])
        widest = int(variances[:, -1].argmax())
        if variances[widest, -1] < _TIGHT_M**2:
            break
        members, shares = groups.pop(widest)
        side = (members - seeds.pop(widest).mean_m) @ axes[widest, :, -1] > 0.0
        groups += [(members[side], shares[side]), (members[~side], shares[~side])]
        seeds += [_moments(*group) for group in groups[-2:]]
    # The filter will fuse the same ranges, so the seeds must not know them well.
    blur_m = _BLUR * sigma_m
    blur = np.diag(np.square([blur_m, blur_m, sigma_m, min(sigma_m, offset_sigma_m)]))
    return [seed._replace(covariance=seed.covariance + blur) for seed in seeds]
