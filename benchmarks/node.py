"""The live node: CPU and latency beside a bare node, high rates, and start-up time."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.driver import driven, room_flight
from rins_ros.estimation.fusion.warmup import warm_up

REPEATS, SETTLED_S, DURATION_S = 3, 14.0, 28.0


def _cost(bare: bool) -> tuple[float, float, float]:
    """CPU per message in µs, and the median and 99th percentile of latency in ms."""
    with driven(room_flight(DURATION_S), bare) as driver:
        marks = [driver.cpu_s() for t_s in driver.play() if round(t_s, 6) in (SETTLED_S, DURATION_S)]
        delays_ms = [
            1e3 * (at - driver.sent_s[ns]) for ns, at in driver.answered_s.items() if ns * 1e-9 > SETTLED_S + 1.0
        ]
    return (marks[1] - marks[0]) / len(delays_ms) * 1e6, *np.percentile(delays_ms, [50, 99])


def compare() -> None:
    ours, bare = np.median([(_cost(False), _cost(True)) for _ in range(REPEATS)], axis=0)
    for name, a, b in zip(
        ("CPU per message (µs)", "Median latency (ms)", "99th percentile (ms)"), ours, bare, strict=True
    ):
        print(f"{name} at 200 Hz: {a:.2f}; bare node {b:.2f}; ratio {a / b:.2f}", flush=True)


def _start_up_s(**environment: str) -> float:
    with driven(room_flight(1.0), **environment) as driver:
        began_s = time.perf_counter()
        while not driver.imu.get_subscription_count() and driver.process.status() != "zombie":
            time.sleep(0.01)
        return time.perf_counter() - began_s


def start_up() -> None:
    with tempfile.TemporaryDirectory() as empty:
        first_s = _start_up_s(NUMBA_CACHE_DIR=empty)
    print(
        f"Process start to subscribed: {np.median([_start_up_s() for _ in range(5)]):.1f} s; "
        f"the first time {first_s:.1f} s",
        flush=True,
    )


def run(_: Path) -> None:
    warm_up()
    compare()
    for imu_hz, disabled in ((1000.0, "0"), (200.0, "1")):
        with driven(room_flight(60.0, imu_hz), NUMBA_DISABLE_JIT=disabled) as driver:
            count = sum(1 for _ in driver.play())
            worst_s = max(at - driver.sent_s[ns] for ns, at in driver.answered_s.items())
            engine = "without" if disabled == "1" else "with"
            print(
                f"{imu_hz:.0f} Hz for 60 s {engine} Numba: {driver.lost()} of {count} lost; "
                f"longest delay {worst_s:.3f} s",
                flush=True,
            )
    start_up()
