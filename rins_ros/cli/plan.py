"""`rins plan`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rins_ros.cli.common import announce_compiling, layers_from
from rins_ros.errors import FileError, RinsError
from rins_ros.flights.folder import read_anchors
from rins_ros.flights.tables import read_table
from rins_ros.planning.prediction import make_plan
from rins_ros.reports.plan import write_plan
from rins_ros.settings import Settings
from rins_ros.simulation.library import find_setup
from rins_ros.simulation.paths import through
from rins_ros.simulation.sensors import parameters_of
from rins_ros.simulation.setup import Setup
from rins_ros.staging import staged

_MOST_WAYPOINTS, _LONGEST_S = 500, 3600.0
# Noise-free sensors show no vibration, so a usual level in flight stands in for it.
_USUAL_VIBRATION = {"imu.accel_noise": 0.05}


def _waypoints(path: Path, speed_m_s: float) -> Setup:
    points = read_table(path, ("x", "y", "z"), most_rows=_MOST_WAYPOINTS).values
    if not (len(points) and np.isfinite(points).all()):
        raise FileError(f"{path}: expected 1 to {_MOST_WAYPOINTS} waypoints, all finite")
    route, arrival_s = through(points, speed_m_s, rest_s=2.0)
    if arrival_s > _LONGEST_S:
        raise FileError(f"{path}: at --speed {speed_m_s:g} the path takes more than an hour")
    return Setup(path.name, "waypoints", route, arrival_s + 2.0, {})


def run(arguments: Namespace) -> None:
    layers, inputs = layers_from(arguments), list(arguments.config)
    base: dict[str, Any] = _USUAL_VIBRATION
    if Path(arguments.path).is_file() or "." in arguments.path:
        setup = _waypoints(Path(arguments.path), arguments.speed)
        inputs.append(Path(arguments.path))
    else:
        setup = find_setup(arguments.path)
        base = parameters_of(setup) | {"imu.accel_noise": setup.hardware.accel_noise_in_flight}
    anchors_file = arguments.anchors and (Path(arguments.anchors).is_file() or "." in arguments.anchors)
    if anchors_file:
        layers.insert(0, read_anchors(Path(arguments.anchors)))
        inputs.append(Path(arguments.anchors))
    if Settings(*layers).anchors:  # the user's replace the scenario's
        base = {name: value for name, value in base.items() if not name.startswith("anchors.")}
    settings = Settings(base, *layers)
    if not settings.anchors:
        raise RinsError("no anchors: give --anchors a CSV file, or set anchors.<id> with --config or --set")
    if arguments.anchors and not anchors_file:
        settings = settings.with_anchors(part.strip() for part in arguments.anchors.split(","))

    aids = ["height"] * arguments.rangefinder + ["flow"] * arguments.flow
    setup = replace(setup, aids=(*setup.aids, *aids))
    announce_compiling()
    plan = make_plan(setup, settings, arguments.magnetometer or setup.magnetometer)
    for finding in plan.findings():
        print(f"- {finding}")
    if arguments.out:
        with staged(arguments.out, inputs) as scratch:
            write_plan(plan, scratch)
        print(f"Wrote plan.html and plan.json in {arguments.out}")
