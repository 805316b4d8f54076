"""Flights that put one part of the estimator to the test."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.recorded import opened
from benchmarks.simulated import (
    averaged,
    changed,
    flight_of,
    mirrored,
    of_anchor,
    only_the_room,
    restamped,
    uneven,
    without,
)
from rins_ros.evaluation.preparing import prepare
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend, from_rest, line


class Trial(NamedTuple):
    words: str
    make: Callable[[Path], tuple[Flight, Settings]]  # from the folder of recorded flights
    is_recorded: bool = False


def recorded(name: str, anchors: str, words: str = "", told: Mapping[str, Any] | None = None) -> Trial:
    def make(flights: Path) -> tuple[Flight, Settings]:
        flight, settings = opened(flights / name, anchors)
        return prepare(flight, [settings, told or {}])

    return Trial(f"{name}, anchors {anchors}{words}", make, True)


def spoilt(name: str, anchors: str, words: str, spoil: Callable[[Flight], Flight]) -> Trial:
    def make(flights: Path) -> tuple[Flight, Settings]:
        flight, settings = opened(flights / name, anchors)
        return prepare(spoil(flight), [settings])

    return Trial(f"{name}, anchors {anchors}, {words}", make, True)


def flowless(name: str, anchors: str) -> Trial:
    return spoilt(name, anchors, "without its flow", lambda flight: flight.with_streams(flow=None))


def simulated(
    words: str,
    heard: Sequence[str] | None = None,
    spoil: Callable[[Flight], Flight] = lambda flight: flight,
    told: Mapping[str, Any] | None = None,
    **setup: Any,
) -> Trial:
    """The filter knows the room and the take-off pose, unless it is `told` otherwise."""

    def make(_: Path) -> tuple[Flight, Settings]:
        flight = spoil(only_the_room(flight_of(**{"duration_s": 40.0, **setup})))
        return prepare(flight, [prepare(flight, init_truth=True)[1], told or {}], heard)

    return Trial(f"simulated: {words}", make)


def _mirrored_bolt(flights: Path) -> tuple[Flight, Settings]:
    return prepare(
        mirrored(opened(flights / "flow-bolt", "012")[0].with_streams(flow=None), (1, -1, 1)), init_truth=True
    )


def _jolted(flight: Flight) -> Flight:
    return changed(flight, "imu", lambda t, rows: rows + (t > 15.0) * (t < 15.3) * np.array([3.0, 0, 5.0, 0, 0, 0]))


_TWO, _GROUND_M, _BAROMETER = "01", (0.0, 0.0, 0.1), ("pressure",)
_ON_THE_MARK = {"initial.position": (0.5, 0.0, 0.1), "initial.yaw": 1.44}
_HOVER = blend(line(_GROUND_M), line((0.0, 0.0, 1.5)), 3.0, 4.0)
_FOUR = {**SETUPS["room"].anchors, "3": (-3.0, 3.0, 2.8)}

CLEAN = simulated("three anchors")
REAL_RADIO = simulated("a real radio's errors", name="real-radio")
POOR_RADIO = simulated("a poor radio", hardware={"range_sigma_m": 0.1, "range_wander_m": 0.25})
BLOCKED = simulated(
    "a link is blocked at times", spoil=lambda f: of_anchor(f, "1", lambda t, m: m + 0.5 * (t % 8.0 > 6.0))
)
KNOCKED = simulated(
    "one of four anchors is moved",
    spoil=lambda f: of_anchor(f, "0", lambda t, m: m + 0.7 * (t > 12.0)),
    duration_s=30.0,
    anchors=_FOUR,
)
OFF_THE_MARK = simulated("0.5 m beside the mark", told={"initial.position": (0.9, 0.3, 0.1)})
MISTAUGHT = recorded("utias-sine_xyz", "156", ", 0.4 m beside the mark", {"initial.position": (1.03, 0.41, 0.04)})
FURTHER_OFF = recorded("utias-sine_xyz", "567", ", 0.8 m beside the mark", {"initial.position": (1.03, 0.81, 0.04)})
TOWARDS_A_WALL = recorded("utias-sine_xyz", "034", ", 1.5 m beside the mark", {"initial.position": (1.03, 1.51, 0.04)})
FACING_BACK = simulated("facing back", told={"initial.yaw": -1.7})
LATE = simulated("ranges 0.45 s late", spoil=lambda f: restamped(f, "ranges", lambda t: t + 0.45))
MIRRORED = Trial("flow-bolt, in a mirrored frame", _mirrored_bolt, True)
JOLTED = simulated("a gyroscope's glitch", spoil=_jolted)
RECTIFYING = simulated(
    "a bias that comes with the motors",
    _TWO,
    lambda flight: changed(flight, "imu", lambda t, rows: rows + (t >= 2.0) * np.array([0, 0, 0, 0, 0, 0.3])),
    seed=1,
    hardware={"vibration_m_s2": 2.0},
)
STEPPED = simulated("all ranges step by 0.5 m", spoil=lambda f: changed(f, "ranges", lambda t, m: m - 0.5 * (t > 15.0)))
MOVED = simulated(
    "one of three anchors steps by 0.5 m", spoil=lambda f: of_anchor(f, "1", lambda t, m: m + 0.5 * (t > 20.0))
)
CREEPING_ANCHOR = simulated(
    "an anchor drifts", spoil=lambda f: of_anchor(f, "1", lambda t, m: m + 0.04 * (t - 15.0).clip(0.0))
)
SLOW_GYROSCOPE = simulated(
    "a gyroscope reads a fifth low", spoil=lambda f: changed(f, "imu", lambda _, rows: rows * [0.8, 0.8, 0.8, 1, 1, 1])
)
REVERSED_GYROSCOPE = spoilt(
    "nanobench-circle",
    "012",
    "its gyroscope reversed",
    lambda f: changed(f, "imu", lambda _, rows: rows * [-1, -1, -1, 1, 1, 1]),
)
KNOCKED_ACCELEROMETER = spoilt(
    "miluv-circular3D",
    "015",
    "a step in its accelerometer",
    lambda f: changed(f, "imu", lambda t, rows: rows + (t - t[0] > 60.0) * np.array([0, 0, 0, 0.7, 0.5, 0.0])),
)
SUNK = spoilt(
    "euroc-V1_02_medium",
    "01",
    "a step in its accelerometer's z",
    lambda f: changed(f, "imu", lambda t, rows: rows - (t - t[0] > 20.0) * np.array([0, 0, 0, 0.0, 0.0, 0.5])),
)
UNEVEN = spoilt("iului-SquareBob", "0123", "which read 0.2 to 0.8 m short", uneven)
MIRRORED_FLOW = spoilt(
    "flow-bitcraze1", "0", "its flow mirrored", lambda f: changed(f, "flow", lambda _, w: w * [1, -1])
)
MIRRORED_AT_TAKEOFF = simulated(
    "mirrored flow, on one anchor",
    spoil=lambda f: changed(f, "flow", lambda _, w: w * [1, -1, 1]),
    name="flow",
    duration_s=25.0,
    table_m=None,
)
BLANK_FLOOR = simulated(
    "a blank floor, on one anchor",
    spoil=lambda f: changed(
        f,
        "flow",
        lambda t, w: np.where(t > 15.0, np.random.default_rng(0).normal([0, 0, 0.8], [0.15, 0.15, 0], w.shape), w),
    ),
    name="flow",
    table_m=None,
)
STEPPED_FLOW = spoilt(
    "flow-bitcraze1",
    "012",
    "a step in its flow",
    lambda f: changed(f, "flow", lambda t, w: w + (t - t[0] > 23.0) * np.array([-0.13, 0.12])),
)
AVERAGED = simulated("the radio averages 15 ranges", spoil=lambda f: averaged(f, 15))
RAMP = simulated(
    "the floor rises by 0.4 m",
    _TWO,
    aids=("height",),
    spoil=lambda f: changed(f, "height", lambda t, m: m - 0.02 * (t - 10.0).clip(0.0, 20.0)),
)
SLIDING = simulated(
    "odometry slides",
    aids=("odometry",),
    spoil=lambda f: changed(f, "odometry", lambda t, poses: poses + 0.06 * (t - 12.0).clip(0.0) * np.eye(7)[2]),
)
FROZEN = simulated(
    "a rangefinder freezes",
    aids=("height",),
    spoil=lambda f: changed(f, "height", lambda t, m: np.where(t > 5.0, m[100], m)),
)
SMOOTH = simulated(
    "a start in smooth flight",
    told=_ON_THE_MARK,
    spoil=lambda f: without(without(f, "imu", 0.0, 20.0), "ranges", 0.0, 20.0),
)
WIND = simulated(
    "a rising wind",
    "0",
    magnetometer=True,
    aids=_BAROMETER,
    wind=blend(line((0.0, 0.0, 0.0)), line((1.6, -1.2, 0.0)), 15.0, 4.0),
)
GENTLE = simulated(
    "a gentle take-off",
    _TWO,
    aids=_BAROMETER,
    duration_s=28.0,
    path=from_rest(line((0.0, 0.0, 0.5), (0.0, 0.0, 0.08)), 3.0, 12.0, _GROUND_M),
)
LOW_TAKEOFF, HIGH_TAKEOFF = (
    simulated(
        f"a take-off to {height_m} m on two anchors",
        _TWO,
        duration_s=16.0,
        seed=1,
        path=blend(line(_GROUND_M), line((0.0, 0.0, height_m)), 3.0, climb_s),
    )
    for height_m, climb_s in ((1.5, 6.0), (2.5, 5.0))
)
STEADY_BAROMETER = simulated("a hover on a barometer", _TWO, aids=_BAROMETER, path=_HOVER)
STEPPING_BAROMETER = simulated(
    "a barometer that steps", _TWO, aids=_BAROMETER, path=_HOVER, hardware={"pressure_step_m": 1.0}
)
CLIMB = simulated(
    "a long climb",
    _TWO,
    told={"volume.max": (4.0, 4.0, 30.0)},
    aids=_BAROMETER,
    duration_s=25.0,
    path=from_rest(line((0.0, 0.0, -1.4), (0.0, 0.0, 0.6)), 3.0, 4.0, _GROUND_M),
)
LEAVING = simulated(
    "out through the ceiling",
    _TWO,
    duration_s=25.0,
    path=from_rest(line((0.0, 0.0, 1.2), (0.0, 0.0, 0.7), at_s=7.0), 3.0, 5.0, _GROUND_M),
)
CREEPING = simulated(
    "a climb of 0.1 m/s",
    _TWO,
    duration_s=45.0,
    path=from_rest(line((0.0, 0.0, 0.5), (0.0, 0.0, 0.1)), 3.0, 3.0, _GROUND_M),
)
