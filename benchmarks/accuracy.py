"""Error and honesty on the recorded flights, over every subset of their anchors."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import misleading
from benchmarks.recorded import FITTED, counts_of, flight_in, folders, header, opened, row
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.tracks import poses_of
from rins_ros.settings import Settings


class Scores(NamedTuple):
    rmse_m: float
    horizontal_m: float
    vertical_m: float
    nees: float
    trusted: float
    usable: float
    judged: float  # the share in which a part of the position is trusted
    misleading: float
    outside: float  # trusted and beyond the bounds, as a share of the flight
    changes: float
    smoothed_m: float
    smoothed_nees: float
    strapdown_m: float
    smoothing_share: float  # CPU of filter and smoother, over the flight's duration


def _scores(job: tuple[Path, tuple[str, ...]]) -> Scores:
    flight, settings = opened(*job)
    began_s = time.process_time()
    run = replay(flight, settings, smooth=True)
    took_s, m = time.process_time() - began_s, run.metrics
    errors = run.truth.errors(poses_of(run.sampled)[0])
    judged = np.mean([e.horizontal_trusted or e.vertical_trusted for e in run.sampled])
    strapdown_m = replay(*opened(*job, {"filter.model": "strapdown"})).metrics["position_rmse_m"]
    honesty = (
        m["trusted"],
        m["usable"],
        judged,
        misleading(errors, run.sampled),
        judged * (1.0 - m.get("within_bounds", 1.0)),
        m["trust_changes"],
    )
    smoothed = m["smoothed"]["position_rmse_m"], m["smoothed"]["position_nees"]
    accuracy = (
        m["position_rmse_m"],
        np.hypot(*m["position_rmse_xyz_m"][:2]),
        m["position_rmse_xyz_m"][2],
        m["position_nees"],
    )
    return Scores(*accuracy, *honesty, *smoothed, strapdown_m, took_s / m["duration_s"])


def run(flights: Path) -> Iterator[str]:
    warm_up()
    names = "RMSE (m)", "Worst", "Horizontal", "Vertical", "NEES", "Trusted", "Usable", "Misleads", "In bounds"
    yield from header("Flight", "Anchors", "Subsets", *names, "Smoothed (NEES)", "Strapdown")
    every, cells = [], {True: [], False: []}
    with Pool() as pool:
        for folder in folders(flights):
            flight = flight_in(folder)
            anchors = Settings(flight.parameters).anchors
            for count in counts_of(flight):
                table = np.array(
                    pool.map(_scores, [(folder, ids) for ids in itertools.combinations(anchors, count)], 1)
                )
                median, mean = Scores(*np.median(table, axis=0)), Scores(*table.mean(axis=0))
                errors_m = median.rmse_m, table[:, 0].max(), median.horizontal_m, median.vertical_m
                errors = *(f"{error_m:.2f}" for error_m in errors_m), f"{median.nees:.1f}"
                shares = (
                    f"{mean.trusted:.0%}",
                    f"{mean.usable:.0%}",
                    f"{mean.misleading:.1%}",
                    f"{1 - mean.outside / max(mean.judged, 1e-9):.1%}",
                )
                others = f"{median.smoothed_m:.2f} ({median.smoothed_nees:.1f})", f"{median.strapdown_m:.2f}"
                yield row(folder.name, count, len(table), *errors, *shares, *others)
                every += [*table]
                cells[folder.name in FITTED].append((median.nees, mean.misleading))
    runs = Scores(*np.transpose(every))
    yield ""
    inside, speed = 1.0 - runs.outside.sum() / runs.judged.sum(), 1.0 / np.median(runs.smoothing_share)
    yield f"- Over all {len(every)} runs, {inside:.2%} of trusted samples are in bounds."
    for words, is_fitted in (("fitted", True), ("other", False)):
        if cells[is_fitted]:
            nees, shares = np.transpose(cells[is_fitted])
            honesty = f"the median NEES is {np.median(nees):.1f}, and {shares.mean():.2%} misleads"
            yield f"- In the {len(nees)} rows of the {words} flights, {honesty}."
    yield f"- Trust changes {np.median(runs.changes):.0f} times in the median run; the most is {max(runs.changes):.0f}."
    yield f"- The smoother beats the filter in {(runs.smoothed_m < runs.rmse_m).sum()} runs."
    yield f"- A replay with smoothing takes 1/{speed:.0f} of the median flight's duration."
