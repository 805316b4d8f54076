"""Runs the estimator over a whole flight and gathers what the outputs need."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from rins_ros.errors import RinsError
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.integrity.faults import Episode
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.smoothing.smoother import Smoother
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.frames import Move, truth_elsewhere
from rins_ros.evaluation.scoring import Poses, Score, Truth
from rins_ros.evaluation.series import Recording
from rins_ros.evaluation.tracks import TrackWriter, poses_of, state_cells
from rins_ros.flights.flight import Flight
from rins_ros.pose_parts import ALL, HEADING, HORIZONTAL, NAMES, fused_by
from rins_ros.settings import Settings

_CHUNK, _PLOTTED = 2000, 1500
_SHARES = {"trusted": ALL, **{f"{name}_trusted": part for part, name in NAMES.items()}, "usable": HORIZONTAL | HEADING}


@dataclass
class Replay:
    """A finished run. `sampled` holds enough estimates for a plot."""

    flight: Flight
    settings: Settings
    status: Status
    metrics: dict[str, Any]
    sampled: list[Estimate]
    innovations: dict[str, Array]  # of each anchor: rows of seconds, innovation, sigma and goodness
    recording: Recording
    smoothed: Poses | None = None
    truth: Truth | None = None
    start_ns: int = 0
    doubts: Sequence[tuple[float, int, str]] = ()  # at each change: the second, the trusted parts, and why not all

    @cached_property
    def truth_elsewhere(self) -> Move | None:
        return None if self.flight.truth_is_aligned else truth_elsewhere(self.flight, self.settings)

    @cached_property
    def is_walk(self) -> bool:
        """The filter takes a gentle hand for flight much of the time, and hardly ever the other way round."""
        phases = self.metrics["phases"]
        return bool(phases.get(Phase.CARRIED.value, 0.0) > phases.get(Phase.FLIGHT.value, 0.0) / 3.0)

    def is_harmless(self, fault: Mapping[str, Any]) -> bool:
        """A radio that is silent only while the vehicle stands, before or after the flight, has done nothing."""
        moved = (
            span for phase in (Phase.FLIGHT, Phase.CARRIED) for span in self.recording.spans["phase"].get(phase, ())
        )
        is_apart = [fault["last_s"] < start_s or fault["first_s"] > end_s for start_s, end_s in moved]
        return fault["code"] == "range.silent" and bool(is_apart) and all(is_apart)

    def range_biases_m(self, anchor_id: str) -> Array:
        """The filter's estimate at each of `sampled`."""
        return np.array([learned_error_m(estimate.belief, anchor_id) for estimate in self.sampled])


@dataclass
class _Journal:
    start_ns: int
    smoother: Smoother | None
    innovations: dict[str, array[float]] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    doubts: list[tuple[float, int, str]] = field(default_factory=list)

    def __call__(self, tick: Tick) -> None:
        for reading, outcome in tick.fused:
            if reading.source:
                self.innovations[reading.source].extend([(reading.stamp_ns - self.start_ns) * 1e-9, *outcome])
        if self.smoother:
            self.smoother.add(tick)


def _started(flight: Flight, estimator: Estimator, fused: int, journal: _Journal, progress: bool) -> Iterator[Estimate]:
    samples, doubts = len(flight.streams["imu"]), journal.doubts
    for estimate in filter(
        None, tqdm(feed(estimator, flight), "replaying", samples, unit=" samples", disable=not progress)
    ):
        trusted = estimate.standing.trusted
        doubt = trusted, estimator._navigator.trust.reason(fused) if fused & ~trusted else ""
        if not doubts or doubts[-1][1:] != doubt:
            doubts.append(((estimate.stamp_ns - journal.start_ns) * 1e-9, *doubt))
        yield estimate


def _chunks(estimates: Iterator[Estimate]) -> Iterator[list[Estimate]]:
    while chunk := list(islice(estimates, _CHUNK)):
        yield chunk


def replay(
    flight: Flight, settings: Settings, out: Path | None = None, smooth: bool = False, progress: bool = False
) -> Replay:
    """With `out`, the tracks are written there as they come."""
    imu_ns = flight.streams["imu"].stamps_ns
    journal = _Journal(int(imu_ns[0]), Smoother() if smooth else None)
    estimator = Estimator(settings, _journal=journal)
    truth = Truth(flight.streams["truth"]) if "truth" in flight.streams else None
    score, writer = truth and Score(truth), out and TrackWriter(out / "estimate", with_state=True)
    sampled: list[Estimate] = []
    tallies: dict[str, Counter[Any]] = defaultdict(Counter)
    recording = Recording(len(imu_ns))
    count, stride = 0, max(len(imu_ns) // _PLOTTED, 1)

    for chunk in _chunks(_started(flight, estimator, fused_by(settings), journal, progress)):
        poses, twist = poses_of(chunk)
        if writer:
            writer.add(poses, twist[:, :3], state_cells(chunk, poses))
        errors = score.add(poses, np.array([estimate.standing.trusted for estimate in chunk])) if score else None
        recording.add((poses.stamps_ns - journal.start_ns) * 1e-9, chunk, poses, twist, errors)
        sampled += chunk[-count % stride :: stride]
        count += len(chunk)
        tallies["phases"].update(estimate.phase.value for estimate in chunk)
        tallies["scenarios"].update(str(int(estimate.scenario)) for estimate in chunk)
        tallies["trusted"].update(estimate.standing.trusted for estimate in chunk)
    status = estimator.status()
    estimator._finish()
    if not count:
        faults = (f"\n{episode.fault.code}: {episode.fault.message}" for episode in estimator._counts.faults.values())
        waited = f"{flight.name}: the estimator never started. It was waiting for {status.waiting_for}"
        raise RinsError(waited + "".join(faults))

    innovations = {name: np.frombuffer(rows).reshape(-1, 4) for name, rows in sorted(journal.innovations.items())}
    metrics = {
        "flight": flight.name,
        "simulated": flight.simulated,
        "truth_is_autopilots": flight.truth_is_autopilots,
        "truth_is_aligned": flight.truth_is_aligned,
        "imu_samples": len(imu_ns),
        "estimates": count,
        "duration_s": float(np.diff(imu_ns).clip(0, 10**9).sum()) * 1e-9,
        **(score.metrics() if score else {}),
        **{
            name: sum(n for trusted, n in tallies["trusted"].items() if trusted & parts == parts) / count
            for name, parts in _SHARES.items()
        },
        "trust_changes": sum(map(len, recording.spans["trusted"].values())) - 1,
        "resets": status.resets,
        **{kind: {name: n / count for name, n in sorted(tallies[kind].items())} for kind in ("phases", "scenarios")},
        "anchors": {name: _anchor_metrics(rows) for name, rows in innovations.items()},
        "counters": dict(status.counters),
        "faults": [_fault_metrics(episode, journal.start_ns) for episode in estimator._counts.faults.values()],
        "warnings": list(flight.warnings),
        "settings": settings.changed(),
    }
    result = Replay(
        flight,
        settings,
        status,
        metrics,
        sampled,
        innovations,
        recording,
        None,
        truth,
        journal.start_ns,
        journal.doubts,
    )
    if journal.smoother:
        _smooth(result, journal.smoother, out, progress)
    return result


def learned_error_m(belief: Belief, anchor_id: str) -> float:
    """How much an anchor reads long now, as its first tag sees it; NaN if it has no slot."""
    for (name, tag), slot in belief.slots.items():
        if name == anchor_id:
            return float(
                belief.block("range_offset")[tag] + (belief.block("range_bias") + belief.block("range_wander"))[slot]
            )
    return np.nan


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
