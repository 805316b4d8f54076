"""Runs the filter from a start until it is told to stop. It holds no opinion on when to do either."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import cast

from rins_ros.estimation.filter.clock import Sample
from rins_ros.estimation.filter.phases import Clues, Phase
from rins_ros.estimation.filter.state import ATT, POS, VEL, Bank, row_of
from rins_ros.estimation.filter.stepper import Stepper
from rins_ros.estimation.filter.update import significant
from rins_ros.estimation.fusion.assumptions import Assumption
from rins_ros.estimation.fusion.belief import HEARD_NS, Belief, Filter
from rins_ros.estimation.fusion.exclusion import Ban
from rins_ros.estimation.fusion.timeline import Tick, Timeline
from rins_ros.estimation.sensors.intake import Intake
from rins_ros.estimation.sensors.magnetometer import Magnetometer
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.hints import Hint
from rins_ros.estimation.startup.starter import Start, Starter, Waiting
from rins_ros.settings import Settings

_HAND_NOISE, _FLIGHT_NOISE = 0.5, 0.2  # m/s²/√Hz of the drag law: no vehicle in flight needs the first
_MOVING, _MOVING_M_S = (Phase.FLIGHT, Phase.CARRIED), 0.1
_GROUND_M = 0.2  # above where it last rested, a vehicle is in the air
_EARLY_S, _EARLIEST_S = -0.1, -0.6  # a delay that is so negative has ranges wait for the IMU


def _assumptions(hint: Hint) -> frozenset[Assumption]:
    """What a start takes on trust. An autopilot's pose has been flown on, and needs no test."""
    if hint.course:
        return frozenset()
    is_given = {
        Assumption.MARK: hint.is_mark,
        Assumption.LINKS: hint.is_mark,
        Assumption.HEADING: hint.yaw_rad is not None and hint.yaw_sigma_rad < math.inf,
    }
    return frozenset(
        {Assumption.DRAG, Assumption.DELAY, Assumption.SURVEY, Assumption.SIGNS, *filter(is_given.get, is_given)}
    )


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
        self.ground_m = self._floor_m = (settings["volume.min"] or (0.0, 0.0, math.nan))[2]
        self.last_start: Start | None = None
        self.first: Belief  # at that start
        self.way_m = 0.0  # flown since then
        self.intakes: dict[tuple[str, str, int], Intake] = {}
        self._looked_ns = 0
        self._bans: Mapping[str, Ban] = {}  # at the last stop; a faulty aid may be why it starts again

    @property
    def phase(self) -> Phase:
        return self.stepper.phases.phase if self.stepper else Phase.WAITING

    @property
    def is_moving(self) -> bool:
        return self.phase in _MOVING

    def start(self, hint: Hint, flying: bool = False) -> Start | None:
        """Start at the newest IMU sample if that can be done; else go on as before."""
        try:
            start = self.starter.start(hint, flying)
        except Waiting as reason:
            if self.stepper is None:
                self.waiting_for = str(reason)
            return None
        self.last_start, self.way_m = start, 0.0
        self.filter.radio.excluded.update(start.blocked)
        self.waiting_for, self.started_ns = "", self.starter.imu[-1][0]
        cast(Magnetometer, self.filter.sensors["mag"]).learn_field(start.field_world)
        bans = self.timeline.belief.defence.bans if self.stepper else self._bans
        self.timeline.begin(self.filter.begin(self.started_ns, start.bank, _assumptions(start.hint), bans))
        self.ground_m = self.timeline.belief.summary.state.item(POS + 2) if start.resting else self._floor_m
        self.first = self.timeline.belief
        self.stepper = Stepper(self._settings, start.window, start.period_s, start.resting)
        return start

    def go_on_with(self, bank: Bank, hint: Hint) -> None:
        """As if it had started from `hint`, which must then prove itself."""
        assert self.last_start
        self.timeline.begin(self.filter.with_bank(self.timeline.belief, bank))
        self.last_start, self.way_m, self.first = self.last_start._replace(hint=hint), 0.0, self.timeline.belief

    def stop(self) -> None:
        if self.stepper:
            self._bans = self.timeline.belief.defence.bans
        self.stepper = None
        self.timeline.finish()

    def add_reading(self, reading: Reading, now_ns: int | None) -> bool:
        """Returns whether it was late, or raises Rejected. `now_ns` is the IMU's newest stamp."""
        if (intake := self.intakes.get(key := (reading.sensor, reading.source, reading.tag))) is None:
            intake = self.intakes[key] = Intake(self.filter.sensors[reading.sensor])
        if (due := intake.admit(reading, now_ns)) is None:
            return False
        is_late = self.timeline.add(due)
        self.starter.note(due)
        return is_late

    def look_around(self, now_ns: int, is_armed: bool) -> None:
        """A few times a second, tell the phases and the radio what the estimate shows."""
        assert self.stepper
        belief, phases = self.timeline.belief, self.stepper.phases
        (state, _, covariance), at, phase = belief.summary, belief.layout.at, phases.phase
        if phase is Phase.REST and not (belief.value("lifting") and phases.is_powered):
            self.ground_m = belief.bank.states.item(0, POS + 2)
        above_m, doubt_m = state.item(POS + 2) - self.ground_m, math.sqrt(max(covariance.item(POS + 2, POS + 2), 0.0))
        drag_fails = belief.value("drag_noise") > max(
            _FLIGHT_NOISE if phases.clues.drag_fails else _HAND_NOISE, 2.0 * belief.layout.model.core.least_drag_noise
        )
        speed_m_s = math.hypot(*state[VEL:ATT].tolist())
        moving = speed_m_s > _MOVING_M_S and significant(speed_m_s, covariance.item(VEL + 2, VEL + 2)) > 0.0
        aloft, grounded = above_m - doubt_m > _GROUND_M, abs(above_m) + doubt_m < _GROUND_M
        phases.clues = Clues(aloft, grounded, moving, drag_fails and phase is not Phase.REST, is_armed)
        self.way_m += speed_m_s * min(now_ns - self._looked_ns, HEARD_NS) * 1e-9
        self._looked_ns, is_moving = now_ns, phase in _MOVING
        if is_moving != self.filter.radio.is_moving:
            for sensor in self.filter.sensors.values():
                sensor.is_moving = is_moving
        delay_s = state.item(at.range_delay)
        self.filter.radio.early_ns = round(-1e9 * max(delay_s, _EARLIEST_S)) if delay_s < _EARLY_S else 0

    def coast(self, stamp_ns: int, gap_s: float, sample: Sample) -> None:
        """Over a gap before `sample`."""
        assert self.stepper
        if (row := self.stepper.close()) is not None:
            self.timeline.step(stamp_ns - round(gap_s * 1e9), row)
        steps = self.stepper.coast(gap_s, sample)
        for done, step in enumerate(steps, start=1):
            self.timeline.step(stamp_ns - round((len(steps) - done) * step.dt_s * 1e9), row_of(step))
