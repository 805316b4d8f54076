"""Anchors surveyed from nothing on the recorded flights, and a flight on them."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from benchmarks.recorded import flight_in, folders, header, opened, row
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.replay import replay
from rins_ros.settings import Settings
from rins_ros.surveying.survey import survey


def aligned(found_m: Mapping[str, Array], true_m: Mapping[str, Array]) -> tuple[Array, Array]:
    """The anchors that were found, after the best turn about z and shift; and their errors."""
    found, true = (np.array([table[name] for name in found_m]) for table in (found_m, true_m))
    found = found - found.mean(axis=0)
    flat = found[:, :2] @ [1, 1j]
    flat *= np.exp(1j * np.angle(np.vdot(flat, true[:, :2] @ [1, 1j])))
    placed = np.column_stack([flat.real, flat.imag, found[:, 2]]) + true.mean(axis=0)
    return placed, placed - true


def run(flights: Path) -> Iterator[str]:
    warm_up()
    yield from header("Flight", "Anchors found", "RMS error (m)", "Stated (m)", "Worst, in sigmas", "Seconds")
    layers = {}
    for folder in (folder for folder in folders(flights) if folder.name.startswith(("euroc", "iului", "carried"))):
        flight, began_s = flight_in(folder), time.perf_counter()
        given = Settings(flight.parameters)
        result = survey(flight.with_streams(truth=None), Settings({"tag.offset": given["tag.offset"]}))
        (placed_m, errors_m), sigmas_m = aligned(result.anchors_m, given.anchors), np.array([*result.sigmas_m.values()])
        sizes = (f"{np.sqrt((part**2).sum(axis=1).mean()):.2f}" for part in (errors_m, sigmas_m))
        rest = f"{np.abs(errors_m / sigmas_m).max():.1f}", f"{time.perf_counter() - began_s:.0f}"
        yield row(folder.name, f"{len(placed_m)} of {len(given.anchors)}", *sizes, *rest)
        layers[folder.name] = {
            "anchors": dict(zip(result.anchors_m, placed_m, strict=True)),
            "range.offset": result.offsets_m[0],
        }
    job = flights / "iului-SquareBob", "0123"
    surveyed, true = (replay(*opened(*job, layer)).metrics for layer in (layers["iului-CircleSpin"], {}))
    text = "{position_rmse_m:.2f} m RMS, with a NEES of {position_nees:.1f} and {trusted:.0%} trusted"
    yield ""
    yield f"On the anchors from iului-CircleSpin, iului-SquareBob is off by {text.format(**surveyed)}."
    yield f"On the true ones it is off by {text.format(**true)}."
