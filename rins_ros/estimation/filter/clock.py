"""Checks IMU samples, whose stamps are the estimator's only clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

_MAX_RATE_RAD_S, _MAX_ACCEL_M_S2 = 70.0, 500.0  # beyond any flight IMU's scale
_LEAP_NS = 1_000_000_000
_SAMPLES_TO_CONFIRM = 3  # such a leap; a lesser one needs two
_LONGEST_USUAL_NS = 199e6  # shorter than any gap that is bridged
_USUAL_PERIODS, _PERIOD_GAIN = 4.0, 0.05  # a gap that jitter and a lost sample explain

Sample = tuple[float, ...]


class Rejected(Exception):  # noqa: N818 - an everyday event in flight
    """A sample that cannot be used. The message is the name of its counter."""


def checked_sample(gyro: Sequence[float], accel: Sequence[float]) -> Sample:
    gx, gy, gz = gyro
    ax, ay, az = accel
    if not (math.hypot(gx, gy, gz) < _MAX_RATE_RAD_S and math.hypot(ax, ay, az) < _MAX_ACCEL_M_S2):
        raise Rejected("out_of_range" if all(map(math.isfinite, (gx, gy, gz, ax, ay, az))) else "not_finite")
    return float(gx), float(gy), float(gz), float(ax), float(ay), float(az)


class Clock:
    """A stamp that leaps is held until the next ones bear it out, so a wild one costs only its own sample."""

    def __init__(self, on_wild: Callable[[], None]) -> None:
        self.now_ns: int | None = None
        self._on_wild, self._period_ns = on_wild, float(_LEAP_NS)
        self._held: list[tuple[int, Sample]] = []

    def tick_usual(self, stamp_ns: int) -> float:
        """The short way through `admit` and `tick`, for a sample that comes as expected. Zero for any other."""
        now_ns, period_ns = self.now_ns, self._period_ns
        if now_ns is None or self._held or not 0 < stamp_ns - now_ns <= _USUAL_PERIODS * period_ns < _LONGEST_USUAL_NS:
            return 0.0
        self.now_ns, elapsed_ns = stamp_ns, stamp_ns - now_ns
        self._period_ns = period_ns + (elapsed_ns - period_ns) * _PERIOD_GAIN
        return elapsed_ns * 1e-9

    def admit(self, stamp_ns: int, sample: Sample) -> list[tuple[int, Sample]]:
        """The samples that are due, in their order. The first may lie before `now_ns`: time has jumped back."""
        elapsed_ns = 0 if self.now_ns is None else stamp_ns - self.now_ns
        if -_LEAP_NS <= elapsed_ns <= 0 and self.now_ns is not None:
            raise Rejected("out_of_order" if elapsed_ns else "duplicate")
        held = self._held
        if held and stamp_ns == held[-1][0]:
            raise Rejected("duplicate")
        if held and not 0 < stamp_ns - held[-1][0] < _LEAP_NS:
            for _ in held:
                self._on_wild()
            held.clear()
        held.append((stamp_ns, sample))
        first_ns = elapsed_ns - (stamp_ns - held[0][0])
        is_usual = 0 <= first_ns <= min(_USUAL_PERIODS * self._period_ns, _LEAP_NS)
        if len(held) < (1 if is_usual else 2 if 0 < first_ns <= _LEAP_NS else _SAMPLES_TO_CONFIRM):
            return []
        self._held = []
        return held

    def tick(self, stamp_ns: int) -> float:
        """Go on to a sample that is due. Returns the seconds since the last: zero for the first."""
        elapsed_ns, self.now_ns = 0 if self.now_ns is None else stamp_ns - self.now_ns, stamp_ns
        if 0 < elapsed_ns < _LEAP_NS:
            self._period_ns += (elapsed_ns - self._period_ns) * (1.0 if self._period_ns == _LEAP_NS else _PERIOD_GAIN)
        return elapsed_ns * 1e-9
