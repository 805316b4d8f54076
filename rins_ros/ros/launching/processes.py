"""From launch arguments to the processes to start. Free of ROS, so that it can be tested anywhere."""

from __future__ import annotations

import os
import shlex
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rins_ros.devices.text_radio.patterns import PRESETS
from rins_ros.errors import RinsError
from rins_ros.flights.bags.range_mapping import load_mappings
from rins_ros.flights.streams import STREAMS, topic_of
from rins_ros.pose_parts import NAMES
from rins_ros.ros import turns
from rins_ros.settings.files import find_parameters, format_parameters, read_parameters
from rins_ros.settings.parameter import Parameter
from rins_ros.settings.values import find_parameter

Arguments = Mapping[str, str]

# For each sensor: the node's own topic, and mavros's.
_TOPICS = {kind.sensor: (kind.topic, kind.mavros_topic) for kind in STREAMS.values() if kind.sensor}
_ROUTES = ("none", "mavros", "mavlink", "px4")
# How our pose may go through mavros without its MAVLink topics: the node's topic, and mavros's.
_MAVROS_PLUGINS = {
    "odometry": ("~/autopilot/odometry", "odometry/out"),
    "vision_pose": ("~/autopilot/pose", "vision_pose/pose_cov"),
}
_MAVROS_WAYS = ("auto", "mavlink", *_MAVROS_PLUGINS)
_UNGUARDED = (
    "The pose goes by mavros's {} plugin, so nothing checks the autopilot or its origin. {} "
    "`rins extras` and mavros_via:=mavlink give all the guards"
)
_PLUGIN_LIMITS = {
    "odometry": "PX4 does not arm on it, and ArduPilot must get its origin first.",
    "vision_pose": "PX4 needs EKF2_HGT_REF 0, or an origin's altitude sends it up.",
}
_BAD_INPUT = 2  # the exit code for a wrong parameter, which starting again would not mend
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
    "radio": ("dwm1001", "dwm1001; a firmware's or a driver's preset; or serial or topic, for your own."),
    "port": ("", "The tag's serial port, or ID=PORT,ID=PORT for several tags. A DWM1001 is found without it."),
    "bridge": ("true", "Start the radio's bridge."),
    "emulate": ("false", "Without hardware: an emulated tag and autopilot do a `flight` (or `true`) or a `walk`."),
    "set_update_rate": ("false", "Let the bridge write 10 Hz to the tag's flash."),
    "use_sim_time": ("false", "Follow /clock, as under `ros2 bag play --clock`."),
    "autopilot": ("none", f"The route to the autopilot, for its sensors and our pose: {', '.join(_ROUTES)}."),
    "url": ("", "For autopilot:=mavlink, as in /dev/ttyAMA0,921600 or udpin:127.0.0.1:14540."),
    "feed": ("true", "Send the pose to the autopilot; if false, only its sensors are read."),
    "standby": ("true", "While feeding, keep a second node loaded, to take over if the first dies."),
    "mavros": ("false", "The same as autopilot:=mavros."),
    "mavros_namespace": ("mavros", "Where mavros runs."),
    "mavros_via": ("auto", f"How to go through it: {', '.join(_MAVROS_WAYS)}; auto takes mavlink if it can."),
    **{f"{sensor}_topic": ("", f"In place of {own}.") for sensor, (own, _) in _TOPICS.items()},
}
SITL_ARGUMENTS = {
    **_COMMON,
    "url": ("udpin:127.0.0.1:14540", "The simulator's port for a companion; ArduPilot's is tcp:127.0.0.1:5763."),
    "autopilot": ("mavlink", "The route to rehearse. With px4 or mavros, url serves the radio alone."),
    "anchors": ("", "Keep only these, as ID,ID."),
    "seed": ("0", "Of the radio's errors."),
    **{name: VEHICLE_ARGUMENTS[name] for name in ("feed", "standby")},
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
    """When an `essential` one ends, so does the launch, unless it `respawns`. With no package it is a command."""

    package: str
    executable: str
    arguments: list[str] = field(default_factory=list)
    parameters: list[Path | dict[str, Any]] = field(default_factory=list)
    remappings: list[tuple[str, str]] = field(default_factory=list)
    essential: bool = False
    name: str = ""  # of the node, if not its own
    respawns: bool = False

    def ends_the_launch(self, exit_code: int) -> bool:
        return self.essential and (not self.respawns or exit_code == _BAD_INPUT)


def _flying(
    executable: str, parameters: list[Path | dict[str, Any]], remappings: list[tuple[str, str]], name: str = ""
) -> Process:
    """A program that a flight depends on."""
    return Process("rins_ros", executable, [], parameters, remappings, essential=True, name=name, respawns=True)


@dataclass(frozen=True)
class Notice:
    """A warning to print as the launch begins."""

    text: str


def _switch(arguments: Arguments, name: str) -> bool:
    return bool(Parameter(name, False, "", "").check(f"the launch argument {name}", arguments[name]))


def _files(arguments: Arguments) -> list[Path]:
    files = [find_parameters(name.strip()).resolve() for name in arguments["params_file"].split(",") if name.strip()]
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


def _is_installed(package: str, executable: str) -> bool:
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(":")
    return any(Path(prefix, "lib", package, executable).exists() for prefix in prefixes if prefix)


def _has_rviz() -> bool:
    return _is_installed("rviz2", "rviz2")


def _extras(arguments: Arguments, share: Path, inputs: list[str], sim_time: dict[str, Any]) -> list[Process | Notice]:
    extras: list[Process | Notice] = []
    if _switch(arguments, "rviz"):
        rviz = Process("rviz2", "rviz2", ["-d", str(share / "config" / "rins.rviz")], [sim_time])
        extras.append(
            rviz if _has_rviz() else Notice("rviz2 is not installed, so it is not started; `rins_monitor` needs none")
        )
    if arguments["record"]:
        folder = Path(arguments["record"]).expanduser()
        if folder.exists():
            raise RinsError(f"record: {folder} exists already")
        trust = ("rins/trusted", *(f"rins/trusted/{name}" for name in NAMES.values()), "rins/flyable")
        outputs = ("rins/odometry", *trust, "rins/jumps", "/diagnostics")
        topics = [_absolute(arguments, name) for name in (*inputs, "initialpose", "truth", *outputs)]
        # Humble and Iron know no --topics, and Lyrical nothing else.
        flag = [] if os.environ.get("ROS_DISTRO") in ("humble", "iron") else ["--topics"]
        extras.append(Process("", "ros2", ["bag", "record", "-o", str(folder), *flag, *topics]))
    return extras


def _autopilot(arguments: Arguments) -> str:
    route = Parameter("", "", "", "", choices=_ROUTES).check("the launch argument autopilot", arguments["autopilot"])
    if _switch(arguments, "mavros") and route not in ("none", "mavros"):
        raise RinsError(f"mavros:=true and autopilot:={route} are two routes to the autopilot; choose one")
    return "mavros" if _switch(arguments, "mavros") else str(route)


def _mavros_way(arguments: Arguments) -> str:
    way = Parameter("", "", "", "", choices=_MAVROS_WAYS).check(
        "the launch argument mavros_via", arguments["mavros_via"]
    )
    if way == "auto":
        return "mavlink" if _is_installed("mavros", "mavros_node") and find_spec("pymavlink") else "odometry"
    return str(way)


def _radio(arguments: Arguments) -> tuple[str, dict[str, Any]]:
    """The bridge, and its parameters."""
    drivers = tuple(mapping.name for mapping in load_mappings() if mapping.name != "tags")
    choices = ("dwm1001", "serial", *PRESETS, "topic", *drivers)
    radio = Parameter("", "", "", "", choices=choices).check("the launch argument radio", arguments["radio"])
    if radio == "dwm1001":
        return "dwm1001_bridge", {"set_update_rate": True} if _switch(arguments, "set_update_rate") else {}
    program = "serial_bridge" if radio in ("serial", *PRESETS) else "range_bridge"
    return program, {} if radio in ("serial", "topic") else {"radio.preset": radio}


def _tag_bridges(arguments: Arguments, files: list[Path], shared: dict[str, Any], topic: str) -> list[Process]:
    """One for a lone port, or one for each ID=PORT."""
    program, chosen = _radio(arguments)
    shared = shared | chosen
    if program == "range_bridge" and arguments["port"]:
        raise RinsError(f"radio:={arguments['radio']} reads another driver's topic; give the port to that driver")
    if "=" not in arguments["port"]:
        own = {"port": arguments["port"]} if arguments["port"] else {}
        return [_flying(program, [*files, own | shared], [("uwb/range", topic)])]
    bridges = []
    for number, pair in enumerate(arguments["port"].split(",")):
        tag_id, _, port = (part.strip() for part in pair.partition("="))
        if not (tag_id and port):
            raise RinsError(f"the launch argument port must be one port, or ID=PORT for each tag, not {pair!r}")
        remappings = [("uwb/range", topic_of("ranges", tag_id))]  # a parameter would make a number of an id such as 8
        bridges.append(_flying(program, [*files, {"port": port} | shared], remappings, f"{program}_{number}"))
    return bridges


def _tag_topics(files: Sequence[Path], arguments: Arguments) -> list[str]:
    names = (name for path in files for name in read_parameters(path, _absolute(arguments, "rins")))
    return sorted({topic_of("ranges", name.removeprefix("tags.")) for name in names if name.startswith("tags.")})


def _emulated_plan(name: str, arguments: Arguments, share: Path, scratch: Path) -> list[Process | Notice]:
    """A vehicle's programs on the emulator's ports, so that a command for hardware needs only `emulate:=` added."""
    from rins_ros.simulation.first_flight import MOTIONS, measured, setup_of

    choice = Parameter("", "", "", "", choices=("true", "false", *MOTIONS))
    motion = choice.check("the launch argument emulate", arguments["emulate"]).replace("true", MOTIONS[0])
    if _radio(arguments)[0] != "dwm1001_bridge" or _autopilot(arguments) not in ("none", "mavlink"):
        raise RinsError("emulate:= gives a DWM1001 and an autopilot on MAVLink; leave radio:= and autopilot:= out")
    anchors = {"one_anchor": 1, "two_anchors": 2}.get(name, 3)
    own = {"emulate": "false", "autopilot": "mavlink", "bridge": "true", "use_sim_time": "false"}
    own |= {"port": str(scratch / "tag"), "url": f"{scratch / 'autopilot'},921600"}
    if not _files(arguments):
        own["params_file"] = str(scratch / "emulated.yaml")
        Path(own["params_file"]).write_text(
            format_parameters(measured(setup_of(motion, anchors)), []), encoding="utf-8"
        )
    options = [motion, "--anchors", str(anchors), "--links", str(scratch)]
    return [
        Notice("The tag, the autopilot and the vehicle are emulated; no real port is opened"),
        Process("rins_ros", "vehicle_emulator", options, essential=True),
        *vehicle_plan(name, {**arguments, **own}, share, scratch),
    ]


def vehicle_plan(name: str, arguments: Arguments, share: Path, scratch: Path) -> list[Process | Notice]:
    """`name` is the launch file's, and that of its example parameter file."""
    if arguments["emulate"].lower() != "false":
        return _emulated_plan(name, arguments, share, scratch)
    files, route, sim_time = (
        _files(arguments),
        _autopilot(arguments),
        {"use_sim_time": _switch(arguments, "use_sim_time")},
    )
    feeds, notices = _switch(arguments, "feed"), []
    if not files:
        files = [share / "config" / f"{name}.yaml"]
        notices.append(
            Notice(f"No params_file is given, so the made-up anchors of {files[0]} are used. Do not fly on them")
        )
    mavros_root, url = arguments["mavros_namespace"].rstrip("/"), arguments["url"]
    way = _mavros_way(arguments)
    if route == "mavros" and way == "mavlink":
        route, url = "mavlink", f"mavros:{mavros_root}"
    topics = {
        own: arguments[f"{sensor}_topic"] or (f"{mavros_root}/{theirs}" if route == "mavros" and theirs else own)
        for sensor, (own, theirs) in _TOPICS.items()
    }
    remappings = [(own, actual) for own, actual in topics.items() if own != actual]
    parameters: list[Path | dict[str, Any]] = [*files, sim_time]
    if route == "mavros" and feeds:
        parameters.insert(0, {"autopilot.rate": _AUTOPILOT_HZ})
        remappings.append((_MAVROS_PLUGINS[way][0], f"{mavros_root}/{_MAVROS_PLUGINS[way][1]}"))
        notices.append(Notice(_UNGUARDED.format(way, _PLUGIN_LIMITS[way])))
    elif not feeds:
        parameters.append({"autopilot.rate": 0.0})
    if route in ("mavlink", "px4"):
        parameters.insert(0, {"autopilot.bridge": True})
    processes = [_flying("rins_node", parameters, remappings)]
    if _switch(arguments, "standby") and feeds and route != "none":
        names = ("rins_node", "rins_standby")
        processes = [replace(processes[0], executable=name, arguments=[turns.FLAG, str(scratch)]) for name in names]
    if _switch(arguments, "bridge"):
        processes += _tag_bridges(arguments, files, sim_time, topics["uwb/range"])
    if route in ("mavlink", "px4"):
        own: dict[str, Any] = ({"url": url} if url else {}) | ({} if feeds else {"feed": False})
        # A sensor whose topic is named comes from elsewhere, so the autopilot's goes aside.
        aside = [(topic, f"autopilot/{topic}") for topic, actual in topics.items() if actual != topic]
        processes.append(_flying(f"{route}_bridge", [*files, own | sim_time], aside))
    return [
        *notices,
        *processes,
        *_extras(arguments, share, [*topics.values(), *_tag_topics(files, arguments)], sim_time),
    ]


def sitl_plan(arguments: Arguments, share: Path, scratch: Path) -> list[Process | Notice]:
    """A vehicle's programs, with `sitl_radio` for its tag. The simulator's one port serves the radio and the bridge."""
    from rins_ros.settings import Settings

    files = _files(arguments) or [share / "config" / "sitl.yaml"]
    if arguments["anchors"]:
        values = {name: value for path in files for name, value in read_parameters(path).items()}
        dropped = (
            Settings(values).anchors.keys() - Settings(values).with_anchors(arguments["anchors"].split(",")).anchors
        )
        files = [scratch / "sitl.yaml"]
        kept = {name: value for name, value in values.items() if name.removeprefix("anchors.") not in dropped}
        files[0].write_text(format_parameters(kept, []), encoding="utf-8")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        relay = f"127.0.0.1:{probe.getsockname()[1]}"
    seed = find_parameter("seed").check("the launch argument seed", arguments["seed"])
    is_shared = arguments["autopilot"].lower() == "mavlink"
    radio = {"simulator": arguments["url"], "seed": seed} | ({"relay": f"udpout:{relay}"} if is_shared else {})
    own = {"params_file": ",".join(map(str, files)), "url": f"udpin:{relay}", "bridge": "false"}
    defaults = {name: default for name, (default, _) in VEHICLE_ARGUMENTS.items()}
    return [
        # Started again, it would lay the room anew under a flying vehicle.
        Process("rins_ros", "sitl_radio", [], [*files, radio], essential=True),
        *vehicle_plan("sitl", {**defaults, **arguments, **own}, share, scratch),
    ]


def replay_plan(arguments: Arguments, share: Path, scratch: Path) -> list[Process | Notice]:
    """The node's parameters are those that `rins replay` would use; they are written into `scratch`."""
    # Imported here because a vehicle need not have the bag library.
    from rins_ros.evaluation.preparing import prepare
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
    flight = open_source(arguments["flight"], read_options(parsed, Settings(*layers).anchors, Settings(*layers).tags))
    _, settings = prepare(flight, layers, parsed.anchors, arguments["init"] == "truth")
    options += ["--anchors", ",".join(settings.anchors)]
    parameters = scratch / "replay.yaml"
    parameters.write_text(format_parameters(settings.changed(), []), encoding="utf-8")

    sim_time = {"use_sim_time": True}
    return [
        Process("rins_ros", "rins_node", [], [parameters, sim_time], essential=True),
        # With rviz, the picture stays when the flight is over.
        Process("rins_ros", "flight_player", options, essential=not (_switch(arguments, "rviz") and _has_rviz())),
        *_extras(
            arguments,
            share,
            [*(own for own, _ in _TOPICS.values()), *(topic_of("ranges", tag) for tag in settings.tags)],
            sim_time,
        ),
    ]
