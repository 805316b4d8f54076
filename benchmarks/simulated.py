"""Short simulated flights, and ways to spoil them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight, Stream
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import simulate
from rins_ros.simulation.setup import START_NS


def flight_of(
    name: str = "room",
    duration_s: float = 25.0,
    seed: int = 0,
    hardware: Mapping[str, Any] | None = None,
    **changes: Any,
) -> Flight:
    setup = SETUPS[name]
    own = replace(setup.hardware, **{"imu_hz": 100.0, **(hardware or {})})
    return simulate(replace(setup, duration_s=duration_s, hardware=own, **changes), seed).flight


def only_the_room(flight: Flight, **more: Any) -> Flight:
    kept = {name: value for name, value in flight.parameters.items() if name.startswith(("anchors", "volume", "tag"))}
    return replace(flight, parameters=kept | more)


def seconds(stream: Stream) -> Array:
    return (stream.stamps_ns - START_NS) * 1e-9


def stream_of(t_s: ArrayLike, values: ArrayLike) -> Stream:
    stamps_ns = START_NS + np.round(np.asarray(t_s) * 1e9).astype(np.int64)
    return Stream(stamps_ns, np.reshape(values, (len(stamps_ns), -1)), stamps_ns)


def altered(flight: Flight, name: str, **fields: Any) -> Flight:
    return flight.with_streams(**{name: replace(flight.streams[name], **fields)})


def without(flight: Flight, name: str, start_s: float, end_s: float) -> Flight:
    stream = flight.streams[name]
    return flight.with_streams(**{name: stream[(seconds(stream) < start_s) | (seconds(stream) >= end_s)]})


def changed(flight: Flight, name: str, change: Callable[[Array, Array], Array]) -> Flight:
    """`change` takes seconds and values, and returns new values."""
    stream = flight.streams[name]
    return altered(flight, name, values=change(seconds(stream)[:, None], stream.values))


def averaged(flight: Flight, count: int) -> Flight:
    """With each range the mean of its anchor's last few, as many radios send them."""
    ranges = flight.streams["ranges"]
    values = ranges.values.copy()
    for name in set(ranges.anchor_ids):
        own = ranges.anchor_ids == name
        sums = np.convolve(ranges.values[own, 0], np.ones(count))[: own.sum()]
        values[own, 0] = sums / np.arange(1, len(sums) + 1).clip(max=count)
    return altered(flight, "ranges", values=values)


def of_anchor(flight: Flight, name: str, change: Callable[[Array, Array], Array]) -> Flight:
    own = np.asarray(flight.streams["ranges"].anchor_ids == name)[:, None]
    return changed(flight, "ranges", lambda t, ranges: np.where(own, change(t, ranges), ranges))


def uneven(flight: Flight) -> Flight:
    """Anchors 0 to 3 read short by different amounts, as uncalibrated ones do."""
    short_m = np.array([0.2, 0.6, 0.2, 0.8])[flight.streams["ranges"].anchor_ids.astype(int), None]
    return changed(flight, "ranges", lambda _, ranges: ranges - short_m)


def restamped(flight: Flight, name: str, change: Callable[[Array], Array]) -> Flight:
    stamps_ns = stream_of(change(seconds(flight.streams[name])), flight.streams[name].values).stamps_ns
    return altered(flight, name, stamps_ns=stamps_ns, arrivals_ns=stamps_ns)


def mirrored(flight: Flight, signs: Sequence[int]) -> Flight:
    """The anchors, the room, the take-off pose and the true positions, all measured along flipped axes."""
    given = flight.parameters
    places = {name: np.multiply(at, signs) for name, at in given.items() if name.startswith(("anchors", "initial.pos"))}
    corners = np.multiply([given["volume.min"], given["volume.max"]], signs)
    places |= {"volume.min": corners.min(axis=0), "volume.max": corners.max(axis=0)}
    places |= {name: signs[1] * yaw_rad for name, yaw_rad in given.items() if name == "initial.yaw"}
    # A quaternion's vector is axial.
    factors = [*signs, *np.prod(signs) * np.array(signs), 1]
    return changed(replace(flight, parameters=given | places), "truth", lambda _, poses: poses * factors)
