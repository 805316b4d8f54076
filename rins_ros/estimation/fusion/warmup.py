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

from rins_ros.estimation.filter import hypotheses, signatures
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import NO_SIGNATURES, Bank, Step, row_of
from rins_ros.estimation.filter.stepper import Stepper
from rins_ros.estimation.fusion import detection, ekf, merges, output, splits, suspects
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.summary import summary_of
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.maths.vectors import ONES, ZERO, Array
from rins_ros.estimation.observability import advice
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Sensing, Verdict
from rins_ros.settings import Settings


def _arguments() -> tuple[Bank, Array, Layout]:
    """Two hypotheses, as one would take the short way past the review's entries."""
    layout = assemble(Settings())[1]
    hypothesis = layout.mean, np.eye(3), np.diag(layout.variances), layout.first_memory, 0.0
    step_row = row_of(Step(0.01, ZERO, ZERO, ONES, ONES, True, False))
    return Bank(*(np.array([field] * 2) for field in hypothesis)), step_row, layout


def _first_half() -> None:
    bank, step_row, layout = _arguments()
    corrections = ekf.blank_corrections(bank)
    ekf.gather_all(bank, corrections, NO_SIGNATURES, step_row, FREE, layout.packed, ekf.NO_READINGS, ekf.NO_TRACE)


def _second_half() -> None:
    (bank, step_row, layout), geometry, row = _arguments(), geometry_of(()), np.zeros(output.ROW_SIZE)
    stepper = Stepper(Settings(), np.zeros((2, 6)), 0.01, False)
    stepper.add(1.0, (0.0,) * 6)
    ekf.move(bank, 0, np.zeros(layout.size), FREE, layout.packed)
    summary = summary_of(bank, FREE, layout.packed)
    output.extrapolate(*summary, stepper.sums, 0.0, False, row, 0.0, row)
    detection.next_verdict(
        Verdict(), Sensing(geometry, False, False, False, False), summary, step_row, 1.0, layout.packed
    )
    table = signatures.blank(layout)
    table[:, signatures.SCORE] = 1e4
    suspects.doubt_of(suspects.slow_faults(table, layout), table, layout)
    splits.split(hypotheses.review(bank, layout, 0.0), layout, geometry, FREE, step_row, 3)
    merges.merge(bank, layout, FREE)
    advice.rehearse()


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
