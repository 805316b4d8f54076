"""What the fits share: the path to fit against, the jackknife, and the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rins_ros.errors import RinsError
from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.evaluation.replay import Replay, replay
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


_ALONE = {"anchors.none": (0.0,) * 3, "initial.position": (0.0,) * 3, "initial.yaw": 0.0, "volume.enabled": False}
NO_PATH = "it needs truth, or three anchors that are not in a line"


def _flying(estimates: Sequence[Estimate]) -> Callable[[Array], Array]:
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    in_flight = np.array([estimate.phase is Phase.FLIGHT for estimate in estimates], dtype=float)
    margins_ns = np.array([[-1_000_000_000], [0], [1_000_000_000]])
    return lambda at_ns: (np.interp(at_ns + margins_ns, stamps_ns, in_flight, 0.0, 0.0) == 1.0).all(axis=0)


def _refuse_faults(run: Replay, subject: str = "") -> None:
    """A fit would take the fault for a property of the hardware. A pause in the ranges takes nothing from it."""
    for fault in run.metrics["faults"]:
        is_pause = run.is_harmless(fault) or (fault["code"] == "range.silent" and run.metrics["trusted"] > 0.5)
        if fault["blocks_trust"] and not is_pause and subject in ("", fault["subject"]):
            raise RinsError(f"{run.flight.name} cannot calibrate anything: {fault['code']}: {fault['message']}")


def sampled_beliefs(flight: Flight, settings: Settings) -> list[Belief]:
    settings = settings if "ranges" in flight.streams else Settings(settings, _ALONE)
    return [estimate.belief for estimate in replay(flight.with_streams(truth=None), settings).sampled]


def reference_for(flight: Flight, settings: Settings, progress: bool) -> Reference:
    if "ranges" not in flight.streams:  # the filter only tells flight from rest
        _refuse_faults(run := replay(flight, Settings(settings, _ALONE), progress=progress), "imu")
        return Reference(run.truth, True, _flying(run.sampled))
    _refuse_faults(checked := replay(flight, settings, progress=progress))
    if checked.truth or geometry_of(tuple(settings.anchors.values())).rank < 3:
        return Reference(checked.truth, bool(checked.truth), _flying(checked.sampled))
    # Without drag and magnetometer, so that neither is fitted to its own assumption.
    neutral = Settings(settings, {"filter.model": "strapdown", "mag.enabled": False})
    poses = replay(flight, neutral, smooth=True, progress=progress).smoothed
    assert poses
    stream = Stream(poses.stamps_ns, np.column_stack([poses.position_m, poses.quaternion_xyzw]), poses.stamps_ns)
    return Reference(Truth(stream), False, _flying(checked.sampled))


def jackknife(fit: Callable[[Array], Any], count: int) -> tuple[Array, Array]:
    """`fit` on all rows, and its standard error from leaving out each tenth of the flight in turn.

    Whole stretches are left out because errors in flight are far from independent.
    """
    rows = np.arange(count)
    partial = np.array([fit(np.delete(rows, block)) for block in np.array_split(rows, BLOCKS)])
    return np.asarray(fit(rows)), np.sqrt(BLOCKS - 1) * partial.std(axis=0)
