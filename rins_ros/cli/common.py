"""From arguments to settings and flights."""

from __future__ import annotations

import shutil
import sys
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rins_ros.errors import RinsError
from rins_ros.flights.flight import Flight
from rins_ros.flights.loading import input_files, load_flight
from rins_ros.flights.options import read_options
from rins_ros.settings import Settings
from rins_ros.settings.files import parse_assignments, read_parameters


def shows_progress() -> bool:
    return sys.stderr.isatty()


def layers_from(arguments: Namespace) -> list[dict[str, Any]]:
    return [*(read_parameters(path) for path in arguments.config), parse_assignments(arguments.set)]


def _refined(flight: Flight, offset_s: float, settings: Settings) -> Flight:
    """A filter that knows the anchors finds the last tenths of a second better."""
    from rins_ros.calibration.fitting import Calibration
    from rins_ros.calibration.radio import fit_time_offset

    result, name = Calibration(), "range.time_offset"
    with suppress(RinsError):  # it may never start
        if settings.anchors:
            announce_compiling()
            fit_time_offset(flight, Settings(settings, {name: 0.0}), result)
    more_s = result.values.get(name, 0.0) - settings[name]
    said = f"The motion put the ranges on the IMU's clock to {0.05 if result.values else 0.2} s or so, as "
    said += f"--ranges-offset={offset_s + more_s:.3f} does."
    return replace(flight.with_ranges_later(more_s), warnings=(*flight.warnings, said))


def open_flight(
    arguments: Namespace, layers: list[dict[str, Any]], needs_ranges: bool = True
) -> tuple[Flight, list[Path]]:
    """The flight, and the files that it was read from."""
    options = read_options(arguments, Settings(*layers).anchors, Settings(*layers).tags)
    flight = load_flight(arguments.flight, replace(options, needs_ranges=needs_ranges))
    if flight.found_offset_s is not None:
        flight = _refined(flight, flight.found_offset_s, Settings(flight.parameters, *layers))
    if flight.topics:
        print("Topics: " + "; ".join(f"{role} {', '.join(names)}" for role, names in flight.topics.items()))
    return flight, input_files(arguments.flight, options)


def output_file(arguments: Namespace) -> Path:
    """The parameter file that is written or updated, which a link must go on pointing to."""
    return arguments.out.resolve() if arguments.out.is_symlink() else arguments.out


def write_files(files: Mapping[str, bytes], scratch: Path, beside: Path) -> None:
    """With the permissions of the file that they replace."""
    for name, data in files.items():
        (scratch / name).write_bytes(data)
        if beside.exists():
            shutil.copymode(beside, scratch / name)


def announce_compiling() -> None:
    from rins_ros.estimation.maths.compiler import FIRST_TIME, must_compile

    if must_compile():
        print(FIRST_TIME, file=sys.stderr)
