"""The live node: CPU and latency beside a bare node, high rates, and start-up time."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.driver import driven, room_flight
from benchmarks.recorded import header, row
from rins_ros.estimation.fusion.warmup import warm_up

REPEATS, SETTLED_S, DURATION_S = 5, 10.0, 20.0


def _cost(bare: bool) -> tuple[float, float, float]:
    """CPU per message in µs, and the median and 99th percentile of latency in ms."""
    with driven(room_flight(DURATION_S, name="all-sensors"), bare) as driver:
        marks = [driver.cpu_s() for t_s in driver.play() if round(t_s, 6) in (SETTLED_S, DURATION_S)]
        delays_ms = [
            1e3 * (at - driver.sent_s[ns]) for ns, at in driver.answered_s.items() if ns * 1e-9 > SETTLED_S + 1.0
        ]
    return (marks[1] - marks[0]) / len(delays_ms) * 1e6, *np.percentile(delays_ms, [50, 99])


def _most_hz(bare: bool) -> float:
    """How many IMU messages a second it answers when they come faster than that."""
    with driven(room_flight(30.0, 1000.0), bare) as driver:
        for _ in driver.play(8.0):
            pass
        answered_s = np.sort([*driver.answered_s.values()])
    busy_s = answered_s[answered_s < max(driver.sent_s.values())]
    return len(busy_s) / np.ptp(busy_s)


def _first_estimate_s(**environment: str) -> float:
    """From the start of the process, with data coming from the moment that it subscribes."""
    with driven(room_flight(8.0), **environment) as driver:
        began_s = time.perf_counter()
        for _ in driver.play(pause_s=0.0):
            if driver.answered_s:
                break
        return min(driver.answered_s.values()) - began_s


def run(_: Path) -> Iterator[str]:
    warm_up()
    pairs = np.array([(_cost(False), _cost(True)) for _ in range(REPEATS)])
    (ours, bare), ratios = np.median(pairs, axis=0), pairs[:, 0, 0] / pairs[:, 1, 0]
    names = "CPU per IMU message (µs)", "Median latency (ms)", "99th percentile (ms)", "Most IMU messages a second"
    yield from header("", "Node", "Bare node", "Ratio")
    for name, a, b in zip(names, [*ours, _most_hz(False)], [*bare, _most_hz(True)], strict=True):
        yield row(name, f"{a:.4g}", f"{b:.4g}", f"{a / b:.2f}")
    yield ""
    yield f"- The table has medians of {REPEATS} turns. Their CPU ratios are {min(ratios):.2f} to {max(ratios):.2f}."
    for imu_hz, engine in ((1000.0, "with"), (200.0, "without")):
        with driven(room_flight(25.0, imu_hz), NUMBA_DISABLE_JIT=str(int(engine == "without"))) as driver:
            count = sum(1 for _ in driver.play())
            worst_s = max(at - driver.sent_s[ns] for ns, at in driver.answered_s.items())
            lost = f"{driver.lost()} of {count} are lost"
            yield f"- At {imu_hz:.0f} Hz {engine} Numba, {lost}; the longest delay is {worst_s:.3f} s."
    yield _start_up()


def _start_up() -> str:
    usual_s = [_first_estimate_s() for _ in range(REPEATS)]
    with tempfile.TemporaryDirectory() as empty:
        first_s = _first_estimate_s(NUMBA_CACHE_DIR=empty)
    usual = f"{min(usual_s):.1f} to {max(usual_s):.1f} s"
    return f"- The first estimate comes after {usual}; with nothing compiled yet, {first_s:.1f} s."
