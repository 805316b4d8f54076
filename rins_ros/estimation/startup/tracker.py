"""Runs the filter from a start until it is told to stop. It holds no opinion on when to do either."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import cast

from rins_ros.estimation.filter.phases import Clues, Phase
from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.filter.stepper import LONGEST_COAST_S, Stepper
from rins_ros.estimation.fusion.adrift import Adrift
from rins_ros.estimation.fusion.belief import Belief, Filter
from rins_ros.estimation.fusion.timeline import Tick, Timeline
from rins_ros.estimation.maths.vectors import norm, vec
from rins_ros.estimation.sensors.intake import Intake
from rins_ros.estimation.sensors.magnetometer import Magnetometer
from rins_ros.estimation.sensors.rotors import Rotors
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.starter import Hint, Start, Starter, Waiting
from rins_ros.settings import Settings

_HOLDS_NOISE, _HAND_NOISE = 0.12, 0.8  # of the drag law, in m/s²/√Hz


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
        self.waiting_for, self.started_ns = (
            "IMU data" if settings.anchors else "anchors.<id>: no anchors are configured",
            0,
        )
        self._ground_m: float = (settings["volume.min"] or (0.0, 0.0, math.nan))[2]
        self.last_start: Start | None = None
        self.first: Belief  # at that start
        self.is_armed = False  # as far as an autopilot has said
        self.way_m = 0.0  # flown since then
        self.adrift = Adrift()
        self.intakes: dict[tuple[str, str, int], Intake] = {}
        self._looked_ns, self._drag_has_held = 0, False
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
        self.last_start, self.way_m, self.adrift = start, 0.0, Adrift()
        self.waiting_for, self.started_ns = "", self.starter.imu[-1][0]
        cast(Magnetometer, self.filter.sensors["mag"]).learn_field(start.field_world)
        hint = start.hint  # an autopilot's heading has been flown on, and needs no trial
        doubts_heading = hint.yaw_rad is not None and hint.yaw_sigma_rad < math.inf and not hint.course
        self.timeline.begin(self.filter.begin(self.started_ns, start.bank, doubts_heading))
        self.first = self.timeline.belief
        self.stepper = Stepper(self._settings, start.window, start.period_s, start.resting)
        self.rate_variance = self._settings["imu.gyro_noise"] ** 2 / start.period_s
        return start

    def refix(self, now_ns: int) -> None:
        """Take the position anew from the ranges, and keep the rest. They say little to a filter that is metres off."""
        belief = self.timeline.belief
        if bank := self.starter.refixed(belief, now_ns):
            self.timeline.begin(self.filter.with_bank(belief, bank))
            self.adrift = Adrift()

    def stop(self) -> None:
        self.stepper = None
        self.timeline.finish()

    def forget_samples(self) -> None:
        self.starter = Starter(self._settings, self.filter.layout)
        self.timeline.forget_waiting()
        self.intakes.clear()

    def add_reading(self, reading: Reading, now_ns: int | None) -> bool:
        """Returns whether it was late, or raises Rejected. `now_ns` is the IMU's newest stamp."""
        if (intake := self.intakes.get(key := (reading.sensor, reading.source, reading.tag))) is None:
            intake = self.intakes[key] = Intake(self.filter.sensors[reading.sensor])
        if (due := intake.admit(reading, now_ns)) is None:
            return False
        is_late = self.timeline.add(due)
        self.starter.note(due)
        return is_late

    def add(self, stamp_ns: int, dt_s: float, sample: Sequence[float]) -> None:
        if self.stepper and (step := self.stepper.add(dt_s, sample)):
            self.timeline.step(stamp_ns, step)
            self.rate_variance = step.gyro_psd / dt_s

    def look_around(self, now_ns: int) -> None:
        """A few times a second, tell the phases and the radio what the estimate shows."""
        assert self.stepper
        belief, rotors = self.timeline.belief, cast(Rotors, self.filter.sensors["rotors"])
        height_m, doubt_m = (
            belief.summary.state[POS + 2],
            math.sqrt(max(belief.summary.covariance[POS + 2, POS + 2], 0.0)),
        )
        if self.phase is Phase.REST:
            self._ground_m = height_m
        above_m = height_m - self._ground_m
        power = rotors.power(now_ns, self.phase is Phase.FLIGHT and above_m > 0.3)
        drag_noise = float(belief.memory("drag_noise")[0])
        self._drag_has_held = self.phase is not Phase.REST and (self._drag_has_held or drag_noise < _HOLDS_NOISE)
        self.stepper.phases.clues = Clues(
            bool(belief.memory("drag_fails")[0]),
            above_m > 0.3 + doubt_m,
            abs(above_m) + doubt_m < 0.35,
            power < 1e-3,
            power > 0.8,
            not self._drag_has_held and (drag_noise > _HAND_NOISE or self.phase is Phase.CARRIED),
            self.is_armed,
        )
        dt_s = min((now_ns - self._looked_ns) * 1e-9, 0.5)
        self.way_m += norm(vec(belief.summary.state, VEL)) * dt_s
        self.adrift.follow(belief.summary, self.phase is Phase.FLIGHT and belief.layout.model.core.robust, dt_s)
        self._looked_ns, self.filter.radio.is_moving = now_ns, self.phase in (Phase.FLIGHT, Phase.CARRIED)
        delay_s = belief.summary.state[belief.layout.at.range_delay]
        self.filter.radio.early_ns = round(-1e9 * max(delay_s, -0.6)) if delay_s < -0.1 else 0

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
