"""Our faults as status texts for the pilot's ground station, which speaks each aloud. So they are few."""

from __future__ import annotations

from collections.abc import Mapping

from rins_ros.devices.mavlink.dialect import mavlink

_S = 1_000_000_000
_APART_NS, _AGAIN_NS = 2 * _S, 30 * _S
_LENGTH = 50
_CLEAR = "pose is good"


class Texts:
    def __init__(self) -> None:
        self._said_ns: dict[str, int] = {}  # of those that stand, or did a moment ago
        self._standing: set[str] = set()
        self._due_ns, self._has_alarmed = 0, False

    def next(self, faults: Mapping[str, bool], now_ns: int, doubt: str = "") -> tuple[int, bytes] | None:
        """The severity and the text to send now, if any. `faults` tells of each whether it stops the pose.

        A `doubt` of the pose stops nothing, but its end is news too.
        """
        alarms = {text for text, stops in faults.items() if stops} | ({doubt} - {""})
        faults = {doubt: False, **faults} if doubt else faults
        self._standing &= faults.keys()
        self._said_ns = {text: at_ns for text, at_ns in self._said_ns.items() if 0 <= now_ns - at_ns < _AGAIN_NS}
        if 0 < self._due_ns - now_ns <= _APART_NS:
            return None
        news = [text for text in faults if text not in self._standing and text not in self._said_ns]
        if news:
            text = max(news, key=faults.__getitem__)
            severity = mavlink.MAV_SEVERITY_CRITICAL if faults[text] else mavlink.MAV_SEVERITY_WARNING
            self._standing.add(text)
            self._said_ns[text], self._has_alarmed = now_ns, self._has_alarmed or text in alarms
        elif self._has_alarmed and not alarms:
            text, severity, self._has_alarmed = _CLEAR, mavlink.MAV_SEVERITY_NOTICE, False
        else:
            return None
        self._due_ns = now_ns + _APART_NS
        return severity, f"RINS: {text}".encode("ascii", "replace")[:_LENGTH]
