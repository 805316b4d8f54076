"""Five minutes' hover in closed loop, with the advice and without. Each figure is the mean, with the worst."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.closed_loop import SEEDS, Case, Outcome, fly
from benchmarks.recorded import header, row
from rins_ros.estimation.fusion.warmup import warm_up

ADVISED_SEEDS = 6


def run(_: Path) -> Iterator[str]:
    warm_up()
    yield from header("Sensors", "Advice", "RMSE (m)", "Usable", "Furthest (m)", "NEES", "Sway, RMS (m)")
    kinds = {"one anchor, aided": (1, True), "two anchors, IMU alone": (2, False)}
    with Pool() as pool:
        for (name, kind), takes in itertools.product(kinds.items(), (False, True)):
            cases = [Case("hover", *kind, 0.0, 300.0, seed, takes) for seed in range(ADVISED_SEEDS if takes else SEEDS)]
            got = Outcome(*np.transpose(pool.map(fly, cases, 1)))
            rmse, furthest, nees = (f"{x.mean():.2f} ({x.max():.2f})" for x in (got.rmse_m, got.furthest_m, got.nees))
            usable = f"{got.usable.mean():.0%} ({got.usable.min():.0%})"
            yield row(
                name, "taken" if takes else "ignored", rmse, usable, furthest, nees, f"{got.advised_m.mean():.2f}"
            )
