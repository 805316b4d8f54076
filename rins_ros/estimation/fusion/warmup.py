"""Compiles or loads all compiled code before the first sample, so that nothing compiles in flight."""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from rins_ros.estimation.filter import inertial
from rins_ros.estimation.filter.state import NO_SIGNATURES, Bank, Step
from rins_ros.estimation.fusion import ekf, merges, output
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.summary import summary_of
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.maths.vectors import ONES, ZERO, Array
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.settings import Settings


def _arguments() -> tuple[Bank, Array, Array, Step, Constraint, Any]:
    layout = assemble(Settings())[1]
    hypothesis = layout.mean, np.eye(3), np.diag(layout.variances), layout.first_memory, 0.0
    bank, step = Bank(*(np.array([field]) for field in hypothesis)), Step(0.01, ZERO, ZERO, ONES, ONES, True, False)
    return bank, ekf.blank_corrections(bank), NO_SIGNATURES, step, FREE, layout.packed


def _first_half() -> None:
    ekf.correct_all(*_arguments(), ekf.NO_READINGS, np.zeros((0, 3)), True)
    bank, *_, packed = _arguments()
    merges.mark_close(bank, packed, np.zeros((1, 1)))
    sums = np.zeros(inertial.SUMS_SIZE)
    inertial.integrate(sums, np.eye(3), 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    inertial.close_step(sums, np.zeros((inertial.TRACK_ROWS, 6)), True, np.zeros(6), np.ones(6))


def _second_half() -> None:
    ekf.predict_all(*_arguments(), ekf.NO_TRACE)
    (bank, *_, packed), row = _arguments(), np.zeros(output.ROW_SIZE)
    output.extrapolate(
        *summary_of(bank, FREE, packed), np.zeros(inertial.SUMS_SIZE), np.ones(3), 0.0, False, row, 0.0, row
    )


def _compile_elsewhere() -> None:
    """In two processes, as Numba uses one core; and so that this one stays free, and can be interrupted."""
    command, root = [sys.executable, "-m", "rins_ros.estimation.fusion.warmup"], Path(__file__).parents[3]
    quiet: Any = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": root}
    helpers = [subprocess.Popen([*command, half], **quiet) for half in _HALVES]
    for helper in helpers:
        atexit.register(helper.kill)
    for helper in helpers:
        helper.wait()


def _load() -> None:
    if compiler.must_compile() and compiler.CACHE_FOLDER:
        _compile_elsewhere()
    with compiler.compiling_quickly():
        for half in _HALVES.values():
            half()
    compiler.mark_complete()


_HALVES = {"first": _first_half, "second": _second_half}
_begun: list[bool] = []


def warm_up() -> None:
    """Returns when all is compiled, unless `warm_up_meanwhile` sees to that."""
    if compiler.COMPILED and not _begun:
        _load()
        _begun.append(True)


def warm_up_meanwhile() -> None:
    """With nothing cached, return at once, and let the filter run as Python until it is compiled."""
    if compiler.must_compile() and not _begun:
        _begun.append(True)
        compiler.wait_for(threading.Thread(target=_load, daemon=True))
    warm_up()


if __name__ == "__main__":
    if sys.argv[1:]:
        os.nice(5)  # a running filter comes first
        with compiler.compiling_quickly():
            _HALVES[sys.argv[1]]()
    else:
        warm_up()
