"""An autopilot's clock in terms of ours."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

_SLEW = 0.002  # of the time that passes, so that stamps never run backwards
_SLOW_DRIFT, _MOST_DRIFT = 0.05, 0.4
_STEP_NS = 300_000_000  # a difference beyond this is a clock that was set
_SLIP, _ON_THE_WAY_NS, _MOST_SLIP_NS = 0.03, 30_000_000, 500_000_000


class _Trip(NamedTuple):
    length_ns: int
    offset_ns: int  # right to within half the length
    theirs_ns: int


class Timebase:
    """Round trips give the offset best. Without them, the quickest arrival gives it but for the link's delay.

    A crystal's drift is lost in the slew. A simulator's clock runs some percent slow, which is followed.
    """

    def __init__(self) -> None:
        self._trips: deque[_Trip] = deque(maxlen=16)
        self._arrivals: deque[int] = deque(maxlen=400)
        self._best: _Trip | None = None
        self._offset_ns: int | None = None
        self._moved_ns = self._count = self.quickest_ns = 0
        self._drift = 0.0

    @property
    def is_synchronised(self) -> bool:
        return len(self._trips) >= 3

    @property
    def is_slow(self) -> bool:
        """Stamps can follow such a clock, but the IMU's readings are then too large for the motion that we see."""
        return self._drift > _SLOW_DRIFT

    @property
    def trip_ns(self) -> int:
        """The length of the newest round trip."""
        return self._trips[-1].length_ns if self._trips else 0

    def note_trip(self, sent_ns: int, theirs_ns: int, back_ns: int) -> None:
        trip, trips = _Trip(back_ns - sent_ns, (sent_ns + back_ns) // 2 - theirs_ns, theirs_ns), self._trips
        if trips and abs(trip.offset_ns - trips[-1].offset_ns) > _STEP_NS + trip.length_ns + trips[-1].length_ns:
            trips.clear()
        self.quickest_ns = min(self.quickest_ns, trip.length_ns) if trips else trip.length_ns
        trips.append(trip)
        self._drift = 0.0
        if half := len(trips) // 2:
            old, new = min(list(trips)[:half]), min(list(trips)[half:])
            change_ns = new.offset_ns - old.offset_ns
            if abs(change_ns) > old.length_ns + new.length_ns and new.theirs_ns > old.theirs_ns:
                self._drift = min(max(change_ns / (new.theirs_ns - old.theirs_ns), -_MOST_DRIFT), _MOST_DRIFT)
        self._best = min(trips, key=lambda t: t.length_ns + abs(self._drift) * (theirs_ns - t.theirs_ns))

    def note_arrival(self, theirs_ns: int, now_ns: int) -> None:
        if not self._trips:
            self._arrivals.append(now_ns - theirs_ns)
            self._count += 1
            if self._count < 50 or self._count % 50 == 0:
                self._best = _Trip(0, min(self._arrivals), theirs_ns)

    def ours(self, theirs_ns: int) -> int:
        """Needs a trip or an arrival first."""
        assert self._best
        target_ns = self._best.offset_ns + round(self._drift * (theirs_ns - self._best.theirs_ns))
        if self._offset_ns is None or abs(target_ns - self._offset_ns) > _STEP_NS:
            self._offset_ns, self._moved_ns = target_ns, theirs_ns
        elif theirs_ns > self._moved_ns:
            most_ns = round((_SLEW + 2.0 * abs(self._drift)) * (theirs_ns - self._moved_ns))
            self._offset_ns += min(max(target_ns - self._offset_ns, -most_ns), most_ns)
            self._moved_ns = theirs_ns
        return theirs_ns + self._offset_ns

    def theirs(self, ours_ns: int) -> int:
        return ours_ns - (self._offset_ns or 0)


class Slip:
    """How far stamps that are meant to be on our clock have fallen behind it, as a slow simulator's do.

    That comes gradually, and ends at once when the sender corrects it. A backlog comes faster, and stays old.
    """

    def __init__(self) -> None:
        self.ns = self._stamp_ns = 0

    def note(self, stamp_ns: int, now_ns: int) -> None:
        elapsed_ns, self._stamp_ns = min(max(stamp_ns - self._stamp_ns, 0), _ON_THE_WAY_NS), stamp_ns
        self.ns = max(min(now_ns - stamp_ns - _ON_THE_WAY_NS, self.ns + round(_SLIP * elapsed_ns), _MOST_SLIP_NS), 0)
