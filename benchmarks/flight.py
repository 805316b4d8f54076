"""Whole recorded flights beside GTSAM and the release: CPU and causal RMSE. GTSAM gets its best tuning for each."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.gtsam_peer import TUNINGS, Tuning, track
from benchmarks.recorded import folders, header, opened, row
from benchmarks.release import RELEASE, ROOT, checked_out, environment_for
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth

REPEATS = 3
_ANCHORS = {"iului": ("013", "01"), "euroc": ("012", "01"), "miluv": ("024", "02")}
# It runs on this code or the release's, and times a flight for each line that it is given.
_TIMER = """
import sys, time
from pathlib import Path
from benchmarks.recorded import opened
from rins_ros import Estimator
from rins_ros.evaluation.feed import feed
for line in sys.stdin:
    anchors, _, folder = line.strip().partition(" ")
    flight, settings = opened(Path(folder), anchors)
    estimator, began = Estimator(settings), time.process_time()
    for _ in feed(estimator, flight):
        pass
    print(time.process_time() - began, flush=True)
"""


def _peer_rmse_m(cell: tuple[Path, str], tuning: Tuning) -> float:
    flight, settings = opened(*cell)
    try:
        stamps_ns, positions = track(flight, settings, tuning, covariance=False)
    except RuntimeError:  # an indeterminate system
        return np.inf
    true, _, covered = Truth(flight.streams["truth"]).at(stamps_ns)
    return float(np.sqrt(((positions - true)[covered] ** 2).sum(axis=1).mean()))


def _best(cell: tuple[Path, str]) -> tuple[float, Tuning, float]:
    peer_m, tuning = min((_peer_rmse_m(cell, tuning), tuning) for tuning in TUNINGS)
    return peer_m, tuning, replay(*opened(*cell)).metrics["position_rmse_m"]


def _timer(root: Path) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", _TIMER], cwd=root, env=environment_for(root), **pipes)


def _times_s(timers: list[subprocess.Popen[str]], cell: tuple[Path, str], tuning: Tuning) -> list[float]:
    """In turns, with nothing else running."""
    times_s = []
    for timer in timers:
        print(cell[1], cell[0].resolve(), file=timer.stdin, flush=True)
        times_s.append(float(timer.stdout.readline()))
    flight, settings = opened(*cell)
    began = time.process_time()
    track(flight, settings, tuning)
    return [*times_s, time.process_time() - began]


def run(flights: Path) -> Iterator[str]:
    warm_up()
    cells = [(folder, ids) for folder in folders(flights) for ids in _ANCHORS.get(folder.name.partition("-")[0], ())]
    yield from header("Flight", "Anchors", "RMSE (m)", "GTSAM's", "CPU (s)", f"Against {RELEASE}", "Against GTSAM")
    with Pool() as pool:
        bests = pool.map(_best, cells, 1)
    totals_s = np.zeros(3)
    with _timer(ROOT) as ours, _timer(checked_out()) as released:
        for cell, (peer_m, tuning, own_m) in zip(cells, bests, strict=True):
            cells_so_far = cell[0].name, ",".join(cell[1]), f"{own_m:.3f}"
            if not np.isfinite(peer_m):
                yield row(*cells_so_far, "fails", "", "", "")
                continue
            times_s = np.median([_times_s([ours, released], cell, tuning) for _ in range(REPEATS)], axis=0)
            totals_s += times_s
            yield row(*cells_so_far, f"{peer_m:.3f}", *_costs(times_s))
    yield row("all", "", "", "", *_costs(totals_s))


def _costs(times_s: np.ndarray) -> list[str]:
    return [f"{figure:.2f}" for figure in (times_s[0], *(times_s[0] / times_s[1:]))]
