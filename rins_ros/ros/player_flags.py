"""The flags of `flight_player`, which the replay launch file reads too."""

from __future__ import annotations

import argparse

from rins_ros.flights.options import add_reading, positive
from rins_ros.flights.streams import STREAMS


def player_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="flight_player", description="Play a flight as live topics, with /clock.")
    add = parser.add_argument
    add("flight", metavar="FLIGHT", help="a flight folder, a bag, or a scenario of `rins list scenarios`")
    add("--rate", type=positive, default=1.0, help="times real time")
    add("--loop", action="store_true")
    add("--no-wait", action="store_true", help="start although nothing subscribes to the IMU")
    add("--no-clock", action="store_true", help="leave /clock to another player")
    add(
        "--without",
        action="append",
        default=[],
        choices=[name for name in STREAMS if name != "imu"],
        help="leave a stream out",
    )
    add("--start", type=positive, metavar="EPOCH", help="stamp with the wall clock, beginning at this time; no /clock")
    add_reading(parser)
    return parser
