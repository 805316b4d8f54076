"""The recorded flights, and the tables in which figures are given."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from rins_ros.evaluation.preparing import prepare
from rins_ros.flights.flight import Flight
from rins_ros.flights.loading import load_flight
from rins_ros.settings import Settings

THESIS = Path(__file__).parents[1] / "config" / "thesis.yaml"
# The numbers in estimation/tuning.py are fitted on these; the last choice among them saw the others too.
FITTED = (
    *("ardupilot-171", "carried-util", "euroc-V1_02_medium", "flow-bolt", "flow-utias-sine", "iului-CircleSpin"),
    *("miluv-circular3D", "nanobench-circle", "shaken-util", "sitl-climb", "sitl-hover", "sitl-square"),
    "utias-sine_xyz",
)


def folders(flights: Path) -> list[Path]:
    if not flights.is_dir():
        raise FileNotFoundError(f"{flights} is not there; see --flights")
    return sorted(path.parent for path in flights.glob("*/imu.csv"))


@lru_cache(maxsize=1)
def flight_in(folder: Path) -> Flight:
    """Without its radio's noise, which a pilot would not know."""
    flight = load_flight(folder)
    return replace(flight, parameters={k: v for k, v in flight.parameters.items() if k != "range.sigma"})


def opened(folder: Path, anchors: Sequence[str], *layers: dict[str, Any]) -> tuple[Flight, Settings]:
    """From the true start pose. A vehicle's own magnetometer is always on; a simulated one only with one anchor."""
    flight = flight_in(folder)
    is_simulated = Settings(flight.parameters)["mag.field"] is not None
    return prepare(
        flight.with_streams(mag=None) if is_simulated and len(anchors) > 1 else flight, layers, anchors, True
    )


def counts_of(flight: Flight) -> list[int]:
    """The sizes of the subsets of anchors that it is flown on."""
    heard = len(Settings(flight.parameters).anchors)
    if flight.streams["ranges"].tags:
        return [heard]
    return [count for count in (3, 2, 1)[: 2 + ("mag" in flight.streams or "flow" in flight.streams)] if count <= heard]


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def header(*names: str) -> Iterator[str]:
    yield row(*names)
    yield "|---" * len(names) + "|"
