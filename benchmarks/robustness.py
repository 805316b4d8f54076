"""Simulated starts with no pose given, and a bad radio."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.montecarlo import Job, run_studies
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.flight import Flight
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import from_rest, waves
from rins_ros.simulation.sensors import simulate

STARTS, RADIO_RUNS = 100, 30


def converges(seed: int) -> bool:
    """Random anchors, path and heading; odd seeds start in mid-air. Only room and radio are given.

    Near the anchors' plane even a true start is poor, so the bounds give way to 1.5 times its errors.
    """
    rng = np.random.default_rng(seed)
    bearings = rng.uniform(0.0, 2.0 * np.pi) + np.array([0.0, 2.1, 4.2]) + rng.uniform(-0.4, 0.4, 3)
    anchors = {str(i): (4.0 * np.cos(b), 4.0 * np.sin(b), rng.uniform(0.1, 2.9)) for i, b in enumerate(bearings)}
    centre = (*rng.uniform(-1.0, 1.0, 2), rng.uniform(1.1, 1.9), rng.uniform(-np.pi, np.pi))
    path = waves(centre, (*rng.uniform(1.0, 2.0, 2), 0.5, rng.uniform(0.0, 1.5)), rng.uniform(8.0, 16.0, 4))
    setup = replace(SETUPS["room"], anchors=anchors, path=from_rest(path, 3.0, 5.0, (*centre[:2], 0.1)))
    flight = simulate(setup, seed).flight
    if seed % 2:
        flight = flight.with_streams(**{name: s[s.stamps_ns > 15e9] for name, s in flight.streams.items()})
    given = {
        name: value for name, value in flight.parameters.items() if name.startswith(("anchors", "volume", "range"))
    }
    flight = replace(flight, parameters=given)
    found, told = (_late_errors(flight, init_truth) for init_truth in (False, True))
    return bool((found < np.maximum([0.3, np.radians(10.0)], 1.5 * told)).all())


def _late_errors(flight: Flight, init_truth: bool) -> Array:
    """RMS of position and heading over the last 20 s."""
    poses = poses_of(replay(*prepare(flight, init_truth=init_truth)).sampled)[0]
    position, attitude, _ = (part[poses.stamps_ns > 41e9] for part in Truth(flight.streams["truth"]).errors(poses))
    return np.sqrt([(position**2).sum(axis=1).mean(), (attitude[:, 2] ** 2).mean()])


def run(_: Path) -> Iterator[str]:
    warm_up()
    with Pool() as pool:
        yield f"- {sum(pool.map(converges, range(STARTS)))} of {STARTS} random starts converge."
    (study,) = run_studies([Job("bad-radio", RADIO_RUNS, {})])
    t_s, rms_m = study.stacked("t_s")[0], np.sqrt(study.stacked("squared_errors")[:, :, 0].mean(axis=0))
    back_s, nees = study.setup.blackout_s[1], study.summary()["nees"]["position"]
    yield f"- With the bad radio, over {RADIO_RUNS} runs, the mean NEES is {nees:.1f}."
    before_m, after_m = rms_m[t_s <= back_s][-1], rms_m[t_s >= back_s + 3.0][0]
    yield f"- The RMS error is {before_m:.2f} m as the blackout ends, and {after_m:.2f} m 3 s later."
