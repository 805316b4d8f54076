"""Simulated hours through the estimator, a replay and the node."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import psutil

from benchmarks.driver import driven, room_flight
from rins_ros import Estimator, Settings
from rins_ros.cli.simulate import write_flight
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.flight import Flight
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend
from rins_ros.simulation.sensors import simulate

HOUR_S, NODE_RATE = 3600.0, 15.0
_ALL = SETUPS["all-sensors"]
_SORTIE = replace(
    _ALL,
    path=blend(_ALL.path, lambda t_s: _ALL.path(0.0 * t_s), 280.0, 6.0),
    duration_s=300.0,
    motors_s=(2.0, 287.0),
    blackout_s=(100.0, 115.0),
    wind=None,
    hardware=replace(
        _ALL.hardware, imu_hz=50.0, outlier_share=0.05, gyro_bias_sigma=0.0, accel_bias_sigma=0.0, range_constant_m=0.0
    ),
)
# Linux keeps the peak across exec, so the child reports its own.
_REPLAY = "import sys; from rins_ros.cli.main import main; main(sys.argv[1:]); print(open('/proc/self/status').read())"


def _replay_cost(flight: Path) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the report's megabytes."""
    began_s = time.perf_counter()
    command = [sys.executable, "-c", _REPLAY, "replay", str(flight), "--out", f"{flight}-out"]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peak_mb = int(status.partition("VmHWM:")[2].split()[0]) / 1000
    return time.perf_counter() - began_s, peak_mb, Path(f"{flight}-out", "report.html").stat().st_size / 1e6


def _replays() -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        for name, duration_s in (("short", 0.1 * HOUR_S), ("long", HOUR_S)):
            write_flight(room_flight(duration_s), Path(scratch, name), as_bag=False)
        short, long = (_replay_cost(Path(scratch, name)) for name in ("short", "long"))
    return [
        f"- Replay of an hour at 200 Hz takes {long[0]:.0f} s and {long[1]:.0f} MB, which is "
        f"{long[0] / short[0]:.1f} and {long[1] / short[1]:.1f} times what six minutes take. "
        f"Its report has {long[2]:.1f} MB."
    ]


def _sortie(seed: int) -> Flight:
    """Five minutes with every input: a take-off, outliers, a blackout, a frozen anchor, an IMU gap and a landing."""
    flight = simulate(_SORTIE, seed).flight
    ranges, imu = flight.streams["ranges"], flight.streams["imu"]
    ranges.values[(ranges.anchor_ids == str(seed % 3)) & (np.abs(ranges.stamps_ns - 200e9) < 10e9)] = 4.0
    return flight.with_streams(imu=imu[np.abs(imu.stamps_ns - 150e9) > 0.2e9])


def _ten_hours() -> list[str]:
    estimator, memory_mb, nees, least, trusted = None, [], [], np.inf, []
    for lap in range(round(10.0 * HOUR_S / _SORTIE.duration_s)):
        flight, shift_ns = _sortie(lap % 6), round(lap * (_SORTIE.duration_s + 0.02) * 1e9)
        given = {name: value for name, value in flight.parameters.items() if name.startswith(("anchors", "volume"))}
        estimator = estimator or Estimator(Settings(given))
        later = {k: replace(s, stamps_ns=s.stamps_ns + shift_ns) for k, s in flight.streams.items()}
        estimates = [*islice(filter(None, feed(estimator, flight.with_streams(**later))), 0, None, 100)]
        nees.append(np.nanmean(Truth(later["truth"]).errors(poses_of(estimates)[0]).nees[:, 0]))
        least = min(least, *(np.linalg.eigvalsh(estimate.belief.bank.covariances).min() for estimate in estimates))
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        trusted += [estimate.trusted for estimate in estimates]
    return [
        f"- Ten hours through the estimator, in {len(nees)} sorties: {memory_mb[11]:.0f} MB after one hour and "
        f"{memory_mb[-1]:.0f} MB at the end. NEES is {np.mean(nees[:12]):.1f} in the first hour, "
        f"{np.mean(nees[-12:]):.1f} in the last, and {max(nees):.1f} in the worst sortie. {np.mean(trusted):.0%} is "
        f"trusted, there are {estimator.status().resets} resets, and a covariance's least eigenvalue is {least:.0e}."
    ]


def run(_: Path) -> Iterator[str]:
    warm_up()
    with Pool(2) as pool:
        for job in [pool.apply_async(part) for part in (_ten_hours, _replays)]:
            yield from job.get()
    with driven(room_flight(HOUR_S, imu_hz=50.0)) as driver:
        minutes = (t_s for t_s in driver.play(NODE_RATE) if round(t_s, 6) % 60.0 == 0.0)
        memory_mb = [driver.process.memory_info().rss / 1e6 for _ in minutes]
        yield (
            f"- An hour at 50 Hz through the node, at {NODE_RATE:g} times real time: {driver.lost()} messages are "
            f"lost. It has {memory_mb[3]:.0f} MB after three minutes, and {memory_mb[-1]:.0f} MB at the end."
        )
