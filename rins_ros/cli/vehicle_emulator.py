"""`vehicle_emulator`: an emulated tag and autopilot on two serial ports, along one simulated walk or flight."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rins_ros.devices.dwm1001.emulator import Terminal
from rins_ros.devices.dwm1001.module import Module
from rins_ros.devices.mavlink.emulator import Autopilot
from rins_ros.devices.mavlink.parameter_files import read_parameter_file
from rins_ros.devices.pseudo_terminal import PseudoTerminal
from rins_ros.flights.flight import Stream
from rins_ros.settings.files import shipped_folder
from rins_ros.simulation.first_flight import MOTIONS, REST_S, setup_of
from rins_ros.simulation.sensors import simulate
from rins_ros.simulation.setup import START_NS, Setup

_STANDS_S, _LOOP_S = 10.0, REST_S - 0.5
_TICK_NS = 5_000_000


class Vehicle:
    """Its sensors by the wall clock. It stands until `leave` is called, and again after the landing."""

    def __init__(self, setup: Setup, seed: int) -> None:
        flight, self._setup, self.left_s = simulate(setup, seed).flight, setup, math.inf
        self._ranges = {name: flight.with_anchors([name]).streams["ranges"] for name in setup.anchors}
        self._streams = flight.with_streams(ranges=None, truth=None).streams

    def flight_s(self, now_s: float) -> float:
        """At each end, the last moments of rest are played in a loop."""
        t_s, last_s = now_s - self.left_s, self._setup.duration_s - _LOOP_S
        return now_s % _LOOP_S if t_s < 0.0 else t_s if t_s < last_s else last_s + (t_s - last_s) % _LOOP_S

    def leave(self, now_s: float) -> None:
        self.left_s = min(self.left_s, math.ceil(now_s / _LOOP_S) * _LOOP_S)

    def _at(self, stream: Stream, now_s: float) -> list[float]:
        period_ns = stream.stamps_ns[1] - stream.stamps_ns[0]
        row = np.searchsorted(stream.stamps_ns, START_NS + round(self.flight_s(now_s) * 1e9) - period_ns // 2)
        return stream.values[min(row, len(stream) - 1)].tolist()

    def sensors(self, now_ns: int) -> Mapping[str, Sequence[float]]:
        return {"mag": (0.0, 0.0, 0.0)} | {name: self._at(own, now_ns * 1e-9) for name, own in self._streams.items()}

    def ranges_m(self, now_s: float) -> Mapping[str, float]:
        return {name: self._at(stream, now_s)[0] for name, stream in self._ranges.items()}

    def doing(self, now_s: float) -> str:
        if now_s - self.left_s < REST_S:
            return "stands on its mark"
        is_back = now_s - self.left_s > self._setup.duration_s - REST_S
        return "is back on its mark" if is_back else "is carried" if self._setup.name == "walk" else "flies"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="vehicle_emulator", description=__doc__.partition(": ")[2])
    add = parser.add_argument
    add("motion", nargs="?", choices=MOTIONS, default=MOTIONS[0])
    add("--links", type=Path, required=True, metavar="FOLDER", help="where the ports `tag` and `autopilot` are made")
    add("--anchors", type=int, choices=(1, 2, 3), default=3, help="how many")
    return parser


def autopilot_of(vehicle: Vehicle) -> Autopilot:
    """An ArduCopter that was set up by the shipped files."""
    files = (shipped_folder() / "autopilot" / name for name in ("arducopter.param", "arducopter_serial2.param"))
    values = {name: value for path in files for name, (value, _) in read_parameter_file(path).items()}
    return Autopilot("ardupilot", vehicle.sensors, time.time_ns(), values)


def run(argv: Sequence[str]) -> None:
    arguments = build_parser().parse_args(argv[: [*argv, "--ros-args"].index("--ros-args")])
    setup = setup_of(arguments.motion, arguments.anchors)
    vehicle = Vehicle(setup, MOTIONS.index(arguments.motion))
    module, autopilot = Module(setup.anchors, vehicle.ranges_m, faults=0.02), autopilot_of(vehicle)
    tag, port = Terminal(module, arguments.links / "tag"), PseudoTerminal(arguments.links / "autopilot")
    said, is_asked, own_ns = "", False, time.time_ns()
    try:
        tag.plug()
        port.plug()
        while True:
            tag.serve()
            data, now_ns = port.read(0.0), time.time_ns()
            for at_ns in range(own_ns + _TICK_NS, now_ns, _TICK_NS):  # a real one does not wait for our CPU
                port.write(autopilot.exchange(b"", own_ns := at_ns))
            if data:
                port.write(autopilot.exchange(data, now_ns))
                autopilot.received.clear()
                autopilot.fused.clear()
            if (is_asked := is_asked or bool(data)) and module.streams:
                vehicle.leave(now_ns * 1e-9 + _STANDS_S)
            autopilot.firmware.is_armed = setup.motors_s[0] <= vehicle.flight_s(now_ns * 1e-9) < setup.motors_s[1]
            if (doing := vehicle.doing(now_ns * 1e-9)) != said:
                print(f"The emulated vehicle {(said := doing)}", flush=True)
    finally:
        tag.unplug()
        port.unplug()
