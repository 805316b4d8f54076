"""What each mechanism buys: the recorded flights and its own trial, with it switched off."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import nullcontext
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.figures import Figures, figures_of
from benchmarks.mechanisms import MECHANISMS
from benchmarks.recorded import counts_of, flight_in, folders, header, opened, row
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.settings import Settings

_WORDS = {"rmse_m": "RMSE (m)", "nees": "NEES", "untrusted": "untrusted", "misleading": "misleads"}


def _middle_subsets(folder: Path) -> Iterator[tuple[str, ...]]:
    """One of each size."""
    flight = flight_in(folder)
    for count in counts_of(flight):
        subsets = list(itertools.combinations(Settings(flight.parameters).anchors, count))
        yield subsets[len(subsets) // 2]


def _recorded(folder: Path) -> dict[str, list[Figures]]:
    """With each mechanism off, and under no name with all on."""
    runs = [opened(folder, anchors) for anchors in _middle_subsets(folder)]
    figures = {"": [figures_of(*run) for run in runs]}
    for name, mechanism in MECHANISMS.items():
        is_idle = mechanism.needs and mechanism.needs not in flight_in(folder).streams
        with mechanism.switched_off():
            figures[name] = figures[""] if is_idle else [figures_of(*run) for run in runs]
    return figures


def on_and_off(name: str, flights: Path) -> tuple[float, ...]:
    """The figure of a mechanism's trial."""
    mechanism = MECHANISMS[name]
    made, figures = mechanism.trial.make(flights), []
    for switch in (nullcontext(), mechanism.switched_off()):
        with switch:
            figures.append(getattr(figures_of(*made), mechanism.figure))
    return tuple(figures)


def run(flights: Path) -> Iterator[str]:
    warm_up()
    with Pool() as pool:
        of_flights = pool.map(_recorded, folders(flights), 1)
        trials = pool.starmap(on_and_off, [(name, flights) for name in MECHANISMS], 1)
    tables = {name: Figures(*np.concatenate([own[name] for own in of_flights]).T) for name in ("", *MECHANISMS)}
    yield from header("Without", "RMSE", "Worst run", "Trusted", "Misleads", "Its trial", "Figure", "With", "Without")
    for name, values in zip(MECHANISMS, trials, strict=True):
        on, off, own = tables[""], tables[name], MECHANISMS[name]
        ratios = off.rmse_m / on.rmse_m
        errors = f"{np.exp(np.nanmean(np.log(ratios))) - 1.0:+.1%}", f"{np.nanmax(ratios) - 1.0:+.0%}"
        shares = (
            f"{np.nanmean(on.untrusted - off.untrusted):+.1%}",
            f"{np.nanmean(off.misleading - on.misleading):+.2%}",
        )
        form = ".2f" if own.figure in ("rmse_m", "nees") else ".0%"
        yield row(name, *errors, *shares, own.trial.words, _WORDS[own.figure], *(f"{v:{form}}" for v in values))
    yield ""
    yield f"Each row has {len(tables[''].nees)} runs on the recordings."
