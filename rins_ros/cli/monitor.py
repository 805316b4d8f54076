"""The arguments of `rins_monitor`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from rins_ros.flights.options import positive


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rins_monitor", description="Show the running node's state, and GO or NO GO.")
    parser.add_argument("--once", action="store_true", help="print it once, and exit with 0 only for GO")
    parser.add_argument("--node", default="", metavar="NAME", help="its name or namespace, where there are several")
    parser.add_argument("--timeout", type=positive, default=5.0, metavar="SECONDS", help="for an answer (default: 5)")
    return parser


def run(argv: Sequence[str]) -> int:
    own = list(argv).index("--ros-args") if "--ros-args" in argv else len(argv)
    arguments = build_parser().parse_args(argv[:own])
    from rins_ros.ros.monitor_node import watch

    return watch(arguments.once, arguments.node, arguments.timeout, argv[own:])
