"""Flies take-off, a hover, a square and a landing on a simulator, and reports how far the vehicle truly strayed."""

from __future__ import annotations

import argparse
import gc
import itertools
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.firmware import scoring
from benchmarks.firmware.companion import Companion
from benchmarks.firmware.mission import CASES, HEIGHT_M, fly
from benchmarks.firmware.pilot import Pilot
from benchmarks.firmware.station import Station, check_loopback
from rins_ros.errors import RinsError
from rins_ros.ros.rehearsal import Stage, private_stage
from rins_ros.settings.files import find_parameters, format_parameters, read_parameters

ROOM = read_parameters(find_parameters("sitl"))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.firmware", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; default: all")
    add("--url", default="udpin:127.0.0.1:14540", help="the simulator's port for the companion (default: PX4's)")
    add("--station", default="udpout:127.0.0.1:18570", metavar="URL", help="its port for a ground station (PX4's)")
    add("--simulator", metavar="COMMAND", help="starts it afresh for each case; without this, fly one case")
    add("--load", type=Path, action="append", metavar="FILE", help="only load this parameter file; then restart it")
    add("--config", type=Path, metavar="YAML", help="more parameters for our programs")
    add("--seed", type=int, default=0, help="of the radio in the first case")
    add("--repeat", type=int, default=1, metavar="N", help="fly each case so often, each time on another seed")
    add("--route", choices=("mavlink", "px4", "mavros"), default="mavlink")
    add("--out", type=Path, default=Path("out/firmware"), metavar="DIR", help="for the logs and the true tracks")
    return parser


@contextmanager
def _simulated(arguments: argparse.Namespace, log: Path) -> Iterator[Station]:
    simulator = None
    if arguments.simulator:
        with log.open("w") as file:
            quiet = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            simulator = subprocess.Popen(shlex.split(arguments.simulator), start_new_session=True, **quiet)
    try:
        with closing(Station(arguments.station, ROOM["initial.position"], ROOM["initial.yaw"])) as station:
            yield station
    finally:
        if simulator:
            os.killpg(simulator.pid, signal.SIGKILL)
            simulator.wait()


def _fly_case(name: str, seed: int, arguments: argparse.Namespace, stage: Stage, station: Station) -> str:
    case, out = CASES[name], arguments.out / f"{station.kind}-{name}-{seed}"
    if station.is_armed or case.only not in ("", station.kind):
        return f"| {name} | not flown: {'it is armed already' if station.is_armed else f'only for {case.only}'} |"
    room = out.with_suffix(".yaml")
    values = {key: value for key, value in ROOM.items() if not (key == "origin" and case.origin)}
    values |= {f"{aid}.enabled": aid in case.aids for aid in ("height", "flow")}  # a simulator may have them
    values |= {"radio_feed_rate": 30.0} if case.share else {}
    room.write_text(format_parameters(values | (read_parameters(arguments.config) if arguments.config else {}), []))
    given = {
        "params_file": room,
        "url": arguments.url,
        "anchors": case.anchors,
        "seed": seed,
        "standby": str(case.standby).lower(),
        "autopilot": arguments.route,
    }
    companion = Companion(stage, [f"{key}:={value}" for key, value in given.items()], out.with_suffix(".log"))
    pilot = Pilot(station, HEIGHT_M, companion.advice if case.takes_advice else lambda: np.zeros((2, 3)))
    gc.collect()
    gc.freeze()  # a full collection would stall the station, and a pose would seem late
    try:
        flown = fly(case, station, pilot, companion)
    finally:
        texts = (f"{at_ns * 1e-9:.2f} {text}\n" for at_ns, _, text in station.texts)
        out.with_suffix(".texts").write_text("".join(texts))
        track = [(s.stamp_ns * 1e-9, *s.position_m, *s.quaternion_xyzw) for s in station.track]
        np.savetxt(out.with_suffix(".tum"), track, fmt="%.4f")
    elapsed_s = (station.track[-1].stamp_ns - station.poses[0][0]) * 1e-9 if station.poses else 1.0
    notes = (
        f"{station.kind} {station.version}, {station.forwarded_bytes / elapsed_s:.0f} B/s of ours reached the station"
    )
    notes += f", {companion.share:.1%} of a core was had while held" * bool(companion.share)
    if companion.stopped_s:
        notes += f", with {len(companion.stopped_s)} stops of up to {max(companion.stopped_s):.3f} s"
    print(notes, file=sys.stderr)
    return scoring.row(name, station, pilot, flown)


def main() -> int:
    parser = _parser()
    arguments = parser.parse_args()
    names = arguments.cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    for url in (arguments.url, arguments.station):
        check_loopback(url)
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.load:
        with _simulated(arguments, arguments.out / "simulator.log") as station:
            lacking = [name for path in arguments.load for name in station.load(path)]
        print("Loaded" + f", but for {', '.join(lacking)}, which the firmware lacks now" * bool(lacking))
        return 0
    if arguments.repeat < 1:
        parser.error("--repeat must be 1 or more")
    if len(names) * arguments.repeat > 1 and not arguments.simulator:
        parser.error("each flight needs a fresh simulator: name one case, or give --simulator")
    print(scoring.HEADER)
    failures = 0
    for name, turn in itertools.product(names, range(arguments.repeat)):
        seed = arguments.seed + list(CASES).index(name) + turn * len(CASES)
        log = arguments.out / f"simulator-{name}-{seed}.log"
        try:
            # The stage comes first, so that the simulator is in its private ROS domain.
            with private_stage() as stage, _simulated(arguments, log) as station:
                print(_fly_case(name, seed, arguments, stage, station), flush=True)
        except RinsError as error:
            failures += 1
            print(f"| {name} | {error} |", flush=True)
    return int(bool(failures))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except RinsError as error:
        sys.exit(f"benchmarks.firmware: {error}")
