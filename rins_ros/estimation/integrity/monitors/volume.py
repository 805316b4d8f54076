"""A vehicle that has left the volume."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rins_ros.estimation.filter.state import POS
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, Monitor
from rins_ros.estimation.maths.vectors import vec

_MARGIN_M, _SIGMAS, _LASTS_S = 0.2, 2.0, 0.5  # so that neither a tape's error nor the estimate's raises it


class Volume(Monitor):
    order, period_ns = 80, OFTEN_NS

    def check(self, now_ns: int) -> Iterator[Fault]:
        if not self.tracker.stepper:
            return
        state, _, covariance = self.tracker.timeline.belief.summary
        room, beyond = self.tracker.filter.layout.model.room, []
        for axis, (at_m, low_m, high_m) in enumerate(
            zip(vec(state), room.low_m.tolist(), room.high_m.tolist(), strict=True)
        ):
            if not low_m <= at_m <= high_m:
                out_m, wall = max((low_m - at_m, "min"), (at_m - high_m, "max"))
                if out_m > _MARGIN_M + _SIGMAS * math.sqrt(max(covariance[POS + axis, POS + axis], 0.0)):
                    beyond.append(f"{out_m:.1f} m beyond volume.{wall} in {'xyz'[axis]}")
        if self.has_lasted("out", bool(beyond), now_ns, _LASTS_S):
            yield Fault("volume.left", "", f"the vehicle is {' and '.join(beyond)}; bring it back, or correct volume.*")
