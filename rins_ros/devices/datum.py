"""Keeps an autopilot's origin from moving the vehicle."""

from __future__ import annotations

from rins_ros.devices.report import Origin, Report

_SETTLE_NS = 1_000_000_000  # for the autopilot to show what it made of a change
_TELLING_M = 1.0  # a lower origin cannot be told from an error


class Datum:
    """PX4 from 1.16 takes our z for height above sea level, so its origin's altitude is added.

    When ArduPilot gets an origin it adds its height to its datum, so no pose may come before that.
    With an origin at altitude zero it does so every second, until it arms.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        self._armed_origin: Origin | None = None
        self._is_contrary = False  # the firmware does not do what its version says
        self._lift_m, self._settled_ns, self._unset_ns = 0.0, 0, 0

    def displaced(self) -> Origin | None:
        """The origin to put back, if one was moved under an armed vehicle.

        Local setpoints would move with the new one, and global ones if we followed it.
        """
        report = self._report
        if not (report.kind == "px4" and report.is_armed and self._armed_origin):
            self._armed_origin = report.origin
        elif report.origin and not report.origin.is_near(self._armed_origin):
            return self._armed_origin
        return None

    def refusal(self, now_ns: int) -> str:
        """Why no pose may be fused now, if so."""
        report = self._report
        if self.displaced():
            return "the origin was moved in flight, and is being put back"
        if report.kind == "ardupilot" and not report.origin:
            self._unset_ns = now_ns
            return "ArduPilot has no origin, and must get it before a pose; set the parameter origin"
        if report.kind == "ardupilot" and report.origin and not report.is_armed:
            if report.origin.altitude_m == 0.0:
                return "ArduPilot's height runs away from an origin at altitude 0; reboot it, and give another altitude"
            if now_ns - self._unset_ns < _SETTLE_NS:
                return "ArduPilot has only just got its origin"
        return "" if report.origin or report.has_answered else "PX4 has not said yet whether it has an origin"

    def lift_m(self, now_ns: int) -> float:
        """What to add to our height."""
        report = self._report
        lift_m = report.origin.altitude_m if report.origin and report.takes_altitude != self._is_contrary else 0.0
        if lift_m != self._lift_m:
            self._lift_m, self._settled_ns = lift_m, now_ns + _SETTLE_NS
        return lift_m

    def note_height(self, above_ours_m: float, now_ns: int) -> None:
        """A PX4 that is off by its origin's altitude reads z the other way."""
        origin = self._report.origin
        if self._report.kind == "px4" and origin and abs(origin.altitude_m) > _TELLING_M and now_ns > self._settled_ns:
            if_contrary_m = origin.altitude_m if self._lift_m else -origin.altitude_m
            if abs(above_ours_m - if_contrary_m) < 0.5 * _TELLING_M:
                self._is_contrary, self._settled_ns = not self._is_contrary, now_ns + _SETTLE_NS
