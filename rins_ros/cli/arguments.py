"""The arguments of `rins`. Nothing heavy is imported here, so that --help is quick."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from rins_ros.flights.options import add_reading, positive
from rins_ros.version import __version__

_RECORDING = "a flight folder, a rosbag2, a ROS 1 bag, a PX4 .ulg, an ArduPilot .bin or a MAVLink .tlog"

_ALIGN: dict[str, Any] = {
    "action": "store_true",
    "help": "turn and shift the truth onto the estimate, as after a survey",
}


def _whole(least: int) -> Any:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is less than {least}")
        return int(text)

    return number


def _taped(form: str) -> Any:
    def measurement(text: str) -> tuple[tuple[str, ...], float]:
        names, _, metres = text.rpartition("=")
        ids = tuple(name.strip() for name in names.split(","))
        with suppress(ValueError):
            is_sound = 0.0 < float(metres) < 1e4 if len(ids) > 1 else abs(float(metres)) < 1e4
            if all(ids) and len(set(ids)) == len(ids) == form.count("ID") and is_sound:
                return ids, float(metres)
        raise argparse.ArgumentTypeError(f"expected {form}, not {text}")

    return {"type": measurement, "action": "append", "default": [], "metavar": form}


def _parameter_file(text: str) -> Path:
    from rins_ros.settings.files import find_parameters

    return find_parameters(text)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=_parameter_file,
        action="append",
        default=[],
        metavar="YAML",
        help="a parameter file, or a shipped one such as `thesis`; later ones win",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="one parameter; wins over files"
    )


def _add_flight(parser: argparse.ArgumentParser, out: str, out_help: str) -> None:
    parser.add_argument("flight", type=Path, metavar="FLIGHT", help=_RECORDING)
    parser.add_argument("--out", type=Path, required=True, metavar=out, help=out_help)
    _add_settings(parser)
    parser.add_argument("--init", choices=["truth"], help="take the first true pose as initial.*")
    add_reading(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rins", description="Range-assisted inertial navigation, offline.")
    parser.add_argument("--version", action="version", version=f"rins_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    replay = command("replay", "Run the estimator on a flight, and write its estimates and a report.")
    _add_flight(replay, "DIR", "the folder for the results")
    replay.add_argument("--align", **_ALIGN)
    replay.add_argument("--check", action="store_true", help="exit with 1 unless the verdict is fit to fly on")
    replay.add_argument("--smooth", action="store_true", help="also write the best estimate after the flight")

    add = command("simulate", "Write a simulated flight.").add_argument
    add("scenario", metavar="SCENARIO", help="see `rins list scenarios`")
    add("--out", type=Path, required=True, metavar="PATH", help="a new folder, or a file that ends in .mcap")
    add("--seed", type=_whole(0), default=0, metavar="N")
    add(
        "--format",
        choices=["folder", "bag"],
        help="CSV files, or a rosbag2 in MCAP (default: bag if PATH ends in .mcap or bag)",
    )
    add("--duration", type=positive, metavar="SECONDS", help="in place of the scenario's own")

    montecarlo = command("montecarlo", "Run simulated flights many times, with and without the constraints.")
    add = montecarlo.add_argument
    add(
        "scenarios",
        nargs="+",
        metavar="SCENARIO",
        help="see `rins list scenarios`; also `nine`, and `thesis` for the thesis's studies",
    )
    add("--runs", type=_whole(1), metavar="N", help="default: 50; fewer for the side studies of `thesis`")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--seed", type=_whole(0), default=0, metavar="N", help="of the first run")
    _add_settings(montecarlo)

    calibrate = command("calibrate", "Fit drag, range, magnetometer and flow parameters to a flight.")
    _add_flight(calibrate, "YAML", "the parameter file to write, or to update")
    calibrate.add_argument("--align", **_ALIGN)

    survey = command("survey", "Find the anchors from one flight, flown or carried.")
    _add_flight(survey, "YAML", "the parameter file to write, or to update; the drawing goes beside it")
    survey.add_argument("--height", **_taped("ID=METRES"), help="an anchor's z, measured by hand")
    survey.add_argument("--distance", **_taped("ID,ID=METRES"), help="between two anchors, measured by hand")

    convert = command("convert", "Turn a bag or an autopilot's log into a flight folder.")
    convert.add_argument("flight", type=Path, metavar="RECORDING", help=_RECORDING)
    convert.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new folder")
    _add_settings(convert)
    add_reading(convert)

    plan = command("plan", "Predict the error along a path before flying it.")
    add = plan.add_argument
    add("path", metavar="PATH", help="a scenario's name, or a CSV file of waypoints with columns x,y,z")
    add("--out", type=Path, metavar="DIR", help="also write plan.html and plan.json")
    add("--anchors", metavar="CSV|ID,ID", help="a file with columns anchor,x,y,z, or the configured anchors to keep")
    add("--speed", type=positive, default=0.7, metavar="M/S", help="mean speed between waypoints (default: 0.7)")
    add("--magnetometer", action="store_true", help="the vehicle has one")
    add("--rangefinder", action="store_true", help="and one that looks down")
    add("--flow", action="store_true", help="and optical flow")
    _add_settings(plan)

    command("list", "List the simulated scenarios, the parameters, or the shipped parameter files.").add_argument(
        "what", choices=["scenarios", "parameters", "configs"]
    )
    command("extras", "Install Numba and the other packages that apt lacks, without touching the system's own.")
    return parser
