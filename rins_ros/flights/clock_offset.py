"""The offset between the clocks of the ranges and of the IMU, from the motion that both show.

Over a few seconds, the IMU gives the path but for a cubic and a turn. A range follows that path along one direction.
So each stretch of the path is slid along each anchor's ranges, and no anchor's place is needed.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream

_STEP_S, _SUBSTEPS, _WINDOW = 0.1, 5, 90  # the window is in steps, and one begins every second
_MOST_ANCHORS, _LONGEST_S, _DIRECTIONS = 6, 2 * 3600.0, 200
_MOST_PAIRS = 3_000_000  # of a stretch and an offset, which keeps it to seconds
_NOISE_M, _GAP_S = 0.02, 1.0
_APART_S, _LEAST_LEAD, _LEAST_SIGMAS = 1.0, 10.0, 1.5  # by which the best offset must beat every other peak
_CUBICS = np.linalg.qr(np.vander(np.linspace(-1.0, 1.0, _WINDOW), 4))[0]


class UnclearOffset(Exception):  # noqa: N818 - it is one
    """The message says why."""


def _directions() -> Array:
    """Evenly over the sphere."""
    index = np.arange(_DIRECTIONS) + 0.5
    z, angle = 1.0 - 2.0 * index / _DIRECTIONS, np.pi * (1.0 + 5.0**0.5) * index
    return np.column_stack([np.sqrt(1.0 - z * z) * np.cos(angle), np.sqrt(1.0 - z * z) * np.sin(angle), z])


def _paths(t_s: Array, samples: Array, most: int) -> Iterator[tuple[int, Array]]:
    """The stretches with most motion: the step at which each begins, and its path less a cubic."""
    dt_s, length = _STEP_S / _SUBSTEPS, _WINDOW * _SUBSTEPS
    sums = np.vstack([np.zeros(6), (0.5 * (samples[1:] + samples[:-1]) * np.diff(t_s)[:, None]).cumsum(axis=0)])
    even = np.diff([np.interp(np.arange(0.0, t_s[-1], dt_s), t_s, part) for part in sums.T]).T / dt_s
    second = round(1.0 / dt_s)
    windows = sliding_window_view(even, length, axis=0)[::second].transpose(0, 2, 1)
    seconds = even[: len(even) // second * second, :3].reshape(-1, second, 3)
    bias_rad_s = seconds[(seconds**2).mean(axis=1).sum(axis=1).argmin()].mean(axis=0)
    attitude, forces = Rotation.identity(len(windows)), []
    for step in range(length):
        half = Rotation.from_rotvec(0.5 * dt_s * (windows[:, step, :3] - bias_rad_s))
        forces.append((attitude * half).apply(windows[:, step, 3:].copy()))
        attitude = attitude * half * half
    speeds = np.cumsum(forces, axis=0) * dt_s
    places = ((np.cumsum(speeds, axis=0) - 0.5 * speeds) * dt_s)[::_SUBSTEPS].transpose(1, 0, 2)
    paths_m = places - _CUBICS @ (_CUBICS.T @ places)
    for index in np.argsort(-(paths_m**2).sum(axis=(1, 2)))[:most]:
        yield int(index) * second // _SUBSTEPS, paths_m[index]


def _stretches(t_s: Array, ranges_m: Array, steps: int) -> Array:
    """One anchor's ranges less a cubic, from each step on; zero where there is a gap."""
    steady_m = np.median(sliding_window_view(np.pad(ranges_m, 1, mode="edge"), 3), axis=1)
    grid_s = np.arange(steps) * _STEP_S
    after = np.searchsorted(t_s, grid_s).clip(1, len(t_s) - 1)
    even_m = np.where(t_s[after] - t_s[after - 1] < _GAP_S, np.interp(grid_s, t_s, steady_m, np.nan, np.nan), np.nan)
    windows = sliding_window_view(even_m, _WINDOW)
    return np.nan_to_num(windows - windows @ _CUBICS @ _CUBICS.T).astype(np.float32)


def _seconds(stream: Stream) -> Array:
    return (stream.stamps_ns - stream.stamps_ns[0]) * 1e-9


def _sound(stream: Stream, most: float) -> Stream:
    stream = stream[(np.abs(stream.values) < most).all(axis=1)]
    stream = stream[np.argsort(stream.stamps_ns, kind="stable")]
    if len(stream) < _WINDOW or _seconds(stream)[-1] < 1.5 * _WINDOW * _STEP_S:
        raise UnclearOffset("they are too short to find their offset")
    if _seconds(stream)[-1] > _LONGEST_S:
        raise UnclearOffset(f"their offset is looked for only in up to {_LONGEST_S / 3600.0:g} hours")
    return stream


def _gains(imu: Stream, ranges: Stream) -> tuple[Array, Array]:
    """Offsets in seconds; and by how much each stretch of the path explains the ranges at each of them."""
    imu, ranges, directions = _sound(imu, 200.0), _sound(ranges, 1e3), _directions()
    range_s, imu_s = _seconds(ranges), _seconds(imu)
    steps, last = int(range_s[-1] / _STEP_S), int(imu_s[-1] / _STEP_S)
    paths = list(_paths(imu_s, imu.values, _MOST_PAIRS // (steps + last)))
    gains, floor_m2 = np.zeros((len(paths), steps + last)), _WINDOW * _NOISE_M**2
    assert ranges.anchor_ids is not None
    names, counts = np.unique(ranges.anchor_ids, return_counts=True)
    for name in names[np.argsort(-counts)[: min(_MOST_ANCHORS, int((counts > 2).sum()))]]:
        own = ranges.anchor_ids == name
        stretches_m = _stretches(range_s[own], ranges.values[own, 0], steps)
        totals_m2 = (stretches_m**2).sum(axis=1)
        for row, (first, path_m) in zip(gains, paths, strict=True):
            along = (directions @ (path_m.T @ path_m) * directions).sum(axis=1).astype(np.float32)
            shared = stretches_m @ path_m.astype(np.float32) @ (2.0 * directions.T.astype(np.float32))
            left_m2 = (totals_m2 + (along - shared).min(axis=1)).clip(min=0.0)
            row[last - first :][: len(left_m2)] += np.log((totals_m2 + floor_m2) / (left_m2 + floor_m2)) * (
                totals_m2 > 0
            )
    # A path's first point is a substep after its window's.
    lead_s = (int(imu.stamps_ns[0]) - int(ranges.stamps_ns[0])) * 1e-9 + _STEP_S / _SUBSTEPS
    return lead_s + (last - np.arange(steps + last)) * _STEP_S, gains


def find_offset_s(imu: Stream, ranges: Stream) -> float:
    """What to add to the ranges' stamps, to the millisecond. It takes the radio's delay with it."""
    offsets_s, gains = _gains(imu, ranges)
    scores = gains.sum(axis=0)
    best = int(scores[1:-1].argmax()) + 1
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    if scores[best] < _LEAST_LEAD:
        raise UnclearOffset("no motion that both show gives their offset")
    for other in sorted(peaks[np.abs(offsets_s[peaks] - offsets_s[best]) > _APART_S], key=lambda peak: -scores[peak]):
        leads = gains[:, best] - gains[:, other]
        if leads.sum() < max(_LEAST_LEAD, _LEAST_SIGMAS * np.linalg.norm(leads)):
            found = f"{offsets_s[best]:.1f} s, {offsets_s[other]:.1f} s or another"
            raise UnclearOffset(f"the motion is too gentle or too regular to tell whether their offset is {found}")
    before, at, after = scores[best - 1 : best + 2]
    return round(float(offsets_s[best] - _STEP_S * 0.5 * (before - after) / (before - 2.0 * at + after)), 3)
