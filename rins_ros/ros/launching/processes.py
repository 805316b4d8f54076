"""From launch arguments to the processes to start. Free of ROS, so that it can be tested anywhere."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rins_ros.errors import RinsError
from rins_ros.flights.streams import STREAMS
from rins_ros.settings.files import format_parameters, read_parameters
from rins_ros.settings.parameter import Parameter

Arguments = Mapping[str, str]

# For each sensor: the node's own topic, and mavros's.
_TOPICS = {kind.sensor: (kind.topic, kind.mavros_topic) for kind in STREAMS.values() if kind.sensor}
_AUTOPILOT_HZ = 30.0  # what PX4 asks of external odometry, and more than ArduPilot does

# Name: default and description.
_COMMON = {
    "params_file": ("", "Parameter files, separated by commas; later ones win."),
    "namespace": ("", "The vehicle's namespace."),
    "rviz": ("false", "Start rviz."),
    "record": ("", "Record the inputs and outputs as a bag in this new folder."),
}
VEHICLE_ARGUMENTS = {
    **_COMMON,
    "port": ("", "The tag's serial port; found by itself if empty."),
    "bridge": ("true", "Start the DWM1001 bridge."),
    "set_update_rate": ("false", "Let the bridge write 10 Hz to the tag's flash."),
    "use_sim_time": ("false", "Follow /clock, as under `ros2 bag play --clock`."),
    "mavros": ("false", "Take IMU, magnetometer and pressure from mavros, and send odometry back."),
    "mavros_namespace": ("mavros", "Where mavros runs."),
    **{f"{sensor}_topic": ("", f"In place of {own}.") for sensor, (own, _) in _TOPICS.items()},
}
REPLAY_ARGUMENTS = {
    **_COMMON,
    "flight": ("hummingbird", "A flight folder, a bag, or the name of a simulated scenario."),
    "rate": ("1.0", "Times real time."),
    "loop": ("false", "Play again and again."),
    "anchors": ("", "Keep only these, as ID,ID."),
    "init": ("", "`truth` takes the first true pose as initial.*."),
    "player_args": ("", "More options for flight_player, such as --topic imu=/imu/data."),
}


@dataclass(frozen=True)
class Process:
    """When an `essential` one ends, so does the launch. Without a package it is a plain command."""

    package: str
    executable: str
    arguments: list[str] = field(default_factory=list)
    parameters: list[Path | dict[str, Any]] = field(default_factory=list)
    remappings: list[tuple[str, str]] = field(default_factory=list)
    essential: bool = False


def _switch(arguments: Arguments, name: str) -> bool:
    return bool(Parameter(name, False, "", "").check(f"the launch argument {name}", arguments[name]))


def _files(arguments: Arguments) -> list[Path]:
    files = [Path(name.strip()).expanduser().resolve() for name in arguments["params_file"].split(",") if name.strip()]
    for path in files:
        if not path.is_file():
            raise RinsError(f"params_file: {path} does not exist")
    return files


def _absolute(arguments: Arguments, name: str) -> str:
    return (
        name
        if name.startswith("/")
        else "/" + "/".join(part for part in (arguments["namespace"].strip("/"), name) if part)
    )


def _extras(arguments: Arguments, share: Path, inputs: list[str], sim_time: dict[str, Any]) -> list[Process]:
    extras = []
    if _switch(arguments, "rviz"):
        extras.append(Process("rviz2", "rviz2", ["-d", str(share / "config" / "rins.rviz")], [sim_time]))
    if arguments["record"]:
        folder = Path(arguments["record"]).expanduser()
        if folder.exists():
            raise RinsError(f"record: {folder} exists already")
        topics = [
            _absolute(arguments, name)
            for name in (*inputs, "truth", "rins/odometry", "rins/trusted", "rins/jumps", "/diagnostics")
        ]
        extras.append(Process("", "ros2", ["bag", "record", "-o", str(folder), *topics]))
    return extras


def vehicle_plan(name: str, arguments: Arguments, share: Path) -> list[Process]:
    """`name` is the launch file's, and that of its example parameter file."""
    files = _files(arguments) or [share / "config" / f"{name}.yaml"]
    mavros, sim_time = _switch(arguments, "mavros"), {"use_sim_time": _switch(arguments, "use_sim_time")}
    mavros_root = arguments["mavros_namespace"].rstrip("/")
    topics = {
        own: arguments[f"{sensor}_topic"] or (f"{mavros_root}/{theirs}" if mavros and theirs else own)
        for sensor, (own, theirs) in _TOPICS.items()
    }
    remappings = [(own, actual) for own, actual in topics.items() if own != actual]
    defaults: dict[str, Any] = {}
    if mavros:
        defaults["autopilot.rate"] = _AUTOPILOT_HZ
        remappings.append(("~/autopilot/odometry", f"{mavros_root}/odometry/out"))
    processes = [
        Process(
            "rins_ros",
            "rins_node",
            [],
            [*([defaults] if defaults else []), *files, sim_time],
            remappings,
            essential=True,
        )
    ]
    if _switch(arguments, "bridge"):
        own: dict[str, Any] = {"port": arguments["port"]} if arguments["port"] else {}
        own |= {"set_update_rate": True} if _switch(arguments, "set_update_rate") else {}
        processes.append(
            Process(
                "rins_ros",
                "dwm1001_bridge",
                [],
                [*files, own | sim_time],
                [("uwb/range", topics["uwb/range"])],
                essential=True,
            )
        )
    return processes + _extras(arguments, share, list(topics.values()), sim_time)


def replay_plan(arguments: Arguments, share: Path, scratch: Path) -> list[Process]:
    """The node's parameters are those that `rins replay` would use; they are written into `scratch`."""
    # Imported here because a vehicle need not have the bag library.
    from rins_ros.evaluation.replay import prepare
    from rins_ros.flights.options import read_options
    from rins_ros.ros.player_flags import player_parser
    from rins_ros.settings import Settings
    from rins_ros.simulation.sources import open_source

    if arguments["init"] not in ("", "truth"):
        raise RinsError(f"the launch argument init must be truth or empty, not {arguments['init']!r}")
    options = [
        arguments["flight"],
        "--rate",
        arguments["rate"],
        *["--loop"] * _switch(arguments, "loop"),
        *shlex.split(arguments["player_args"]),
    ]
    layers = [read_parameters(path) for path in _files(arguments)]
    parsed = player_parser().parse_args(options + (["--anchors", arguments["anchors"]] if arguments["anchors"] else []))
    flight = open_source(arguments["flight"], read_options(parsed, list(Settings(*layers).anchors)))
    _, settings = prepare(flight, layers, parsed.anchors, arguments["init"] == "truth")
    options += ["--anchors", ",".join(settings.anchors)]
    parameters = scratch / "replay.yaml"
    parameters.write_text(format_parameters(settings.changed(), []), encoding="utf-8")

    sim_time = {"use_sim_time": True}
    return [
        Process("rins_ros", "rins_node", [], [parameters, sim_time], essential=True),
        # With rviz, the picture stays when the flight is over.
        Process("rins_ros", "flight_player", options, essential=not _switch(arguments, "rviz")),
        *_extras(arguments, share, [own for own, _ in _TOPICS.values()], sim_time),
    ]
