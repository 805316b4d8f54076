"""What the fits share: the path to fit against, the jackknife, and the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth
from rins_ros.flights.flight import Flight, Stream
from rins_ros.settings import Settings

BLOCKS = 10


@dataclass
class Calibration:
    values: dict[str, Any] = field(default_factory=dict)
    uncertainties: dict[str, str] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)

    def accept(self, name: str, value: Any, sigma: Any) -> None:
        numbers = [float(f"{x:.5g}") for x in np.ravel(value)]
        self.values[name] = numbers if np.ndim(value) else numbers[0]
        self.uncertainties[name] = "+/- " + ", ".join(f"{x:.2g}" for x in np.ravel(sigma))


class Reference(NamedTuple):
    """The truth if there is one, else the smoothed path; None where that would be too poor."""

    path: Truth | None
    is_truth: bool
    flying: Callable[[Array], Array]  # which of these stamps lie in flight


NO_PATH = "it needs truth, or three anchors that are not in a line"


def reference_for(flight: Flight, settings: Settings, progress: bool) -> Reference:
    has_truth = "truth" in flight.streams
    smooth = not has_truth and geometry_of(tuple(settings.anchors.values())).rank >= 3
    # Without drag and magnetometer, so that neither is fitted to its own assumption.
    neutral = Settings(settings, {"filter.model": "strapdown", "mag.enabled": False})
    run = replay(flight, neutral, smooth=smooth, progress=progress)
    stamps_ns = np.array([estimate.stamp_ns for estimate in run.sampled])
    in_flight = np.array([estimate.phase is Phase.FLIGHT for estimate in run.sampled], dtype=float)

    def flying(at_ns: Array) -> Array:
        margins_ns = (-1_000_000_000, 0, 1_000_000_000)
        return np.all([np.interp(at_ns + shift, stamps_ns, in_flight, 0.0, 0.0) == 1.0 for shift in margins_ns], axis=0)  # type: ignore[return-value]

    if poses := run.smoothed:
        stream = Stream(poses.stamps_ns, np.column_stack([poses.position_m, poses.quaternion_xyzw]), poses.stamps_ns)
        return Reference(Truth(stream), False, flying)
    return Reference(run.truth, has_truth, flying)


def jackknife(fit: Callable[[Array], Any], count: int) -> tuple[Array, Array]:
    """`fit` on all rows, and its standard error from leaving out each tenth of the flight in turn.

    Whole stretches are left out because errors in flight are far from independent.
    """
    rows = np.arange(count)
    partial = np.array([fit(np.delete(rows, block)) for block in np.array_split(rows, BLOCKS)])
    return np.asarray(fit(rows)), np.sqrt(BLOCKS - 1) * partial.std(axis=0)
