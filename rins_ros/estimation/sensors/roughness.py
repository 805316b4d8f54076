"""Whether a radio's ranges have been through a filter, which makes them lag. Raw ones scatter by centimetres."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections import defaultdict, deque

from rins_ros.estimation.sensors.sensor import Link

_SPACING_NS = 80_000_000  # quicker ranges share their errors
_KEPT, _ENOUGH = 120, 30  # third differences, of all links
_MEDIAN_SIGMAS = 0.6745 * math.sqrt(20.0)  # of the third difference of white noise
_ROUGH_AGAIN = 1.25  # times the limit, so that the answer does not flicker


class Roughness:
    """Motion hardly shows in a third difference. Where it is all there is, as in a simulator, it keeps its sign."""

    def __init__(self, least_m: float) -> None:
        self._least_m = least_m
        self._ranges_m: dict[Link, deque[float]] = defaultdict(lambda: deque(maxlen=5))
        self._noted_ns: dict[Link, int] = {}
        self._kept: deque[tuple[float, bool]] = deque()  # each one's size, and whether its sign flipped
        self._sizes_m: list[float] = []  # of those, sorted
        self._flips, self.is_smoothed = 0, False

    def note(self, link: Link, stamp_ns: int, range_m: float) -> None:
        if stamp_ns - self._noted_ns.get(link, stamp_ns - _SPACING_NS) < _SPACING_NS:
            return
        self._noted_ns[link], ranges_m = stamp_ns, self._ranges_m[link]
        ranges_m.append(range_m)
        if len(ranges_m) < 5:
            return
        a, b, c, d, e = ranges_m
        before_m, now_m = d - a - 3.0 * (c - b), e - b - 3.0 * (d - c)
        kept, sizes_m, flips = self._kept, self._sizes_m, before_m * now_m < -1e-12
        if len(kept) == _KEPT:
            oldest_m, flipped = kept.popleft()
            del sizes_m[bisect_left(sizes_m, oldest_m)]
            self._flips -= flipped
        kept.append((abs(now_m), flips))
        insort(sizes_m, abs(now_m))
        self._flips, count = self._flips + flips, len(kept)
        limit_m = _MEDIAN_SIGMAS * self._least_m * (_ROUGH_AGAIN if self.is_smoothed else 1.0)
        limit_m *= (count / _KEPT) ** 0.25  # the median of a few is low by chance
        is_noise = self.is_smoothed or 2 * self._flips > count >= _ENOUGH
        self.is_smoothed = is_noise and 0.5 * (sizes_m[(count - 1) // 2] + sizes_m[count // 2]) < limit_m
