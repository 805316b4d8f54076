"""Errors and NEES against the truth."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.estimation.integrity.bounds import bounds_m
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight, Stream
from rins_ros.pose_parts import HORIZONTAL, VERTICAL
from rins_ros.settings import Settings

ERRORS = ("horizontal_m", "vertical_m", "position_m", "heading_deg", "attitude_deg")
_WIDEST_GAP_NS = 500_000_000  # truth is not interpolated across more


class Poses(NamedTuple):
    """Estimates in bulk, a row each."""

    stamps_ns: Array
    position_m: Array
    quaternion_xyzw: Array
    covariance: Array  # 6 × 6, attitude about the world's axes


class Errors(NamedTuple):
    """NaN where there is no truth. NEES has a column for position and one for attitude."""

    position_m: Array
    attitude_rad: Array
    nees: Array


class Truth:
    def __init__(self, stream: Stream) -> None:
        self.stamps_ns, rows = np.unique(stream.stamps_ns, return_index=True)
        self.poses = stream.values[rows]

    def at(self, stamps_ns: Array) -> tuple[Array, Rotation, Array]:
        """Positions, attitudes, and which of them the truth covers."""
        after = np.clip(np.searchsorted(self.stamps_ns, stamps_ns), 0, len(self.stamps_ns) - 1)
        before = np.maximum(after - 1, 0)
        span_ns = self.stamps_ns[after] - self.stamps_ns[before]
        share = ((stamps_ns - self.stamps_ns[before]) / np.maximum(span_ns, 1)).clip(0.0, 1.0)[:, None]
        inside = (self.stamps_ns[0] <= stamps_ns) & (stamps_ns <= self.stamps_ns[-1])
        first, second = self.poses[before], self.poses[after]
        second[(first[:, 3:] * second[:, 3:]).sum(axis=1) < 0.0, 3:] *= -1.0
        poses = first + share * (second - first)
        covered = inside & ((span_ns <= _WIDEST_GAP_NS) | (self.stamps_ns[after] == stamps_ns))
        return poses[:, :3], Rotation.from_quat(poses[:, 3:]), covered

    def errors(self, poses: Poses) -> Errors:
        position, attitude, covered = self.at(poses.stamps_ns)
        turn = (Rotation.from_quat(poses.quaternion_xyzw) * attitude.inv()).as_rotvec()
        errors = np.stack([poses.position_m - position, turn], axis=1)
        blocks = np.stack([poses.covariance[:, :3, :3], poses.covariance[:, 3:, 3:]], axis=1)
        nees = normalised_squares(errors, blocks)
        errors[~covered] = nees[~covered] = np.nan
        return Errors(errors[:, 0], errors[:, 1], nees)


def normalised_squares(errors: Array, covariances: Array) -> Array:
    """`eᵀ P⁻¹ e` over the last axis."""
    return np.asarray((errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=-1))


class Score:
    """Of each pose only the sizes of its errors are kept, so that a long flight stays small."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._count, self._sums, self._worst_m = 0, np.zeros(7), 0.0
        self._trusted = self._bounded = 0
        self._sizes: list[Array] = []

    def add(self, poses: Poses, trusted: Array | None = None) -> Errors:
        """`trusted` has the parts of each pose that are, and each is held to its own bound."""
        position, attitude, nees = errors = self._truth.errors(poses)
        if trusted is not None:
            horizontal_m, vertical_m = bounds_m(poses.covariance)
            outside = HORIZONTAL * (np.hypot(*position.T[:2]) > horizontal_m) | VERTICAL * (
                abs(position[:, 2]) > vertical_m
            )
            is_judged = (trusted & (HORIZONTAL | VERTICAL) > 0) & np.isfinite(nees[:, 0])
            self._trusted += int(is_judged.sum())
            self._bounded += int((is_judged & (trusted & outside == 0)).sum())
        inside = (position**2 <= 9.0 * poses.covariance[:, [0, 1, 2], [0, 1, 2]]).all(axis=1)
        rows = np.column_stack([position**2, (attitude**2).sum(axis=1), nees, inside])[np.isfinite(nees[:, 0])]
        sizes = np.hypot(*position.T[:2]), abs(position[:, 2]), np.linalg.norm(position, axis=1)
        angles = np.degrees([abs(attitude[:, 2]), np.linalg.norm(attitude, axis=1)])
        self._sizes.append(np.column_stack([*sizes, *angles])[np.isfinite(nees[:, 0])].astype(np.float32))
        self._count += len(rows)
        self._sums += rows.sum(axis=0)
        self._worst_m = max(self._worst_m, float(np.sqrt(rows[:, :3].sum(axis=1).max(initial=0.0))))
        return errors

    def metrics(self) -> dict[str, Any]:
        if not self._count:
            return {}
        means = self._sums / self._count
        return {
            "scored": self._count,
            "position_rmse_m": float(np.sqrt(means[:3].sum())),
            "position_rmse_xyz_m": np.sqrt(means[:3]).tolist(),
            "position_max_error_m": self._worst_m,
            "attitude_rmse_rad": float(np.sqrt(means[3])),
            "position_nees": float(means[4]),
            "attitude_nees": float(means[5]),
            "within_3_sigma": float(means[6]),
            **({"within_bounds": self._bounded / self._trusted} if self._trusted else {}),
            "constant_guess_rmse_m": float(np.sqrt(self._truth.poses[:, :3].var(axis=0).sum())),
            "errors": dict(zip(ERRORS, map(_statistics, np.vstack(self._sizes).T), strict=True)),
        }


def _statistics(sizes: Array) -> dict[str, float]:
    """Those of evo's absolute pose error, by its names."""
    sizes = sizes.astype(float)
    values = sizes.max(), sizes.mean(), np.median(sizes), sizes.min(), np.sqrt((sizes**2).mean()), sizes @ sizes
    return dict(
        zip(("max", "mean", "median", "min", "rmse", "sse", "std"), map(float, (*values, sizes.std())), strict=True)
    )


def antennas_m(ranges: Stream, settings: Settings, truth: Truth) -> tuple[Array, Array]:
    """Where the antenna truly was at each range, and which of them the truth covers."""
    position, attitude, covered = truth.at(ranges.stamps_ns + round(settings["range.time_offset"] * 1e9))
    tags = settings.tags
    lone = next(iter(tags.values()), settings["tag.offset"])
    offsets = lone if ranges.tag_ids is None else [tags.get(tag, lone) for tag in ranges.tag_ids]
    return position + attitude.apply(np.array(offsets)), covered


def range_errors_m(flight: Flight, settings: Settings, truth: Truth, anchor_id: str) -> Array:
    """One anchor's ranges as recorded, less the true distance."""
    ranges = flight.with_anchors([anchor_id]).streams["ranges"]
    if not len(ranges):
        return np.zeros(0)
    antenna, covered = antennas_m(ranges, settings, truth)
    errors = ranges.values[:, 0] - np.linalg.norm(antenna - settings.anchors[anchor_id], axis=1)
    return np.asarray(errors[covered & np.isfinite(errors)])
