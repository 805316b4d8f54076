"""Whether the observability constraints pay with realistic sensors: the scenarios, with and without them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.recorded import header, row
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.montecarlo import Run, Study, run_once
from rins_ros.settings import Settings
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import parameters_of
from rins_ros.simulation.setup import Setup

RUNS = 10
REALISTIC = replace(
    SETUPS["real-radio"].hardware, imu_hz=50.0, shadow_rad=(0.0, 0.0), gyro_noise=2e-3, gyro_bias_walk=5e-5
)
_SETUPS = {number: replace(SETUPS[f"scenario-{number}"], hardware=REALISTIC) for number in (1, 4, 5, 7, 8)}


def told_of(setup: Setup) -> Settings:
    """The defaults: the filter is told nothing of the sensors."""
    return Settings({k: v for k, v in parameters_of(setup).items() if k.startswith(("anchors", "mag.field"))})


def _run(job: tuple[int, bool, int]) -> Run:
    setup = _SETUPS[job[0]]
    return run_once(setup, job[2], {"observability.constraints": job[1]}, told_of(setup))


def run(_: Path) -> Iterator[str]:
    warm_up()
    yield from header("Scenario", "RMSE (m)", "NEES: position, attitude", "Without: RMSE", "NEES")
    with Pool() as pool:
        for number, setup in _SETUPS.items():
            cells = []
            for constrained in (True, False):
                summary = Study(setup, pool.map(_run, [(number, constrained, seed) for seed in range(RUNS)])).summary()
                nees = np.round([summary["nees"]["position"], summary["nees"]["attitude"]], 1)
                cells += [f"{summary['rmse']['position']:.2f}", ", ".join(map(str, nees))]
            yield row(number, *cells)
