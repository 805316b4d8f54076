"""Feeds a flight to an estimator as the node would get it."""

from __future__ import annotations

from collections.abc import Iterator

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.flight import Flight


def feed(estimator: Estimator, flight: Flight) -> Iterator[Estimate | None]:
    """Yields once for each IMU sample. The truth is never passed on."""
    for _, _, name, stamp_ns, values, anchor_id in flight.samples():
        if name == "imu":
            yield estimator.add_imu(stamp_ns, values[:3], values[3:])
        elif name == "ranges":
            estimator.add_range(stamp_ns, anchor_id, values[0])
        elif name == "mag":
            estimator.add_mag(stamp_ns, values)
        elif name == "height":
            estimator.add_height(stamp_ns, values[0])
        else:
            estimator.add_pressure(stamp_ns, values[0])
