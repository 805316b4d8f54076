"""The named simulated flights. Anchor positions are from the thesis; speeds and sizes are ours."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rins_ros.errors import RinsError
from rins_ros.simulation.paths import Path, blend, from_rest, line, waves
from rins_ros.simulation.setup import Hardware, Setup

Anchors = Sequence[Sequence[float]]

# fmt: off
_TABLE_3_3 = (
    ((4.2, 7.2, 0.0), (3.0, 1.5, 0.9), (1.9, 3.5, 4.0)),
    ((7.4, 3.9, 6.7), (7.3, 7.7, 1.3), (8.7, 1.3, 9.5)),
    ((6.2, 6.0, 2.5), (7.4, 4.8, 8.6), (1.2, 6.3, 3.0)),
    ((5.3, 8.2, 3.9), (2.7, 9.4, 7.3), (7.7, 4.0, 5.0)),
    ((0.1, 6.5, 1.8), (7.6, 5.1, 2.6), (8.8, 9.8, 8.3)),
)
_TABLE_3_4 = (
    ((7.1, 7.5, 2.8), (6.8, 6.6, 1.6)),
    ((1.2, 5.0, 9.6), (3.4, 5.9, 2.2)),
    ((7.5, 2.6, 5.1), (7.0, 8.9, 9.6)),
    ((5.5, 1.4, 1.5), (2.6, 8.4, 2.5)),
    ((0.1, 2.4, 9.3), (3.5, 2.0, 2.5)),
)
_TABLE_5_1 = ((2.7, 2.1, 8.8), (4.5, 8.7, 2.2), (9.5, 2.7, 1.8), (6.3, 6.8, 2.1), (1.2, 0.9, 1.8))
_TABLE_5_3 = ((4.7, 8.2, 1.9), (1.3, 0.2, 9.2), (8.6, 2.5, 4.4), (6.3, 8.1, 1.7), (9.0, 1.9, 6.8))
_WALL = ((3.0, -1.0, 0.0), (3.0, 7.0, 5.0), (3.0, 0.0, 7.0))  # section 3.4.3
_HUMMINGBIRD = ((-1.592, -1.480, 0.104), (2.130, -0.828, 0.057), (1.379, 1.293, 0.053))
# fmt: on

CIRCLE = from_rest(waves((0, 0, 3, 0), (3, 3, 1, 1), (15, 15, 9, 23)), rest_s=2.0)
SCENARIO_FROM_S = 50.0
_VERTICAL = waves((-1, 2, 4, 0), (0, 0, 2, 0), (1, 1, 25, 1))
_ON_THE_WALL = waves((3, 1, 5.5, 0), (0, 2, 1, 0), (1, 20, 13, 1))
_ROUGH = Hardware(
    imu_hz=200.0, vibration_m_s2=0.4, range_sigma_m=0.05, range_bias_m=0.03, gyro_bias_sigma=0.02, accel_bias_sigma=0.1
)


def _named(anchors: Anchors) -> dict[str, Sequence[float]]:
    return {str(number): at for number, at in enumerate(anchors)}


def _circles() -> Iterator[Setup]:
    families: dict[str, tuple[str, Sequence[Anchors]]] = {
        "three": ("three anchors of Table 3.3", _TABLE_3_3),
        "two": ("two anchors of Table 3.4", _TABLE_3_4),
        "mag": ("a magnetometer and one anchor of Table 5.3", [[at] for at in _TABLE_5_3]),
        "one": ("one anchor of Table 5.1 alone", [[at] for at in _TABLE_5_1]),
    }
    for family, (text, table) in families.items():
        for row, anchors in enumerate(table, start=1):
            name = f"circle-{family}" + (f"-{row}" if row > 1 else "")
            yield Setup(
                name,
                f"Circle of varying height; {text}, row {row}",
                CIRCLE,
                100.0,
                _named(anchors),
                family == "mag",
                scored_from_s=6.0,
            )


def _scenario(name: str, text: str, then: Path, anchors: Anchors, magnetometer: bool = False) -> Setup:
    path = blend(CIRCLE, then, SCENARIO_FROM_S - 8.0, 8.0)
    text = f"50 s of circle, then 100 s: {text}"
    return Setup(name, text, path, 150.0, _named(anchors), magnetometer, scored_from_s=SCENARIO_FROM_S)


def _scenarios() -> Iterator[Setup]:
    yield _scenario("scenario-1", "hover, three anchors", line((-1, 2, 3)), _WALL)
    yield _scenario("scenario-2", "in the plane of three anchors", _ON_THE_WALL, _WALL)
    yield _scenario("scenario-3", "up and down, three anchors", _VERTICAL, _WALL)
    yield _scenario("scenario-4", "hover, two anchors", line((3, 6, 3.1)), _WALL[:2])
    yield _scenario("scenario-5", "in one plane with two anchors", _ON_THE_WALL, _WALL[:2])
    yield _scenario("scenario-6", "up and down, two anchors", _VERTICAL, _WALL[:2])
    yield _scenario("scenario-7", "hover, one anchor and magnetometer", line((3, 0, 3.1)), [(3, 0, 9)], True)
    steady = line((3, -4, 3), (0, 0.3, 0), at_s=SCENARIO_FROM_S)
    yield _scenario("scenario-8", "constant velocity, one anchor and magnetometer", steady, [(3, -1, 9)], True)
    approach = line((3, 0, 2.9), (0, 0.2, 0), (0, 0.003, 0), at_s=SCENARIO_FROM_S)
    yield _scenario("scenario-9", "towards one anchor, with magnetometer", approach, [(3, 40, 2.9)], True)
    yield _scenario("one-anchor-hover", "hover, one anchor alone", line((3, 0, 3.1)), [_TABLE_5_1[0]])
    yield _scenario("near-plane", "hover 0.3 m off the plane of three anchors", line((2.7, 2, 3)), _WALL)


def _rough_flights() -> Iterator[Setup]:
    lap = from_rest(waves((0, 0, 1, 0), (1, 1, 0, 0), (8, 8, 1, 1)), rest_s=3.0, ramp_s=5.0, ground_m=(0, 0, 0.1))
    yield Setup(
        "hummingbird",
        "The thesis's Hummingbird experiment: take-off, a 1 m circle at 1 m, landing",
        blend(lap, line((0, 0, 0.1)), 32.0, 5.0),
        40.0,
        _named(_HUMMINGBIRD),
        hardware=replace(_ROUGH, imu_hz=100.0, range_sigma_m=0.1),
        motors_s=(2.0, 37.5),
        volume_m=((-3, -3, 0), (3, 3, 3)),
    )
    room = Setup(
        "room",
        "A figure of eight in a room, with vibration, range biases and three anchors",
        from_rest(
            waves((0, 0, 1.5, 0), (2, 1.5, 0.4, 1.5), (16, 8, 11, 27)), rest_s=3.0, ramp_s=5.0, ground_m=(0.5, 0, 0.1)
        ),
        60.0,
        _named(((-3.5, -3, 0.2), (3.5, -3, 0.5), (0, 3.5, 0.2))),
        hardware=_ROUGH,
        motors_s=(2.0, float("inf")),
        volume_m=((-4, -4, 0), (4, 4, 3)),
    )
    yield room
    yield replace(
        room,
        name="bad-radio",
        description="The room, with 10% of ranges 0.5 to 5 m too long and none from 30 to 50 s",
        duration_s=80.0,
        hardware=replace(_ROUGH, outlier_share=0.1),
        blackout_s=(30.0, 50.0),
    )
    radio = replace(
        _ROUGH,
        range_sigma_m=0.04,
        range_bias_m=0.0,
        range_offset_m=0.3,
        range_constant_m=0.04,
        range_wander_m=0.06,
        range_delay_s=0.08,
    )
    text = "The room, with an antenna delay, late stamps, errors that go with the place, and a shadow"
    yield replace(room, name="real-radio", description=text, hardware=replace(radio, shadow_rad=(-2.0, -1.2)))
    tags = {"left": (0.0, 0.16, 0.05), "right": (0.0, -0.16, 0.05)}
    text = "The room, with two such radios on the vehicle"
    yield replace(room, name="two-tags", description=text, hardware=replace(radio, tags_m=tags))
    yield replace(
        room,
        name="all-sensors",
        description="The room with every input, a barometer that steps, and wind from 20 s on",
        hardware=replace(radio, pressure_step_m=1.0),
        magnetometer=True,
        aids=("height", "pressure", "rotors", "odometry", "flow"),
        wind=blend(line((0, 0, 0)), waves((1.6, 1.2, 0, 0), (0.4, 0.3, 0, 0), (7, 11, 1, 1)), 20.0, 4.0),
    )
    yield replace(
        room,
        name="flow",
        description="The room on one anchor, with a magnetometer, a rangefinder and optical flow, and over a table",
        anchors=_named(((-3.5, -3, 0.2),)),
        hardware=replace(radio, flow_offset_m=(0.06, 0.0, -0.03)),
        magnetometer=True,
        aids=("height", "flow"),
        table_m=((-2.0, -0.5, 0.0), (-0.8, 2.0, 0.7)),
    )
    walk = from_rest(waves((0, 0, 1.1, 0), (2, 1.5, 0.3, 1.5), (14, 9, 7, 23)), 3.0, 4.0, (0.5, 0, 0.1))
    yield replace(
        room,
        name="carried",
        description="The room, walked round with the vehicle in the hand, which is then put down and flown",
        path=blend(blend(walk, line((0.5, 0, 0.1)), 26.0, 4.0), room.path, 37.0, 5.0),
        motors_s=(36.0, float("inf")),
        carried_s=(0.0, 32.0),
    )


SETUPS = {setup.name: setup for setup in (*_rough_flights(), *_circles(), *_scenarios())}


def find_setup(name: str) -> Setup:
    if name not in SETUPS:
        nearest = difflib.get_close_matches(name, SETUPS, n=1)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        raise RinsError(f"unknown scenario {name!r}{hint}; choose from {', '.join(SETUPS)}")
    return SETUPS[name]
