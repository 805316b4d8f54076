"""Position RMSE and NEES on the recorded flights."""

from __future__ import annotations

from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.recorded import THESIS, Cell, cells
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.settings.files import read_parameters


def _pair(metrics: dict[str, Any]) -> str:
    return f"{metrics['position_rmse_m']:.3f} ({metrics['position_nees']:.1f})"


def _without_start_pose(cell: Cell) -> str:
    """RMSE from 20 s after the vehicle has first moved 0.1 m."""
    if cell.anchors.count(",") < 2:
        return ""
    flight, settings = cell.open(init_truth=False)
    truth, poses = Truth(flight.streams["truth"]), poses_of(replay(flight, settings).sampled)[0]
    moved = np.linalg.norm(truth.poses[:, :3] - truth.poses[0, :3], axis=1) > 0.1
    errors = truth.errors(poses).position_m[poses.stamps_ns > truth.stamps_ns[moved.argmax()] + 20e9]
    return f"{np.sqrt(np.nanmean((errors**2).sum(axis=1))):.3f}"


def _row(cell: Cell) -> str:
    ours = replay(*cell.open(), smooth=True).metrics
    others = [replay(*cell.open(layer)).metrics for layer in (read_parameters(THESIS), {"filter.model": "strapdown"})]
    columns = [cell.label, f"{cell.target_m:.2f}" if cell.target_m else "", *map(_pair, (ours, *others))]
    columns += [f"{ours['constant_guess_rmse_m']:.2f}", _without_start_pose(cell), _pair(ours["smoothed"])]
    return f"| {' | '.join(columns)} |"


def run(flights: Path) -> None:
    warm_up()
    chosen = list(cells(flights))
    chosen += [Cell(folder, "0,1,2,3", None) for folder in sorted(flights.glob("iului-*"))]
    print("Position RMSE in metres, with mean NEES in brackets.\n")
    print(
        "| Flight | Anchors | Target | Defaults | thesis.yaml | Strapdown | Mean position | No start pose | Smoothed |"
    )
    print("|---" * 9 + "|")
    with Pool() as pool:
        for row in pool.imap(_row, chosen):
            print(row, flush=True)
