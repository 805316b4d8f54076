"""`dwm1001_emulator`: the emulated tag, ranging along a flight."""

from __future__ import annotations

import argparse
import signal
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rins_ros.devices.dwm1001.emulator import Terminal, module_id
from rins_ros.devices.dwm1001.module import Module, Ranges
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.simulation.sources import open_source


def ranges_along(flight: Flight, anchor_ids: Sequence[str]) -> Ranges:
    """Seconds count from the first IMU sample. Before and after the flight, the vehicle stands."""
    start_ns = flight.streams["imu"].stamps_ns[0]
    streams = {module_id(name): flight.with_anchors([name]).streams["ranges"] for name in anchor_ids}
    tracks = {
        name: ((stream.stamps_ns - start_ns) * 1e-9, stream.values[:, 0])
        for name, stream in streams.items()
        if len(stream)
    }
    return lambda now_s: {name: float(np.interp(now_s, *track)) for name, track in tracks.items()}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dwm1001_emulator", description="An emulated DWM1001 tag. SIGUSR1 unplugs and replugs it."
    )
    add = parser.add_argument
    add("flight", nargs="?", default="hummingbird", help="a flight or a simulated scenario (default: hummingbird)")
    add("--link", type=Path, required=True, help="the port to give the bridge; made as a symbolic link")
    add("--mode", choices=["binary", "prompt", "lec", "les", "lep"], default="binary", help="how the tag was left")
    add("--slow-at-rest", action="store_true", help="factory settings and a resting tag: a round every 10 s")
    add("--faults", type=float, default=0.02, metavar="SHARE", help="of lines that are cut, spliced or missing")
    add("--noise", type=float, default=0.0, metavar="SHARE", help="of bytes, either way, that are lost or garbled")
    add("--start", type=float, metavar="EPOCH", help="when the flight begins, in seconds since 1970 (default: now)")
    return parser


def run(argv: Sequence[str]) -> None:
    arguments = build_parser().parse_args(argv)
    flight = open_source(arguments.flight)
    anchors = Settings(flight.parameters).anchors
    module = Module(
        {module_id(name): at for name, at in anchors.items()}, ranges_along(flight, list(anchors)), arguments.faults
    )
    module.start_in(arguments.mode)
    module.noise = arguments.noise
    if arguments.slow_at_rest:
        module.periods, module.resting = [1, 100], True
    terminal, zero_s = Terminal(module, arguments.link), arguments.start or time.time()
    requests: list[int] = []
    signal.signal(signal.SIGUSR1, lambda number, _: requests.append(number))
    terminal.plug()
    print(f"Emulating a tag on {arguments.link}, with anchors {', '.join(map(module_id, anchors))}", flush=True)
    try:
        while True:
            if requests and requests.pop():
                terminal.toggle()
            terminal.serve(zero_s)
    finally:
        terminal.unplug()
