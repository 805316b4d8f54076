"""Whole recorded flights beside GTSAM: CPU and causal RMSE. GTSAM gets its best tuning for each."""

from __future__ import annotations

import time
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.gtsam_peer import TUNINGS, Tuning, track
from benchmarks.recorded import folders, header, opened, row
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth

REPEATS = 3
_ANCHORS = {"iului": ("013", "01"), "euroc": ("012", "01"), "miluv": ("024", "02")}


def _peer_rmse_m(cell: tuple[Path, str], tuning: Tuning) -> float:
    flight, settings = opened(*cell)
    try:
        stamps_ns, positions = track(flight, settings, tuning, covariance=False)
    except RuntimeError:  # an indeterminate system
        return np.inf
    true, _, covered = Truth(flight.streams["truth"]).at(stamps_ns)
    return float(np.sqrt(((positions - true)[covered] ** 2).sum(axis=1).mean()))


def _row(cell: tuple[Path, str]) -> str:
    peer_m, tuning = min((_peer_rmse_m(cell, tuning), tuning) for tuning in TUNINGS)
    flight, settings = opened(*cell)
    cells = cell[0].name, ",".join(cell[1]), f"{replay(flight, settings).metrics['position_rmse_m']:.3f}"
    if not np.isfinite(peer_m):
        return row(*cells, "fails", "", "", "")
    times_s = []
    for _ in range(REPEATS):
        began = time.process_time()
        for _ in feed(Estimator(settings), flight):
            pass
        between = time.process_time()
        track(flight, settings, tuning)
        times_s.append((between - began, time.process_time() - between))
    ours_s, peer_s = np.median(times_s, axis=0)
    return row(*cells, f"{peer_m:.3f}", f"{ours_s:.2f}", f"{peer_s:.2f}", f"{ours_s / peer_s:.2f}")


def run(flights: Path) -> Iterator[str]:
    warm_up()
    cells = [(folder, ids) for folder in folders(flights) for ids in _ANCHORS.get(folder.name.partition("-")[0], ())]
    yield from header("Flight", "Anchors", "RMSE (m)", "GTSAM", "CPU (s)", "GTSAM", "CPU ratio")
    with Pool() as pool:
        yield from pool.imap(_row, cells)
