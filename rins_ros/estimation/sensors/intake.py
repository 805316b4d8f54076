"""From samples to readings: each is checked by its sensor, and quick ones are merged."""

from __future__ import annotations

from collections import deque

from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.sensors.sensor import Reading, Sensor

_BUNCH_NS = 3_000_000


class Intake:
    """Of one sensor, or of one link of the radio."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._spacing_ns = sensor, round(sensor.spacing_s * 1e9)
        self._recent: deque[Reading] = deque(maxlen=16)
        self._passed_ns: deque[int] = deque(maxlen=16)
        self._held: list[Reading] = []
        self._newest_ns: int | None = None
        # For the monitors: the newest stamp's lead over the IMU's, and how the stamps are spread.
        self.lead_ns = self.count = self.bunched = self.gap_ns = 0
        self.arrived_ns: int | None = None  # the IMU's stamp when the newest sample came
        self.unanswered_ns = self._unanswered_from_ns = 0  # how long samples have come with no IMU between them

    def admit(self, reading: Reading, now_ns: int | None) -> Reading | None:
        """The reading to fuse, or None while samples gather."""
        stamp_ns, spacing_ns, newest_ns = reading.stamp_ns, self._spacing_ns, self._newest_ns
        if newest_ns is not None and stamp_ns <= newest_ns and reading in self._recent:
            raise Rejected("duplicate")
        self._recent.append(reading)
        if now_ns != self.arrived_ns or not self.count:
            self._unanswered_from_ns = stamp_ns
        self.unanswered_ns = stamp_ns - self._unanswered_from_ns
        self.count, self.arrived_ns, self.lead_ns = self.count + 1, now_ns, 0 if now_ns is None else stamp_ns - now_ns
        if newest_ns is not None and stamp_ns - newest_ns > _BUNCH_NS:
            self.gap_ns = stamp_ns - newest_ns
        elif newest_ns is not None and stamp_ns >= newest_ns:
            self.bunched += 1
        self._newest_ns = stamp_ns if newest_ns is None else max(stamp_ns, newest_ns)
        passed_ns = self._passed_ns
        if passed_ns and 0 <= stamp_ns - passed_ns[-1] < spacing_ns:
            self._held = [*self._held[-200:], reading]
            return None
        if newest_ns is not None and stamp_ns < newest_ns and any(abs(stamp_ns - at) < spacing_ns for at in passed_ns):
            return None  # out of order, and its moment is taken
        passed_ns.append(stamp_ns)
        if not self._held:
            return reading
        held, self._held = [r for r in self._held if 0 <= stamp_ns - r.stamp_ns < 2 * spacing_ns], []
        return self._sensor.merged([*held, reading])
