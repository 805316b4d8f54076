"""`rins simulate`."""

from __future__ import annotations

import shutil
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from rins_ros.errors import FileError, RinsError
from rins_ros.flights.flight import Flight
from rins_ros.flights.folder import write_folder, write_parameters
from rins_ros.flights.loading import parameters_beside
from rins_ros.simulation.library import find_setup
from rins_ros.simulation.sensors import simulate
from rins_ros.staging import staged

_LONGEST_S = 4 * 3600


def write_flight(flight: Flight, out: Path, as_bag: bool) -> None:
    """Never over anything: what is there may be a real flight."""
    out, one_file = out.resolve(), as_bag and out.suffix == ".mcap"
    for path in (out, parameters_beside(out)) if one_file else (out,):
        if path.is_file() or (path.is_dir() and any(path.iterdir())):
            raise FileError(f"{path} exists already; remove it or choose another --out")
    if as_bag:
        from rins_ros.flights.bags.writer import write_bag  # a folder needs no rosbags
    with staged(out.parent) as scratch:
        target = scratch / out.name
        if one_file:
            write_bag(flight, scratch / "bag")
            (scratch / "bag" / "bag.mcap").rename(target)
            shutil.rmtree(scratch / "bag")
            write_parameters(flight, parameters_beside(target))
        elif as_bag:
            write_bag(flight, target)
            write_parameters(flight, target / "params.yaml")
        else:
            target.mkdir()
            write_folder(flight, target)


def run(arguments: Namespace) -> None:
    setup = find_setup(arguments.scenario)
    if arguments.duration:
        if not 1.0 <= arguments.duration <= _LONGEST_S:
            raise RinsError(f"--duration must lie between 1 and {_LONGEST_S} s")
        setup = replace(setup, duration_s=arguments.duration)
    as_bag = arguments.format == "bag" if arguments.format else arguments.out.name.endswith((".mcap", "bag"))
    write_flight(simulate(setup, arguments.seed).flight, arguments.out, as_bag)
    print(f"Simulated {setup.name} with seed {arguments.seed}, {setup.duration_s:g} s, in {arguments.out}")
