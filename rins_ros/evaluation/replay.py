"""Runs the estimator over a whole flight and gathers what the outputs need."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from rins_ros.errors import RinsError
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.integrity.faults import Episode
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import Array, mat
from rins_ros.estimation.smoothing.smoother import Smoother
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.scoring import Poses, Score, Truth
from rins_ros.evaluation.tracks import TrackWriter, poses_of, state_cells
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_CHUNK, _PLOTTED = 2000, 1500


def prepare(
    flight: Flight,
    layers: Sequence[Mapping[str, Any]] = (),
    anchor_ids: Sequence[str] | None = None,
    init_truth: bool = False,
) -> tuple[Flight, Settings]:
    """The flight's own parameters under `layers`, with only the anchors that are asked for."""
    settings = Settings(flight.parameters, *layers)
    if not settings.anchors:
        raise RinsError(f"{flight.name} has no anchors: add anchors.csv, or anchors.<id> in params.yaml or --config")
    if anchor_ids is not None:
        flight, settings = flight.with_anchors(list(anchor_ids)), settings.with_anchors(anchor_ids)
    if init_truth:
        if "truth" not in flight.streams:
            raise RinsError(f"--init truth: {flight.name} has no truth")
        first = flight.streams["truth"].values[0]
        yaw = yaw_of(mat(Rotation.from_quat(first[3:]).as_matrix()))
        settings = Settings(settings, {"initial.position": first[:3], "initial.yaw": yaw})
    _check_ranges(flight, settings)
    return flight, settings


def _check_ranges(flight: Flight, settings: Settings) -> None:
    ranges = flight.streams["ranges"]
    heard = sorted(set(() if ranges.anchor_ids is None else ranges.anchor_ids))
    if not settings.anchors.keys() & set(heard):
        raise RinsError(
            f"{flight.name}: no range is from a configured anchor. The ranges name {', '.join(heard[:12]) or 'none'}; "
            f"the anchors are {', '.join(settings.anchors)}"
        )
    if (ranges.values > settings["range.max"]).mean() > 0.9:
        raise RinsError(f"{flight.name}: nearly all ranges are beyond range.max; they must be in metres")


@dataclass
class Replay:
    """A finished run. `sampled` holds enough estimates for a plot."""

    flight: Flight
    settings: Settings
    status: Status
    metrics: dict[str, Any]
    sampled: list[Estimate]
    innovations: dict[str, Array]  # of each anchor: rows of seconds, innovation, sigma and goodness
    smoothed: Poses | None = None
    truth: Truth | None = None
    start_ns: int = 0

    def range_biases_m(self, anchor_id: str) -> Array:
        """The filter's estimate at each of `sampled`."""
        beliefs = (estimate.belief for estimate in self.sampled)
        return np.array(
            [b.block("range_bias")[b.slots[anchor_id]] if anchor_id in b.slots else np.nan for b in beliefs]
        )


@dataclass
class _Journal:
    start_ns: int
    smoother: Smoother | None
    innovations: dict[str, array[float]] = field(default_factory=lambda: defaultdict(lambda: array("d")))

    def __call__(self, tick: Tick) -> None:
        for reading, outcome in zip(tick.readings, tick.outcomes, strict=True):
            if reading.source:
                self.innovations[reading.source].extend([(reading.stamp_ns - self.start_ns) * 1e-9, *outcome])
        if self.smoother:
            self.smoother.add(tick)


def _chunks(estimates: Iterator[Estimate | None]) -> Iterator[list[Estimate]]:
    started = filter(None, estimates)
    while chunk := list(islice(started, _CHUNK)):
        yield chunk


def replay(
    flight: Flight, settings: Settings, out: Path | None = None, smooth: bool = False, progress: bool = False
) -> Replay:
    """With `out`, the tracks are written there as they come."""
    imu_ns = flight.streams["imu"].stamps_ns
    journal = _Journal(int(imu_ns[0]), Smoother(settings) if smooth else None)
    estimator = Estimator(settings, _journal=journal)
    truth = Truth(flight.streams["truth"]) if "truth" in flight.streams else None
    score, writer = truth and Score(truth), out and TrackWriter(out / "estimate", with_state=True)
    sampled: list[Estimate] = []
    tallies: dict[str, Counter[Any]] = defaultdict(Counter)
    count, stride = 0, max(len(imu_ns) // _PLOTTED, 1)

    for chunk in _chunks(
        iter(tqdm(feed(estimator, flight), "replaying", len(imu_ns), unit=" samples", disable=not progress))
    ):
        poses, velocities = poses_of(chunk)
        if writer:
            writer.add(poses, velocities, state_cells(chunk))
        if score:
            score.add(poses)
        sampled += chunk[-count % stride :: stride]
        count += len(chunk)
        tallies["phases"].update(estimate.phase.value for estimate in chunk)
        tallies["scenarios"].update(str(int(estimate.scenario)) for estimate in chunk)
        tallies["trusted"].update(estimate.trusted for estimate in chunk)
    status = estimator.status()
    estimator._tracker.stop()  # hands the last ticks to the journal
    if not count:
        raise RinsError(f"{flight.name}: the estimator never started. It was waiting for {status.waiting_for}")

    innovations = {name: np.frombuffer(rows).reshape(-1, 4) for name, rows in sorted(journal.innovations.items())}
    metrics = {
        "flight": flight.name,
        "simulated": flight.simulated,
        "imu_samples": len(imu_ns),
        "estimates": count,
        "duration_s": float(np.diff(imu_ns).clip(0, 10**9).sum()) * 1e-9,
        **(score.metrics() if score else {}),
        "trusted": tallies["trusted"][True] / count,
        "resets": status.resets,
        **{kind: {name: n / count for name, n in sorted(tallies[kind].items())} for kind in ("phases", "scenarios")},
        "anchors": {name: _anchor_metrics(rows) for name, rows in innovations.items()},
        "counters": dict(status.counters),
        "faults": [_fault_metrics(episode, journal.start_ns) for episode in estimator._watch.history.values()],
        "warnings": list(flight.warnings),
        "settings": settings.changed(),
    }
    result = Replay(flight, settings, status, metrics, sampled, innovations, truth=truth, start_ns=journal.start_ns)
    if journal.smoother:
        _smooth(result, journal.smoother, out, progress)
    return result


def _fault_metrics(episode: Episode, start_ns: int) -> dict[str, Any]:
    first_s, last_s = (round((stamp_ns - start_ns) * 1e-9, 3) for stamp_ns in episode[1:])
    return {**asdict(episode.fault), "first_s": first_s, "last_s": last_s}


def _anchor_metrics(rows: Array) -> dict[str, float]:
    return {
        "ranges": len(rows),
        "innovation_mean_m": float(rows[:, 1].mean()),
        "innovation_rms_m": float(np.sqrt((rows[:, 1] ** 2).mean())),
        "rejected": float((rows[:, 3] < 0.5).mean()),
    }


def _smooth(result: Replay, smoother: Smoother, out: Path | None, progress: bool) -> None:
    score, writer = (result.truth and Score(result.truth), out and TrackWriter(out / "smoothed", with_state=False))
    parts = []
    for track in smoother.solve(lambda passes: tqdm(passes, "smoothing", disable=not progress)):
        poses = Poses(
            track.stamps_ns, track.position_m, Rotation.from_matrix(track.rotation).as_quat(), track.pose_covariance
        )
        parts.append(poses)
        if writer:
            writer.add(poses, track.velocity_body_m_s)
        if score:
            score.add(poses)
    result.smoothed = Poses(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    result.metrics["smoothed"] = score.metrics() if score else {}
