"""What a report plots, thinned as it comes so that a long flight stays small and keeps its peaks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.integrity.bounds import bounds_m
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.scoring import Errors, Poses

BUCKETS = 1500
Series = tuple[Array, Array]  # seconds and values
Span = list[float]  # first and last second


def peaks(t_s: Array, values: Array, width: int = 0) -> Series:
    """The least and the greatest of every `width` values, in their order; by default, few enough to plot."""
    width = width or len(values) // BUCKETS
    if width < 3:
        return t_s, values
    table = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    ends = [np.where(np.isnan(table), np.inf, sign * table).argmin(axis=1) for sign in (1.0, -1.0)]
    rows = (np.sort(ends, axis=0) + width * np.arange(len(table))).T.ravel().clip(max=len(values) - 1)
    return t_s[rows], values[rows]


def heading_deg(quaternions_xyzw: Array) -> Array:
    x, y, z, w = quaternions_xyzw.T
    return np.degrees(np.arctan2(2.0 * (x * y + w * z), 1.0 - 2.0 * (y * y + z * z)))


class Spans(dict[Hashable, list[Span]]):
    """When each value of a sequence held."""

    _open: tuple[Hashable, Span] | None = None

    def add(self, t_s: Sequence[float], values: Iterable[Hashable]) -> Spans:
        first = 0
        for value, run in groupby(values):
            last = first + len(list(run)) - 1
            if not (self._open and self._open[0] == value):
                self._open = value, [t_s[first], 0.0]
                self.setdefault(value, []).append(self._open[1])
            self._open[1][1], first = t_s[last], last + 1
        return self


class Recording:
    """Of a replay. A quantity with bounds has three series: its name, and that with ` low` and ` high`."""

    def __init__(self, samples: int) -> None:
        self._width = max(samples // BUCKETS, 1)
        self._parts: dict[str, list[Series]] = defaultdict(list)
        self.spans: dict[str, Spans] = defaultdict(Spans)

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def __getitem__(self, name: str) -> Series:
        t_s, values = map(np.concatenate, zip(*self._parts[name], strict=True))
        return t_s, values

    def when(self, holds: Callable[[Any], bool]) -> list[Span]:
        """The stretches in which the standing passes this test, in their order."""
        runs = sorted((span, holds(value)) for value, spans in self.spans["standing"].items() for span in spans)
        groups = ([span for span, _ in group] for is_held, group in groupby(runs, lambda run: run[1]) if is_held)
        return [[group[0][0], group[-1][1]] for group in groups]

    def add(self, t_s: Array, estimates: Sequence[Estimate], poses: Poses, twist: Array, errors: Errors | None) -> None:
        """`twist` has the body velocity and its variances."""
        horizontal_m, vertical_m = bounds_m(poses.covariance)
        bounded = {
            **{name: (poses.position_m[:, i], vertical_m if i == 2 else horizontal_m) for i, name in enumerate("xyz")},
            **{f"v{name}": (twist[:, i], 3.0 * np.sqrt(twist[:, 3 + i])) for i, name in enumerate("xyz")},
            "heading": (heading_deg(poses.quaternion_xyzw), np.degrees(3.0 * np.sqrt(poses.covariance[:, 5, 5]))),
        }
        columns = {
            "horizontal bound": horizontal_m,
            "vertical bound": vertical_m,
            "heading bound": bounded["heading"][1],
        }
        for name, (values, bound) in bounded.items():
            columns |= {name: values, f"{name} low": values - bound, f"{name} high": values + bound}
        if errors:
            columns["horizontal error"] = np.hypot(*errors.position_m.T[:2])
            columns["vertical error"] = np.abs(errors.position_m[:, 2])
            columns["heading error"], columns["NEES"] = np.degrees(np.abs(errors.attitude_rad[:, 2])), errors.nees[:, 0]
        for name, values in columns.items():
            t_kept, kept = peaks(t_s, values, self._width)
            self._parts[name].append((t_kept, kept.copy()))
        times_s = t_s.tolist()
        for name in ("trusted", "standing", "phase", "scenario", "jumps"):
            self.spans[name].add(times_s, [getattr(estimate, name) for estimate in estimates])
