"""Compiles or loads all compiled code before the first sample, so that nothing compiles in flight."""

from __future__ import annotations

import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rins_ros.estimation.filter import inertial
from rins_ros.estimation.filter.state import Bank, Step
from rins_ros.estimation.fusion import ekf, output
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.summary import summary_of
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.maths.vectors import ONES, ZERO, Array
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.settings import Settings


def _arguments() -> tuple[Bank, Array, Step, Constraint, Any]:
    layout = assemble(Settings())[1]
    hypothesis = layout.mean, np.eye(3), np.diag(layout.variances), layout.first_memory, 0.0
    bank, step = Bank(*(np.array([field]) for field in hypothesis)), Step(0.01, ZERO, ZERO, 1.0, ONES, True, False)
    return bank, np.zeros((1, layout.size)), step, FREE, layout.packed


def _first_half() -> None:
    ekf.correct_all(*_arguments(), ekf.NO_READINGS, np.zeros((0, 3)))
    sums = np.zeros(inertial.SUMS_SIZE)
    inertial.integrate(sums, np.eye(3), 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    inertial.close_step(sums, np.zeros((inertial.TRACK_ROWS, 6)), True, np.zeros(6), np.ones(6))


def _second_half() -> None:
    ekf.predict_all(*_arguments())
    (bank, *_, packed), row = _arguments(), np.zeros(output.ROW_SIZE)
    output.extrapolate(*summary_of(bank, FREE, packed), np.zeros(inertial.SUMS_SIZE), 0.0, False, row, 0.0, row)


@cache
def warm_up() -> None:
    if not compiler.COMPILED:
        return
    # Numba compiles on one core, so a second process fills the other half of the cache.
    helper = None
    if compiler.must_compile() and compiler.CACHE_FOLDER:
        command = [sys.executable, "-m", __name__]
        root = Path(__file__).parents[3]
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
