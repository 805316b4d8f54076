"""One IMU step of the thesis filter (propagate, fuse the accelerometer, correct), beside FilterPy.

Both work in place. The cost of the whole estimator around that step is printed too.
"""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.filterpy_peer import FilterPyThesis
from benchmarks.recorded import THESIS
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.hypotheses import select
from rins_ros.estimation.filter.state import NO_SIGNATURES, Step, row_of
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.maths.vectors import ONES, Array, vec
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.settings import Settings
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
    gyro_psd, accel_psd = settings["imu.gyro_noise"] ** 2 * ONES, settings["thesis.accel_noise"] ** 2 * ONES
    steps = [row_of(Step(dt_s, *map(vec, sample), gyro_psd, accel_psd, True, False)) for sample in samples]

    times_us = []
    for _ in range(REPEATS):  # in turns, so that both meet the same load
        bank, peer = (
            select(start, [0]),
            FilterPyThesis(settings, start.states[0], start.rotations[0], start.covariances[0], dt_s),
        )
        marks = [time.process_time()]
        for step in steps:
            corrections = ekf.blank_corrections(bank)
            ekf.gather_all(bank, corrections, NO_SIGNATURES, step, FREE, model, ekf.NO_READINGS, ekf.NO_TRACE)
            ekf.correct_all(bank, corrections, NO_SIGNATURES, FREE, model)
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
        f"- {'With' if compiler.COMPILED else 'Without'} Numba the step takes {ours:.1f} µs, and FilterPy's "
        f"{theirs / ours:.1f} times as long. They end {apart_m:.0e} m apart. Through `add_imu` it takes {whole:.0f} µs."
    )


def _sample_times_ms(late_s: float, layer: dict[str, object]) -> tuple[Array, int]:
    """Of each IMU sample with the readings before it, and the most hypotheses. No start pose is given."""
    flight = simulate(replace(SETUPS["room"], duration_s=60.0)).flight
    ranges = flight.streams["ranges"]
    flight = flight.with_streams(ranges=replace(ranges, arrivals_ns=ranges.arrivals_ns + round(late_s * 1e9)))
    anchors = {name: at for name, at in flight.parameters.items() if name.startswith("anchors")}
    estimates, marks_s, most = feed(Estimator(Settings(anchors, layer)), flight), [], 0
    gc.freeze()  # as the node does
    for estimate in estimates:
        if estimate:
            marks_s.append(time.perf_counter())
            most = max(most, estimate.hypotheses)
    return 1e3 * np.diff(marks_s), most


def run(_: Path) -> Iterator[str]:
    for disabled in "01":
        environment = {**os.environ, "NUMBA_DISABLE_JIT": disabled}
        yield subprocess.check_output([sys.executable, "-m", __name__], env=environment, text=True).strip()
    times_ms, _ = _sample_times_ms(0.0, {"initial": {"position": [0.5, 0.0, 0.1], "yaw": 1.43}})
    yield f"- On the defaults, with three anchors at 200 Hz, a sample takes {1e3 * times_ms.mean():.0f} µs on average."
    times_ms, most = _sample_times_ms(0.49, {})
    yield f"- The worst sample, with {most} hypotheses and every range 0.49 s late, takes {times_ms.max():.1f} ms."


if __name__ == "__main__":
    measure()
