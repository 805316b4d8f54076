"""The mission, and the cases that are flown on it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field

from benchmarks.firmware.companion import Companion
from benchmarks.firmware.pilot import Pilot
from benchmarks.firmware.station import Station
from rins_ros.devices.report import Origin
from rins_ros.errors import RinsError

HEIGHT_M = 1.3
HIGH = Origin(47.3977, 8.5456, 500.0)
_SQUARE_M = ((1.5, 0.0), (1.5, 1.5), (0.0, 1.5), (0.0, 0.0))
_HOVER_S, _AFTER_S, _READY_S = 10.0, 10.0, 60.0


@dataclass(frozen=True)
class Case:
    anchors: str = "A,B,C"
    upset: Callable[[Companion, Pilot], None] | None = None  # in the hover
    heading_rad: float = 0.0  # of the hover
    origin: str = ""  # when the ground station sets one at 500 m; else the bridge sets its own
    holds: bool = False  # it hovers in PX4's Hold
    standby: bool = True
    only: str = ""  # for this autopilot
    hover_s: float = _HOVER_S
    aids: tuple[str, ...] = ()  # of those that would flatter the other cases
    takes_advice: bool = False
    share: float = 0.0  # of a core, for the three programs together, which then feed at their full rate


def _kill_node(companion: Companion, _: Pilot) -> None:
    companion.kill("rins_node")


# PX4 shows what an origin did only when its fusion starts again, so the node is killed in those cases too.
CASES = {
    "three": Case(),
    "two": Case("A,B"),
    "hold": Case(holds=True, only="px4"),
    "starved": Case(upset=lambda companion, _: companion.hold_node(0.05, 5.0)),
    "stopped": Case(upset=lambda companion, _: companion.hold_node(0.0, 3.0)),
    "origin-before": Case(upset=_kill_node, origin="before"),
    "origin-at": Case(upset=_kill_node, origin="at"),
    "origin-after": Case(upset=_kill_node, origin="after"),
    "origin-moved": Case(upset=lambda _, pilot: pilot.set_origin(HIGH)),
    "origin-moved-hold": Case(upset=lambda _, pilot: pilot.set_origin(HIGH), holds=True, only="px4"),
    "killed": Case(upset=_kill_node),
    "killed-turned": Case(upset=_kill_node, heading_rad=math.radians(170.0)),
    "killed-two": Case("A,B", _kill_node, math.radians(-100.0)),
    "killed-cold": Case(upset=_kill_node, standby=False),
    "bridge-killed": Case(upset=lambda companion, _: companion.kill("mavlink_bridge", "px4_bridge"), heading_rad=1.5),
    "blackout": Case(upset=lambda companion, _: companion.black_out(3.0)),
    "blackout-long": Case(upset=lambda companion, _: companion.black_out(10.0)),
    "one-flow": Case("A", only="ardupilot", hover_s=60.0, aids=("height", "flow")),
    "one-advised": Case("A", hover_s=60.0, takes_advice=True),
    "quarter": Case(share=0.25),
}


@dataclass
class Flown:
    """Wall-clock times of the mission's marks, and how it ended."""

    marks_ns: dict[str, int] = field(default_factory=dict)
    has_landed: bool = False
    late_poses: int = 0

    def mark(self, name: str) -> None:
        self.marks_ns[name] = time.time_ns()


def _wait_for(station: Station, companion: Companion, words: str) -> None:
    end_s, text = time.monotonic() + _READY_S, ""
    while time.monotonic() < end_s:
        is_go, text = companion.monitor(station)
        if is_go or (words and words in text and text.count("STOP") == 1 and "will not arm" not in text):
            return
    raise RinsError(f"rins_monitor did not say GO:\n{text}")


def fly(case: Case, station: Station, pilot: Pilot, companion: Companion) -> Flown:
    flown, lacks_origin = Flown(), bool(case.origin) and station.kind == "ardupilot"
    _wait_for(station, companion, "no origin" * lacks_origin)
    if case.origin == "before":
        pilot.set_origin(HIGH)
        station.wait(2.0)
        _wait_for(station, companion, "")
    late_poses = companion.late_poses(station)
    with companion.rationed(case.share) if case.share else nullcontext():
        _fly_path(case, station, pilot, companion, flown)
    flown.late_poses = max(companion.late_poses(station) - late_poses, 0)
    return flown


def _fly_path(case: Case, station: Station, pilot: Pilot, companion: Companion, flown: Flown) -> None:
    lacks_origin = bool(case.origin) and station.kind == "ardupilot"
    # Without an origin ArduCopter arms in no position mode.
    pilot.arm("by hand" if lacks_origin and case.origin != "before" else "guided")
    flown.mark("armed")
    pilot.begin_take_off()
    if case.origin == "at":
        station.until(lambda: station.track[-1].position_m[2] > 0.2, 10.0)
        pilot.set_origin(HIGH)
    pilot.end_take_off()
    if case.origin == "after":
        pilot.set_origin(HIGH)
        station.wait(3.0)
    if pilot.mode != "guided":
        pilot.set_mode("guided")
    pilot.go(pilot.target_m, case.heading_rad)
    if case.holds:
        pilot.set_mode("hold")
    flown.mark("hover")
    station.wait(case.hover_s)
    flown.mark("upset")
    if case.upset:
        case.upset(companion, pilot)
    station.wait(_AFTER_S)
    flown.mark("square")
    if case.holds:
        pilot.set_mode("guided")
    for x_m, y_m in _SQUARE_M:
        pilot.go((x_m, y_m, HEIGHT_M))
        station.wait(1.0)
    flown.mark("landing")
    flown.has_landed = pilot.land()
    flown.mark("landed")
