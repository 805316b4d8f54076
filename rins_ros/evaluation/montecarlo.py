"""Many seeded runs of a simulated flight, scored on all five blocks of the state."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from tqdm import tqdm

from rins_ros.errors import RinsError
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.state import CORE_SIZE
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import Array, mat
from rins_ros.estimation.observability.constraints import is_active
from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.scoring import normalised_squares
from rins_ros.settings import Settings
from rins_ros.simulation.library import find_setup
from rins_ros.simulation.sensors import simulate
from rins_ros.simulation.setup import START_NS, Setup

BLOCKS = {"position": "m", "velocity": "m/s", "attitude": "rad", "gyro_bias": "rad/s", "accel_bias": "m/s²"}
SCORE_EVERY_NS = 500_000_000


class Run(NamedTuple):
    """One flight, scored twice a second. Errors and NEES have a column for each block."""

    t_s: Array
    squared_errors: Array
    nees: Array
    scenarios: Array
    constrained: Array
    resets: int


def run_once(setup: Setup, seed: int, overrides: Mapping[str, Any], told: Settings | None = None) -> Run:
    """The start pose is drawn from the uncertainty that the filter is told it has. `told` replaces the flight's."""
    flight, motion, gyro_bias, accel_bias = simulate(setup, seed)
    settings = Settings(told or flight.parameters, overrides)
    draw = np.random.default_rng([seed, 99]).normal(size=4)
    start = {
        "initial.position": motion.position_m[0] + draw[:3] * settings["initial.position_sigma"],
        "initial.yaw": yaw_of(mat(motion.rotation[0])) + draw[3] * settings["initial.yaw_sigma"],
    }
    estimator = Estimator(Settings(settings, start))
    beliefs, due_ns = [], START_NS + 4 * SCORE_EVERY_NS
    for estimate in feed(estimator, flight):
        if estimate and estimate.belief.stamp_ns >= due_ns:
            beliefs.append(estimate.belief)
            due_ns += SCORE_EVERY_NS
    if not beliefs:
        raise RinsError(f"{setup.name}: the filter never started; it waits for {estimator.status().waiting_for}")

    stamps_ns = np.array([belief.stamp_ns for belief in beliefs])
    rows = np.minimum(np.searchsorted(flight.streams["imu"].stamps_ns, stamps_ns), len(gyro_bias) - 1)
    states, rotations, covariances = (np.array(part) for part in zip(*(b.summary for b in beliefs), strict=True))
    turn = Rotation.from_matrix(rotations.transpose(0, 2, 1) @ motion.rotation[rows]).as_rotvec()
    true = np.column_stack(
        [motion.position_m[rows], motion.velocity_body_m_s[rows], turn, gyro_bias[rows], accel_bias[rows]]
    )
    if settings["filter.model"] == "thesis":
        true[:, -1] += motion.thrust_m_s2[rows]
    errors = (true - states[:, :CORE_SIZE]).reshape(-1, 5, 3)
    blocks = np.stack([covariances[:, i : i + 3, i : i + 3] for i in range(0, CORE_SIZE, 3)], axis=1)
    return Run(
        (stamps_ns - START_NS) * 1e-9,
        (errors**2).sum(axis=2),
        normalised_squares(errors, blocks),
        np.array([belief.verdict.scenario for belief in beliefs]),
        np.array([is_active(belief.constraint) for belief in beliefs]),
        estimator.status().resets,
    )


@dataclass(frozen=True)
class Study:
    """The runs of one flight with one set of settings."""

    setup: Setup
    runs: Sequence[Run]

    def stacked(self, field: str) -> Array:
        length = min(len(run.t_s) for run in self.runs)
        return np.array([getattr(run, field)[:length] for run in self.runs])

    @property
    def nees_band(self) -> list[float]:
        """Where the mean NEES of a consistent filter lies at 95% of instants."""
        return [float(chi2.ppf(level, 3 * len(self.runs))) / len(self.runs) for level in (0.025, 0.975)]

    def summary(self) -> dict[str, Any]:
        scored = self.stacked("t_s")[0] >= self.setup.scored_from_s
        rmse = np.sqrt(self.stacked("squared_errors")[:, scored].mean(axis=(0, 1)))
        nees, scenarios = (self.stacked("nees")[:, scored].mean(axis=(0, 1)), self.stacked("scenarios")[:, scored])
        return {
            "rmse": dict(zip(BLOCKS, rmse.tolist(), strict=True)),
            "nees": dict(zip(BLOCKS, nees.tolist(), strict=True)),
            "worst_run_nees": float(self.stacked("nees")[:, scored, 0].mean(axis=1).max()),
            "constraints_active": float(self.stacked("constrained")[:, scored].mean()),
            "detected": {str(int(s)): float((scenarios == s).mean()) for s in Scenario if (scenarios == s).any()},
            "resets": sum(run.resets for run in self.runs),
        }

    def over_time(self) -> dict[str, Any]:
        rmse, nees = np.sqrt(self.stacked("squared_errors").mean(axis=0)), self.stacked("nees").mean(axis=0)
        return {
            "t_s": self.stacked("t_s")[0].round(3).tolist(),
            "rmse": dict(zip(BLOCKS, rmse.T.tolist(), strict=True)),
            "nees": dict(zip(BLOCKS, nees.T.tolist(), strict=True)),
        }


class Job(NamedTuple):
    name: str
    runs: int
    overrides: Mapping[str, Any]


def _run_named(task: tuple[str, int, Mapping[str, Any]]) -> Run:
    return run_once(find_setup(task[0]), task[1], task[2])


def run_studies(jobs: Sequence[Job], first_seed: int = 0, progress: bool = False) -> Iterator[Study]:
    """One study per job, all on the same seeds, on every core."""
    tasks = [(job.name, first_seed + run, job.overrides) for job in jobs for run in range(job.runs)]
    warm_up()  # once, before the workers are forked
    with multiprocessing.get_context("fork").Pool(min(os.cpu_count() or 1, len(tasks))) as pool:
        results = iter(tqdm(pool.imap(_run_named, tasks), total=len(tasks), unit="run", disable=not progress))
        for job in jobs:
            yield Study(find_setup(job.name), [next(results) for _ in range(job.runs)])
        next(results, None)  # lets the bar finish
