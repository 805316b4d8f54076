"""A source that repeats its last value. In motion that is a driver's fault, whatever the sensor."""

from __future__ import annotations

from collections.abc import Sequence

from rins_ros.estimation.filter.clock import Rejected

_MOST_REPEATS = 2
_USUAL_RATIO, _MOST_PATIENCE_NS = 3, 10_000_000_000  # a coarse sensor in a hover repeats itself for seconds


class Raw:
    """The newest sample as it was sent, and for how long it has been the same.

    `patience_s` is for how long that may be in motion. For a coarse sensor it grows with the runs that have ended.
    """

    def __init__(self, patience_s: float, is_coarse: bool) -> None:
        self._patience_ns, self._is_coarse = round(patience_s * 1e9), is_coarse
        self.values: tuple[float, ...] = ()
        self.since_ns = self.stamp_ns = self.count = self._moving_from_ns = 0
        self.is_stale = False  # it stayed the same in motion, so it is not believed at rest either

    def note(self, stamp_ns: int, values: Sequence[float], is_moving: bool) -> None:
        """Raises Rejected for a stale sample."""
        if (values := tuple(values)) != self.values:
            if self._is_coarse:
                usual_ns = min(_USUAL_RATIO * (self.stamp_ns - self._moving_from_ns), _MOST_PATIENCE_NS)
                self._patience_ns = max(self._patience_ns, usual_ns)
            self.values, self.since_ns, self.count, self.is_stale = values, stamp_ns, 0, False
        if not (is_moving and self.count):
            self._moving_from_ns = stamp_ns
        self.stamp_ns, self.count = stamp_ns, self.count + 1
        is_long = self.count > _MOST_REPEATS and stamp_ns - self._moving_from_ns >= self._patience_ns
        self.is_stale |= is_moving and is_long
        if self.is_stale:
            raise Rejected("frozen")
