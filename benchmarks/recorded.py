"""The recorded flights, and the sensors with which each is scored."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rins_ros.evaluation.preparing import prepare
from rins_ros.flights.flight import Flight
from rins_ros.flights.loading import load_flight
from rins_ros.settings import Settings

THESIS = Path(__file__).parents[1] / "config" / "thesis.yaml"
# By data set: the anchors, and the target RMSE in metres. One anchor comes with the magnetometer.
_CELLS = {
    "iului": (("0,1,3", 0.28), ("0,1", 0.60)),
    "euroc": (("0,1,2", 0.10), ("0,1", 0.45), ("0", 0.80)),
    "miluv": (("0,2,4", 0.45), ("0,2", 0.80), ("0", None)),
}


class Cell(NamedTuple):
    folder: Path
    anchors: str
    target_m: float | None

    @property
    def label(self) -> str:
        return f"{self.folder.name} | {self.anchors}{' + mag' * (',' not in self.anchors)}"

    def open(self, *layers: dict[str, Any], init_truth: bool = True) -> tuple[Flight, Settings]:
        flight = load_flight(self.folder)
        flight = flight.with_streams(mag=None) if "," in self.anchors else flight
        return prepare(flight, layers, self.anchors.split(","), init_truth)


def cells(flights: Path) -> Iterator[Cell]:
    if not flights.is_dir():
        print(f"Skipped: {flights} is not there; see --flights.")
    for family, rows in _CELLS.items():
        for folder in sorted(flights.glob(f"{family}-*")):
            yield from (Cell(folder, *row) for row in rows)
