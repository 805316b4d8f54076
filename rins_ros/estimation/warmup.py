"""Compiles or loads all compiled code before the first sample, so that nothing compiles in flight."""

from __future__ import annotations

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from rins_ros.estimation import compiler, ekf, inertial, output, priors
from rins_ros.estimation.aiding.common import READING_SIZE
from rins_ros.estimation.state import FREE, MEMORY_SIZE, Bank, Step
from rins_ros.settings import Settings


def _bank() -> Bank:
    state, variances = priors.sensor_prior(Settings(), True)
    return Bank(
        np.array([state]),
        np.array([np.eye(3)]),
        np.array([np.diag(variances)]),
        np.zeros((1, MEMORY_SIZE)),
        np.zeros(1),
    )


def _run_filter() -> None:
    step = Step(0.01, np.zeros(3), np.zeros(3), 1.0, np.ones(3), True, False)
    ekf.advance(
        _bank(),
        step,
        np.zeros((0, READING_SIZE)),
        FREE,
        priors.model_from(Settings()),
    )


def _run_the_rest() -> None:
    sums = np.zeros((inertial.SUMS_ROWS, 3))
    inertial.integrate(sums, np.eye(3), 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    inertial.close_step(sums, np.zeros((inertial.TRACK_ROWS, 6)), np.ones(6), True)
    summary = output.summarise(_bank(), FREE, priors.model_from(Settings()))
    output.extrapolate(*summary, sums, 0.0, False, np.zeros(output.ROW_SIZE), 0.0)


@cache
def warm_up() -> None:
    if not compiler.COMPILED:
        return
    # Numba compiles on one core, so a second process fills the other half of the cache.
    helper = None
    if compiler.must_compile() and compiler.CACHE_FOLDER:
        command = [sys.executable, "-m", __name__]
        root = Path(__file__).parents[2]
        helper = subprocess.Popen(command, cwd=root, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with compiler.compiling_quickly():
        _run_filter()
        if helper:
            helper.wait()
        _run_the_rest()


if __name__ == "__main__":
    with compiler.compiling_quickly():
        _run_the_rest()
