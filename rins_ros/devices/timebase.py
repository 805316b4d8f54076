"""An autopilot's clock in terms of ours."""

from __future__ import annotations

from collections import deque

_SLEW = 0.002  # of the time that passes, so that stamps never run backwards
_STEP_NS = 300_000_000  # a difference beyond this is a clock that was set


class Timebase:
    """Round trips give the offset best. Without them, the quickest arrival gives it but for the link's delay."""

    def __init__(self) -> None:
        self._trips: deque[tuple[int, int]] = deque(maxlen=30)  # each one's length, and its offset
        self._arrivals: deque[int] = deque(maxlen=400)
        self._target_ns: int | None = None
        self._offset_ns: int | None = None
        self._moved_ns = self._count = 0

    @property
    def is_synchronised(self) -> bool:
        return len(self._trips) >= 3

    def note_trip(self, sent_ns: int, theirs_ns: int, back_ns: int) -> None:
        offset_ns = (sent_ns + back_ns) // 2 - theirs_ns
        if self._trips and abs(offset_ns - self._trips[-1][1]) > _STEP_NS + back_ns - sent_ns + self._trips[-1][0]:
            self._trips.clear()
        self._trips.append((back_ns - sent_ns, offset_ns))
        self._target_ns = min(self._trips)[1]

    def note_arrival(self, theirs_ns: int, now_ns: int) -> None:
        if not self._trips:
            self._arrivals.append(now_ns - theirs_ns)
            self._count += 1
            if self._count < 50 or self._count % 50 == 0:
                self._target_ns = min(self._arrivals)

    def ours(self, theirs_ns: int) -> int:
        """Needs a trip or an arrival first."""
        assert self._target_ns is not None
        if self._offset_ns is None or abs(self._target_ns - self._offset_ns) > _STEP_NS:
            self._offset_ns, self._moved_ns = self._target_ns, theirs_ns
        elif theirs_ns > self._moved_ns:
            most_ns, self._moved_ns = round(_SLEW * (theirs_ns - self._moved_ns)), theirs_ns
            self._offset_ns += min(max(self._target_ns - self._offset_ns, -most_ns), most_ns)
        return theirs_ns + self._offset_ns

    def theirs(self, ours_ns: int) -> int:
        return ours_ns - (self._offset_ns or 0)
