"""One IMU step of the thesis filter (propagate, fuse the accelerometer, correct), beside FilterPy.

Both work in place. The cost of the whole estimator around that step is printed too.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.filterpy_peer import FilterPyThesis
from benchmarks.recorded import THESIS
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.hypotheses import select
from rins_ros.estimation.filter.state import Step
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.maths.vectors import ONES, vec
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.settings.files import read_parameters
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import simulate

STEPS, REPEATS = 1000, 15


def measure() -> None:
    flight, settings = prepare(simulate(SETUPS["circle-three"]).flight, [read_parameters(THESIS)], init_truth=True)
    estimates = feed(Estimator(settings), flight)
    start = [next(estimates) for _ in range(1000)][-1].belief.bank
    model, dt_s, rows = assemble(settings)[1].packed, 0.01, flight.streams["imu"].values[1000 : 1000 + STEPS]
    samples = [(row[:3].copy(), row[3:].copy()) for row in rows]
    gyro_psd, accel_psd = settings["imu.gyro_noise"] ** 2, settings["thesis.accel_noise"] ** 2 * ONES
    steps, no_readings = (
        [Step(dt_s, *map(vec, sample), gyro_psd, accel_psd, True, False) for sample in samples],
        ekf.NO_READINGS,
    )

    no_outcomes, times_us = np.zeros((0, 3)), []
    for _ in range(REPEATS):  # in turns, so that both meet the same load
        bank, peer = (
            select(start, [0]),
            FilterPyThesis(settings, start.states[0], start.rotations[0], start.covariances[0], dt_s),
        )
        marks = [time.process_time()]
        for step in steps:
            corrections = np.zeros((1, 15))
            ekf.predict_all(bank, corrections, step, FREE, model)
            ekf.correct_all(bank, corrections, step, FREE, model, no_readings, no_outcomes)
        marks.append(time.process_time())
        for sample in samples:
            peer.step(*sample)
        marks.append(time.process_time())
        for _ in range(STEPS // 2):
            next(estimates)
        marks.append(time.process_time())
        times_us.append(np.diff(marks) / [STEPS, STEPS, STEPS // 2] * 1e6)
    ours, theirs, whole = np.median(times_us, axis=0)
    apart_m = np.linalg.norm(bank.states[0, :3] - peer.state[:3])
    print(
        f"{'With' if compiler.COMPILED else 'Without'} Numba: {ours:.1f} µs; "
        f"FilterPy {theirs:.0f} µs; {theirs / ours:.2f} times as fast. "
        f"They end {apart_m:.1e} m apart. Through `add_imu`, with ranges, checks and output: {whole:.0f} µs.",
        flush=True,
    )


def run(_: Path) -> None:
    for disabled in "01":
        subprocess.run([sys.executable, "-m", __name__], env={**os.environ, "NUMBA_DISABLE_JIT": disabled}, check=True)


if __name__ == "__main__":
    measure()
