"""Compiles or loads all compiled code before the first sample, so that nothing compiles in flight."""

from __future__ import annotations

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from rins_ros.estimation import compiler, ekf, inertial, output, priors
from rins_ros.estimation.aiding.common import READING_SIZE
from rins_ros.estimation.algebra import Array
from rins_ros.estimation.belief import Filter
from rins_ros.estimation.state import FREE, MEMORY_SIZE, Bank, Constraint, Model, Step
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


def _arguments() -> tuple[Bank, Array, Step, Constraint, Model]:
    step = Step(0.01, np.zeros(3), np.zeros(3), 1.0, np.ones(3), True, False)
    bank = _bank()
    return bank, np.zeros(bank.covariances.shape[:2]), step, FREE, priors.model_from(Settings())


def _first_half() -> None:
    ekf.correct_all(*_arguments(), np.zeros((0, READING_SIZE)), np.zeros((0, 3)))
    sums = np.zeros((inertial.SUMS_ROWS, 3))
    inertial.integrate(sums, np.eye(3), 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    inertial.close_step(sums, np.zeros((inertial.TRACK_ROWS, 6)), True, np.zeros(6), np.ones(6))


def _second_half() -> None:
    ekf.predict_all(*_arguments())
    summary, row = Filter(Settings()).begin(0, _bank()).summary, np.zeros(output.ROW_SIZE)
    output.extrapolate(*summary, np.zeros((inertial.SUMS_ROWS, 3)), 0.0, False, row, 0.0, row)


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
        _first_half()
        if helper:
            helper.wait()
        _second_half()
    compiler.mark_complete()


if __name__ == "__main__":
    with compiler.compiling_quickly():
        _second_half()
