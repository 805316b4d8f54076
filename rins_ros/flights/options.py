"""How to read a flight, and the flags that say so. Nothing heavy is imported here, so that --help is quick."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rins_ros.flights.streams import STREAMS


@dataclass(frozen=True)
class ReadOptions:
    """How to read a flight, where it does not say so itself."""

    topics: Mapping[str, str] = field(default_factory=dict)
    mapping: Path | None = None
    msg_paths: Sequence[Path] = ()
    truth: Path | None = None
    anchor_ids: Collection[str] = ()  # beyond the flight's own
    progress: bool = False
    tag_ids: Collection[str] = ()  # likewise
    ranges: Path | None = None  # a second recording, or a table, to take them from
    ranges_offset_s: float | None = 0.0  # None to find it from the motion
    needs_ranges: bool = True


def positive(text: str) -> float:
    if not 0.0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _seconds(text: str) -> float | None:
    if text.lower() == "auto":
        return None
    if not abs(float(text)) < 5e9:
        raise argparse.ArgumentTypeError(f"{text} is not a number of seconds")
    return float(text)


def _ids(text: str) -> list[str]:
    ids = [part.strip() for part in text.split(",") if part.strip()]
    if not ids:
        raise argparse.ArgumentTypeError("name at least one anchor")
    return ids


def _topic(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    role = "ranges" if role == "range" else role
    if role not in STREAMS or not name:
        raise argparse.ArgumentTypeError(f"expected ROLE=NAME, the role being one of {', '.join(STREAMS)}")
    return role, name


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--anchors", type=_ids, metavar="ID,ID", help="keep only these anchors")
    add(
        "--topic",
        type=_topic,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="choose a bag's topic; NAME may be none",
    )
    add("--mapping", type=Path, metavar="YAML", help="field mappings for your own range messages")
    add(
        "--msg-path",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help=".msg files, for a bag without definitions",
    )
    add(
        "--truth", type=Path, metavar="FILE", help="true poses, as TUM or CSV; or `autopilot`, for a log's own estimate"
    )
    add("--ranges", type=Path, metavar="FILE", help="take the ranges from this CSV file, bag or log")
    add(
        "--ranges-offset",
        type=_seconds,
        default=0.0,
        metavar="SECONDS",
        help="added to the stamps of the ranges; `auto` finds it from the motion",
    )


def read_options(
    arguments: argparse.Namespace, anchor_ids: Collection[str], tag_ids: Collection[str] = ()
) -> ReadOptions:
    progress = sys.stderr.isatty()
    own = dict(arguments.topic), arguments.mapping, arguments.msg_path, arguments.truth
    return ReadOptions(*own, anchor_ids, progress, tag_ids, arguments.ranges, arguments.ranges_offset)
