"""Checks IMU samples, whose stamps are the estimator's only clock."""

from __future__ import annotations

import math
from collections.abc import Sequence

_MAX_RATE_RAD_S, _MAX_ACCEL_M_S2 = 70.0, 500.0  # beyond any flight IMU's scale
_LEAP_NS = 1_000_000_000
_SAMPLES_TO_CONFIRM = 3


class Rejected(Exception):  # noqa: N818 - an everyday event in flight
    """A sample that cannot be used. The message is the name of its counter."""


def checked_sample(gyro: Sequence[float], accel: Sequence[float]) -> tuple[float, ...]:
    gx, gy, gz = gyro
    ax, ay, az = accel
    if not (math.hypot(gx, gy, gz) < _MAX_RATE_RAD_S and math.hypot(ax, ay, az) < _MAX_ACCEL_M_S2):
        raise Rejected("out_of_range" if all(map(math.isfinite, (gx, gy, gz, ax, ay, az))) else "not_finite")
    return float(gx), float(gy), float(gz), float(ax), float(ay), float(az)


class Clock:
    """One wild stamp is dropped; a leap that the next samples confirm is followed."""

    def __init__(self) -> None:
        self.now_ns: int | None = None
        self._leap_ns, self._confirmations = 0, 0

    def tick(self, stamp_ns: int) -> float:
        """Seconds since the last good sample: zero for the first, negative after a rewind."""
        elapsed_ns = 0 if self.now_ns is None else stamp_ns - self.now_ns
        if abs(elapsed_ns) > _LEAP_NS:
            follows = 0 < stamp_ns - self._leap_ns < _LEAP_NS
            self._leap_ns, self._confirmations = stamp_ns, self._confirmations + 1 if follows else 1
            if self._confirmations < _SAMPLES_TO_CONFIRM:
                raise Rejected("wild_stamp")
        elif elapsed_ns <= 0 and self.now_ns is not None:
            raise Rejected("out_of_order" if elapsed_ns else "duplicate")
        self.now_ns, self._confirmations = stamp_ns, 0
        return elapsed_ns * 1e-9
