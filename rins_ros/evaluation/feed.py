"""Feeds a flight to an estimator as the node would get it."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.flight import Flight
from rins_ros.flights.streams import STREAMS


def feed(estimator: Estimator, flight: Flight) -> Iterator[Estimate | None]:
    """Yields once for each IMU sample. The truth is never passed on."""
    for _, _, name, stamp_ns, values, anchor_id, tag_id in flight.samples():
        if name == "imu":
            yield estimator.add_imu(stamp_ns, values[:3], values[3:])
        else:
            estimator._add(STREAMS[name].sensor, stamp_ns, values, anchor_id, tag_id or None)
