"""Anchors surveyed from nothing on the recorded flights, and a flight on them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.recorded import flight_in, folders, header, opened, row
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.frames import best_move
from rins_ros.evaluation.replay import replay
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.surveying.problem import Tape
from rins_ros.surveying.survey import Survey, survey

_SURVEYED = "carried", "euroc", "flow-utias", "iului", "miluv", "twotags", "utias"


def aligned(found_m: Mapping[str, Array], true_m: Mapping[str, Array]) -> tuple[Array, Array]:
    """The anchors that were found, after the best turn about z and shift; and their errors."""
    found, true = (np.array([table[name] for name in found_m]) for table in (found_m, true_m))
    placed = best_move(found, true).of(found)
    return placed, placed - true


def antennas_of(settings: Settings) -> Settings:
    """All that a survey is told."""
    return Settings({name: value for name, value in settings.items() if name.startswith("tag")})


def tape_for(flight: Flight) -> Tape:
    """Every height, and the longest distance."""
    anchors_m, start_m = Settings(flight.parameters).anchors, flight.streams["truth"].values[0, 2]
    distances_m = {(a, b): math.dist(anchors_m[a], anchors_m[b]) for a, b in combinations(anchors_m, 2)}
    heights_m = {name: at[2] - start_m for name, at in anchors_m.items()}
    return Tape(heights_m, dict([max(distances_m.items(), key=lambda pair: pair[1])]))


def _cells(result: Survey, true_m: Mapping[str, Array]) -> tuple[str, ...]:
    errors_m, sigmas_m = aligned(result.anchors_m, true_m)[1], np.array([*result.sigmas_m.values()])
    sizes = (f"{np.sqrt((part**2).sum(axis=1).mean()):.2f}" for part in (errors_m, sigmas_m))
    return f"{len(errors_m)} of {len(true_m)}", *sizes, f"{np.abs(errors_m / sigmas_m).max():.1f}"


def run(flights: Path) -> Iterator[str]:
    warm_up()
    columns = "Anchors found", "RMS error (m)", "Stated (m)", "Worst, in sigmas"
    yield from header("Flight", *columns, "With a tape: found", "RMS error (m)", "It lacked")
    layers = {}
    for folder in (folder for folder in folders(flights) if folder.name.startswith(_SURVEYED)):
        flight = flight_in(folder)
        given = Settings(flight.parameters)
        result, taped = (
            survey(flight.with_streams(truth=None), antennas_of(given), t) for t in (Tape(), tape_for(flight))
        )
        lacked = ", ".join(re.split("[:;,]| to ", lack)[0] for lack in result.lacks)
        yield row(folder.name, *_cells(result, given.anchors), *_cells(taped, given.anchors)[:2], lacked)
        layers[folder.name] = {
            "anchors": dict(zip(result.anchors_m, aligned(result.anchors_m, given.anchors)[0], strict=True)),
            "range.offset": result.offsets_m[0],
        }
    job = flights / "iului-SquareBob", "0123"
    surveyed, true = (replay(*opened(*job, layer)).metrics for layer in (layers["iului-CircleSpin"], {}))
    text = "{position_rmse_m:.2f} m RMS, with a NEES of {position_nees:.1f} and {trusted:.0%} trusted"
    yield ""
    yield f"On the anchors from iului-CircleSpin, iului-SquareBob is off by {text.format(**surveyed)}."
    yield f"On the true ones it is off by {text.format(**true)}."
