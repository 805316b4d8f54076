"""Runs the filter from a start until it is told to stop. It holds no opinion on when to do either."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.stepper import LONGEST_COAST_S, Stepper
from rins_ros.estimation.fusion.belief import Filter
from rins_ros.estimation.fusion.timeline import Tick, Timeline
from rins_ros.estimation.sensors.magnetometer import Magnetometer
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.starter import Hint, Start, Starter, Waiting
from rins_ros.settings import Settings


class Tracker:
    def __init__(
        self,
        settings: Settings,
        on_fused: Callable[[Reading, list[float]], None],
        on_final: Callable[[Tick], None] | None,
    ) -> None:
        self._settings, self.filter = settings, Filter(settings)
        self.timeline = Timeline(self.filter, settings["filter.lag"], on_fused, on_final)
        self.starter = Starter(settings, self.filter.layout)
        self.stepper: Stepper | None = None  # None until started
        self.waiting_for, self.started_ns = "IMU data", 0
        self.rate_variance = 0.0  # of one gyroscope sample

    @property
    def phase(self) -> Phase:
        return self.stepper.phases.phase if self.stepper else Phase.WAITING

    def start(self, hint: Hint, flying: bool = False) -> Start | None:
        """Start at the newest IMU sample if that can be done; else go on as before."""
        try:
            start = self.starter.start(hint, flying)
        except Waiting as reason:
            if self.stepper is None:
                self.waiting_for = str(reason)
            return None
        self.waiting_for, self.started_ns = "", self.starter.imu[-1][0]
        cast(Magnetometer, self.filter.sensors["mag"]).learn_field(start.field_world)
        self.timeline.begin(self.filter.begin(self.started_ns, start.bank))
        self.stepper = Stepper(self._settings, start.window, start.period_s, start.resting)
        self.rate_variance = self._settings["imu.gyro_noise"] ** 2 / start.period_s
        return start

    def stop(self) -> None:
        self.stepper = None
        self.timeline.finish()

    def forget_samples(self) -> None:
        self.starter = Starter(self._settings, self.filter.layout)
        self.timeline.forget_waiting()

    def add(self, stamp_ns: int, dt_s: float, sample: Sequence[float]) -> bool:
        """Returns whether the sample ended a step."""
        if self.stepper and (step := self.stepper.add(dt_s, sample)):
            self.timeline.step(stamp_ns, step)
            self.rate_variance = step.gyro_psd / dt_s
            return True
        return False

    def bridge(self, stamp_ns: int, gap_s: float, sample: Sequence[float]) -> bool:
        """Coast over a gap before `sample`. Returns False if it was too long for that."""
        stepper, timeline = self.stepper, self.timeline
        assert stepper
        if step := stepper.close():
            timeline.step(stamp_ns - round(gap_s * 1e9), step)
        steps = stepper.coast(gap_s, sample)
        if gap_s > LONGEST_COAST_S:
            timeline.begin(timeline.belief._replace(stamp_ns=stamp_ns - round(LONGEST_COAST_S * 1e9)))
            if self.phase is not Phase.REST:
                return False
        for done, step in enumerate(steps, start=1):
            timeline.step(stamp_ns - round((len(steps) - done) * step.dt_s * 1e9), step)
        return True
