"""Whole recorded flights beside GTSAM: CPU and causal RMSE. GTSAM gets its best tuning for each."""

from __future__ import annotations

import time
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.gtsam_peer import TUNINGS, Tuning, track
from benchmarks.recorded import Cell, cells
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth

REPEATS = 3


def _peer_rmse_m(cell: Cell, tuning: Tuning) -> float:
    flight, settings = cell.open()
    try:
        stamps_ns, positions = track(flight, settings, tuning, covariance=False)
    except RuntimeError:  # an indeterminate system
        return np.inf
    true, _, covered = Truth(flight.streams["truth"]).at(stamps_ns)
    return float(np.sqrt(((positions - true)[covered] ** 2).sum(axis=1).mean()))


def _row(cell: Cell) -> str:
    peer_m, tuning = min((_peer_rmse_m(cell, tuning), tuning) for tuning in TUNINGS)
    flight, settings = cell.open()
    ours_m = replay(flight, settings).metrics["position_rmse_m"]
    if not np.isfinite(peer_m):
        return f"| {cell.label} | {ours_m:.3f} | fails | | | |"
    times_s = []
    for _ in range(REPEATS):
        began = time.process_time()
        for _ in feed(Estimator(settings), flight):
            pass
        between = time.process_time()
        track(flight, settings, tuning)
        times_s.append((between - began, time.process_time() - between))
    ours_s, peer_s = np.median(times_s, axis=0)
    return f"| {cell.label} | {ours_m:.3f} | {peer_m:.3f} | {ours_s:.2f} | {peer_s:.2f} | {ours_s / peer_s:.2f} |"


def run(flights: Path) -> None:
    warm_up()
    print("| Flight | Anchors | RMSE (m) | GTSAM | CPU (s) | GTSAM | CPU ratio |\n" + "|---" * 7 + "|")
    with Pool() as pool:
        for row in pool.imap(_row, [cell for cell in cells(flights) if "," in cell.anchors]):
            print(row, flush=True)
