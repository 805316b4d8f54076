"""What an anchor's first ranges say, before there is a filter to judge them."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

_NLOS_M = 0.5  # above the shorter ranges


class FirstRange(NamedTuple):
    range_m: float  # without those that read long
    jump_m: float  # from the shortest to the longest, where no motion explains that

    @staticmethod
    def of(ranges_m: Sequence[float], resting: bool) -> FirstRange:
        ordered = sorted(ranges_m)
        clear_m = median(m for m in ordered if m < ordered[len(ordered) // 4] + _NLOS_M)
        return FirstRange(clear_m, resting * (ordered[-1] - ordered[0]))

    @property
    def is_blocked(self) -> bool:
        """A link that jumps at rest has no line of sight."""
        return self.jump_m > _NLOS_M

    def sigma_m(self, sound_m: float) -> float:
        """Even its shorter ranges may be off by as much as it jumps."""
        return max(sound_m, self.jump_m - 0.5 * _NLOS_M)
