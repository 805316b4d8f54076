"""A flight named on a command line: a path, or a simulated scenario."""

from __future__ import annotations

from pathlib import Path

from rins_ros.flights.flight import Flight
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import simulate


def open_source(name: str, how: ReadOptions = ReadOptions()) -> Flight:  # noqa: B008 - frozen
    path = Path(name).expanduser()
    return simulate(SETUPS[name]).flight if name in SETUPS and not path.exists() else load_flight(path, how)
