"""Puts readings in their place in time, going back over recent steps for a late one."""

from __future__ import annotations

import bisect
import heapq
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.state import Step, step_in
from rins_ros.estimation.fusion.belief import Belief, Filter, Fused
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors.sensor import Reading

_MOST_WAITING = 10_000
_FURTHEST_AHEAD_NS = 60_000_000_000


@dataclass(slots=True)
class Tick:
    """One step with the readings that fall in it. A tick without a step is a start or a reset."""

    stamp_ns: int
    step_row: Array | None
    belief: Belief
    readings: list[Reading] = field(default_factory=list)
    fused: list[Fused] = field(default_factory=list)

    @property
    def step(self) -> Step | None:
        return None if self.step_row is None else step_in(self.step_row)


class Timeline:
    """Once a late reading is in, the belief is exactly what it would have been on time.

    `on_fused` hears of each reading once; `on_final` gets each tick when it can no longer change.
    """

    def __init__(
        self,
        filter_: Filter,
        lag_s: float,
        on_fused: Callable[[Reading, list[float]], None],
        on_final: Callable[[Tick], None] | None,
    ) -> None:
        self._filter, self._lag_ns = filter_, round(lag_s * 1e9)
        self._on_fused, self._on_final = on_fused, on_final
        self._ticks: deque[Tick] = deque()
        self._waiting: list[Reading] = []
        self._late: list[Reading] = []

    @property
    def belief(self) -> Belief:
        """The newest belief, with every reading up to its stamp."""
        if self._late:
            self._redo()
        return self._ticks[-1].belief

    def begin(self, belief: Belief) -> None:
        """Go on from `belief`. Readings from before it are dropped."""
        self.finish()
        self._ticks.append(Tick(belief.stamp_ns, None, belief))
        self._take_until(belief.stamp_ns)

    def finish(self) -> None:
        if self._late:
            self._redo()
        while self._ticks:
            self._retire()

    def add(self, reading: Reading) -> bool:
        """Returns whether the reading was late."""
        if not self._ticks or reading.stamp_ns > self._ticks[-1].stamp_ns:
            if self._ticks and reading.stamp_ns - self._ticks[-1].stamp_ns > _FURTHEST_AHEAD_NS:
                raise Rejected("in_the_future")
            if len(self._waiting) >= _MOST_WAITING:
                heapq.heappop(self._waiting)
            heapq.heappush(self._waiting, reading)
            return False
        if reading.stamp_ns <= self._ticks[0].stamp_ns:
            raise Rejected("too_late")
        self._late.append(reading)
        return True

    def step(self, stamp_ns: int, step_row: Array) -> None:
        ticks, readings = self._ticks, self._take_until(stamp_ns)
        belief, fused = self._filter.advance(self.belief, stamp_ns, step_row, readings)
        ticks.append(Tick(stamp_ns, step_row, belief, readings, fused))
        for reading, outcome in fused:
            self._on_fused(reading, outcome)
        while ticks[1].stamp_ns < stamp_ns - self._lag_ns:
            self._retire()

    def _take_until(self, stamp_ns: int) -> list[Reading]:
        due = []
        while self._waiting and self._waiting[0].stamp_ns <= stamp_ns:
            due.append(heapq.heappop(self._waiting))
        return due

    def _retire(self) -> None:
        tick = self._ticks.popleft()
        if self._on_final:
            self._on_final(tick)

    def _redo(self) -> None:
        late, self._late = self._late, []
        stamps = [tick.stamp_ns for tick in self._ticks]
        for reading in late:
            bisect.insort(self._ticks[bisect.bisect_left(stamps, reading.stamp_ns)].readings, reading)
        for index in range(bisect.bisect_left(stamps, min(late).stamp_ns), len(stamps)):
            tick = self._ticks[index]
            assert tick.step_row is not None
            before = self._ticks[index - 1].belief
            tick.belief, tick.fused = self._filter.advance(before, tick.stamp_ns, tick.step_row, tick.readings)
            for reading, outcome in tick.fused:
                if reading in late:
                    self._on_fused(reading, outcome)
