"""A flight and its settings, checked against each other before a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from scipy.spatial.transform import Rotation

from rins_ros.errors import RinsError
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.evaluation.frames import in_frame_of
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings


def prepare(
    flight: Flight,
    layers: Sequence[Mapping[str, Any]] = (),
    anchor_ids: Sequence[str] | None = None,
    init_truth: bool = False,
) -> tuple[Flight, Settings]:
    """The flight's own parameters under `layers`, with only the anchors that are asked for."""
    flight = in_frame_of(flight, layers)
    settings = Settings(flight.parameters, *layers)
    if not settings.anchors:
        raise RinsError(
            f"{flight.name} has no anchors: add anchors.csv, or anchors.<id> by --config; `rins survey` finds them"
        )
    if anchor_ids is not None:
        flight, settings = flight.with_anchors(list(anchor_ids)), settings.with_anchors(anchor_ids)
    ranges = flight.streams["ranges"]
    heard = sorted(set(() if ranges.anchor_ids is None else ranges.anchor_ids))
    if not settings.anchors.keys() & set(heard):
        raise RinsError(
            f"{flight.name}: no range is from a configured anchor. The ranges name {', '.join(heard[:12]) or 'none'}; "
            f"the anchors are {', '.join(settings.anchors)}"
        )
    check_tags(flight, settings)
    if (ranges.values > settings["range.max"]).mean() > 0.9:
        raise RinsError(f"{flight.name}: range.units: nearly all ranges are beyond range.max; they must be in metres")
    return flight, starting_at_truth(flight, settings) if init_truth else settings


def starting_at_truth(flight: Flight, settings: Settings) -> Settings:
    if "truth" not in flight.streams:
        raise RinsError(f"--init truth: {flight.name} has no truth")
    first = flight.streams["truth"].values[0]
    yaw = yaw_of(mat(Rotation.from_quat(first[3:]).as_matrix()))
    return Settings(settings, {"initial.position": first[:3], "initial.yaw": yaw})


def check_tags(flight: Flight, settings: Settings) -> None:
    tags = flight.streams["ranges"].tags
    if len(tags) > 1 and not settings.tags:
        raise RinsError(
            f"{flight.name}: the ranges come from the tags {', '.join(tags[:8])}, but only one antenna is "
            "configured; set tags.<id> to [x, y, z] for each"
        )
    if settings.tags and not settings.tags.keys() & set(tags) and (tags or len(settings.tags) > 1):
        raise RinsError(
            f"{flight.name}: no range is from a configured tag. The ranges name {', '.join(tags[:8]) or 'none'}; "
            f"tags.<id> names {', '.join(settings.tags)}"
        )
