"""A flight's ranges and odometry, checked by the filter's sensors and set against the reckoned path."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.sensors.intake import Intake
from rins_ros.estimation.sensors.radio import Radio
from rins_ros.estimation.sensors.sensor import Link
from rins_ros.evaluation.scoring import Truth
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.surveying.problem import Ranges, Strides
from rins_ros.surveying.reckoning import Reckoning

LEAST_RANGES = 30


def ranges_of(flight: Flight, settings: Settings, path: Reckoning) -> tuple[list[str], Ranges]:
    """The anchors that are heard often enough, and their ranges. `settings` must name every anchor."""
    radio, stream, readings = Radio(settings), flight.streams["ranges"], []
    radio.is_moving = True  # a range that is repeated adds nothing, even at rest
    intakes: dict[Link, Intake] = {}
    for *_, stamp_ns, values, anchor_id, tag_id in Flight("", {"ranges": stream}).samples():
        with suppress(Rejected):
            reading = radio.read(stamp_ns + radio.offset_ns, values, anchor_id, tag_id or None)
            due = intakes.setdefault(reading.link, Intake(radio)).admit(reading, None)
            if due and path.stamps_ns[0] <= due.stamp_ns <= path.stamps_ns[-1]:
                readings.append(due)
    names = sorted(name for name, count in Counter(r.source for r in readings).items() if count >= LEAST_RANGES)
    readings = [reading for reading in readings if reading.source in names]
    t_s = np.array([(r.stamp_ns - path.stamps_ns[0]) * 1e-9 - r.lag_s for r in readings])
    tags = np.array([reading.tag for reading in readings], dtype=int)
    antennas_m = np.array(list(settings.tags.values()) or [settings["tag.offset"]])[tags]
    rotations = path.rotations[np.searchsorted(path.stamps_ns, [reading.stamp_ns for reading in readings])]
    anchors, ranges_m = np.array([names.index(r.source) for r in readings]), np.array([r.value[0] for r in readings])
    return names, Ranges(t_s, anchors, tags, ranges_m, np.einsum("nij,nj->ni", rotations, antennas_m))


def strides_of(flight: Flight, settings: Settings, path: Reckoning) -> Strides:
    stream = flight.streams.get("odometry") if settings["odometry.enabled"] else None
    if stream is not None:
        is_unit = np.abs(np.linalg.norm(stream.values[:, 3:], axis=1) - 1.0) < 0.1
        stream = stream[np.isfinite(stream.values).all(axis=1) & is_unit]
    if not stream:
        return Strides(np.zeros(0, dtype=int), np.zeros((0, 3)), np.zeros(0))
    stamps_ns = path.stamps_ns[path.knots] - round(settings["odometry.time_offset"] * 1e9)
    position_m, attitude, covered = Truth(stream).at(stamps_ns)
    frame = attitude * Rotation.from_matrix(path.rotations[path.knots]).inv()
    way_m = attitude[:-1].inv().apply(np.diff(position_m, axis=0))
    turn_rad = (frame[1:] * frame[:-1].inv()).as_rotvec()[:, 2]
    spans = np.flatnonzero(covered[:-1] & covered[1:])
    return Strides(spans, way_m[spans], turn_rad[spans])
