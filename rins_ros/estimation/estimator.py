"""The estimator. A sample's way: checks, `Stepper`, `Timeline`, `Filter`, `extrapolate`."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rins_ros.errors import SettingsError
from rins_ros.estimation import hypotheses, output
from rins_ros.estimation.algebra import yaw_of
from rins_ros.estimation.belief import HEARD_NS, REVIEW_NS, Filter
from rins_ros.estimation.clock import Clock, checked_sample
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.health import GROSS_M, Health
from rins_ros.estimation.phases import Phase
from rins_ros.estimation.readings import Reading, Rejected, Sensors
from rins_ros.estimation.scenarios import layout_of
from rins_ros.estimation.startup import Hint, Starter, Waiting
from rins_ros.estimation.state import ACCEL_BIAS, ATT, GYRO_BIAS, POS, VEL
from rins_ros.estimation.stepper import GAP_S, LONGEST_COAST_S, Stepper
from rins_ros.estimation.timeline import Tick, Timeline
from rins_ros.estimation.warmup import warm_up
from rins_ros.settings import Settings

_LEAP = 0.25  # m or rad
_RETRY_NS = 250_000_000
_DOUBT_NS = 1_000_000_000  # no trust for this long after a reset
_UNSURE_NS = 1_500_000_000  # a rest with the motors running must last this long to be one
_RELAPSE_NS = 10_000_000_000


class Estimator:
    """Feed it samples as they arrive, with stamps in nanoseconds on one clock.

    A bad sample is counted in `status()` and dropped. `_journal` is internal.
    """

    def __init__(self, settings: Settings, *, _journal: Callable[[Tick], None] | None = None) -> None:
        if not settings.anchors:
            raise SettingsError("no anchors are configured: set anchors.<id> to [x, y, z]")
        warm_up()
        self._settings = settings
        self._sensors, self._filter = Sensors(settings), Filter(settings)
        self._clock, self._health, self._starter = Clock(), Health(), Starter(settings)
        self._timeline = Timeline(self._filter, settings["filter.lag"], self._health.note_fused, _journal)
        self._recent: dict[tuple[str, str], deque[Reading]] = defaultdict(lambda: deque(maxlen=16))
        self._stepper: Stepper | None = None  # None until started
        self._hint, self._waiting_for = Hint.from_settings(settings), "IMU data"
        self._started_ns = self._due_ns = self._trusted_from_ns = self._unsure_until_ns = 0
        self._has_moved = self._is_sound = False
        self._resets, self._jumps, self._last_reset = 0, 0, ""
        self._row, self._rate_variance = np.zeros(output.ROW_SIZE), 0.0
        self._trust_bounds = settings["trust.position_sigma"] ** 2, settings["trust.yaw_sigma"] ** 2

    def add_imu(self, stamp_ns: int, gyro_rad_s: Sequence[float], accel_m_s2: Sequence[float]) -> Estimate | None:
        """Returns the estimate at this sample, or None before the start or for a bad sample."""
        stamp_ns = int(stamp_ns) + self._sensors.offsets_ns["imu"]
        try:
            sample = checked_sample(gyro_rad_s, accel_m_s2)
            dt_s = self._clock.tick(stamp_ns)
        except Rejected as fate:
            self._health.counters[f"imu.{fate}"] += 1
            return None
        if dt_s < 0.0:
            self._rewind()
        self._starter.imu.append((stamp_ns, sample))

        if self._stepper is None:
            if stamp_ns >= self._due_ns and self._starter.has_window():
                self._due_ns = stamp_ns + _RETRY_NS
                self._start(self._hint)
        elif dt_s > GAP_S:
            self._bridge(self._stepper, stamp_ns, dt_s, sample)
        elif step := self._stepper.add(dt_s, sample):
            self._timeline.step(stamp_ns, step)
            self._rate_variance = step.gyro_psd / dt_s
            if stamp_ns >= self._due_ns:
                self._supervise(self._stepper, stamp_ns)
        return self._estimate(stamp_ns, dt_s)

    def add_range(self, stamp_ns: int, anchor_id: str, range_m: float) -> None:
        if reading := self._admit("range", self._sensors.range, int(stamp_ns), anchor_id, range_m):
            self._starter.ranges[anchor_id].append((reading.stamp_ns, reading.value[0]))
        elif self._settings.get(f"anchors.{anchor_id}") is None:
            self._health.note_unknown(anchor_id)

    def add_mag(self, stamp_ns: int, field: Sequence[float]) -> None:
        """The magnetic field in the sensor's frame, in any unit."""
        if self._settings["mag.enabled"] and (reading := self._admit("mag", self._sensors.mag, int(stamp_ns), field)):
            self._starter.fields.append((reading.stamp_ns, reading.value))

    def add_height(self, stamp_ns: int, height_m: float) -> None:
        """The distance to the floor along the body's −z."""
        if self._settings["height.enabled"]:
            self._admit("height", self._sensors.height, int(stamp_ns), height_m)

    def add_pressure(self, stamp_ns: int, pressure_pa: float) -> None:
        if self._settings["pressure.enabled"]:
            self._admit("pressure", self._sensors.pressure, int(stamp_ns), pressure_pa)

    def set_pose(
        self,
        position_m: Sequence[float],
        yaw_rad: float,
        position_sigma_m: Sequence[float] = (0.1, 0.1, 0.1),
        yaw_sigma_rad: float = 0.1,
    ) -> None:
        """Start, or start again, from this pose."""
        values = (*position_m, yaw_rad, *position_sigma_m, yaw_sigma_rad)
        if not all(abs(value) < 1e7 for value in values) or min(*position_sigma_m, yaw_sigma_rad) <= 0.0:
            self._health.counters["pose.out_of_range"] += 1
            return
        hint = Hint(tuple(position_m), tuple(position_sigma_m), yaw_rad, min(yaw_sigma_rad, 1.5))
        if self._stepper is None:
            self._hint = hint
        else:
            self._restart(hint, "a pose was given")

    def reset(self) -> None:
        """Start again: from `initial.*` if the vehicle has not moved, else from where it now is."""
        if self._stepper is None:
            self._hint = Hint.from_settings(self._settings)
        elif self._has_moved:
            self._recover(self._stepper, "a reset was asked for")
        else:
            self._restart(Hint.from_settings(self._settings), "a reset was asked for")

    def status(self) -> Status:
        return Status(
            phase=self._stepper.phases.phase if self._stepper else Phase.WAITING,
            waiting_for=self._waiting_for,
            resets=self._resets,
            last_reset=self._last_reset,
            vibration_m_s2=self._stepper.vibration_m_s2 if self._stepper else 0.0,
            counters=dict(sorted(self._health.counters.items())),
            anchors={name: replace(anchor) for name, anchor in sorted(self._health.anchors.items())},
            unknown_anchors=tuple(sorted(self._health.unknown_anchors)),
        )

    def _finish(self) -> None:
        """Hand the last ticks to the journal."""
        self._stepper = None
        self._timeline.finish()

    def _admit(self, sensor: str, convert: Callable[..., Reading], *sample: object) -> Reading | None:
        try:
            reading = convert(*sample)
            recent = self._recent[sensor, reading.anchor_id]
            if reading in recent:
                raise Rejected("duplicate")
            recent.append(reading)
            if self._timeline.add(reading):
                self._health.counters[f"{sensor}.late"] += 1
        except Rejected as fate:
            self._health.counters[f"{sensor}.{fate}"] += 1
            return None
        return reading

    def _estimate(self, stamp_ns: int, dt_s: float) -> Estimate | None:
        if self._stepper is None:
            return None
        belief, row = self._timeline.belief, np.zeros(output.ROW_SIZE)
        leap, variance_m2, yaw_variance = output.extrapolate(
            *belief.summary, self._stepper.sums, self._rate_variance, self._filter.model.thesis, self._row, dt_s, row
        )
        if not leap + variance_m2 + yaw_variance < 1e12:
            self._restart(Hint(), "the state was not finite")
            return None
        self._row = row
        if leap > _LEAP and stamp_ns > self._started_ns:
            self._jumps += 1
        tight = variance_m2 < self._trust_bounds[0] and yaw_variance < self._trust_bounds[1]
        return Estimate(stamp_ns, self._stepper.phases.phase, bool(tight and self._is_sound), self._jumps, row, belief)

    def _start(self, hint: Hint, flying: bool = False) -> bool:
        try:
            start = self._starter.start(hint, flying)
        except Waiting as reason:
            if self._stepper is None:
                self._waiting_for = str(reason)
            return False
        self._started_ns = self._due_ns = self._starter.imu[-1][0]
        self._sensors.learn_field(start.field_world)
        self._timeline.begin(self._filter.begin(self._started_ns, start.bank))
        self._stepper = Stepper(self._settings, start.window, start.period_s, start.resting)
        self._rate_variance = self._settings["imu.gyro_noise"] ** 2 / start.period_s
        self._waiting_for, self._is_sound, self._hint = "", False, hint
        self._unsure_until_ns = self._started_ns + _UNSURE_NS * (start.resting and start.shaking)
        self._health.forgive(self._started_ns)
        return True

    def _count_reset(self, cause: str) -> None:
        self._resets, self._jumps, self._last_reset = self._resets + 1, self._jumps + 1, cause
        self._trusted_from_ns, self._is_sound = (self._clock.now_ns or 0) + _DOUBT_NS, False

    def _restart(self, hint: Hint, cause: str) -> None:
        """Drop the state, and start from `hint` as soon as that can be done."""
        flying = self.status().phase is Phase.FLIGHT
        self._count_reset(cause)
        self._finish()
        self._hint, self._due_ns, self._row = hint, 0, np.zeros(output.ROW_SIZE)
        self._start(hint, flying)

    def _rewind(self) -> None:
        """Time jumped back, as when a bag loops: this is a new flight."""
        self._health.counters["imu.time_jumped_back"] += 1
        self._starter, self._has_moved = Starter(self._settings), False
        self._recent.clear()
        self._restart(Hint.from_settings(self._settings), "time jumped back")
        self._timeline.forget_waiting()

    def _bridge(self, stepper: Stepper, stamp_ns: int, gap_s: float, sample: Sequence[float]) -> None:
        self._health.counters["imu.gap"] += 1
        gap_ns = round(gap_s * 1e9)
        if step := stepper.close():
            self._timeline.step(stamp_ns - gap_ns, step)
        steps, resting = stepper.coast(gap_s, sample), stepper.phases.phase is Phase.REST
        if gap_s > LONGEST_COAST_S:
            self._timeline.begin(self._timeline.belief._replace(stamp_ns=stamp_ns - round(LONGEST_COAST_S * 1e9)))
        if gap_s > LONGEST_COAST_S and not resting:
            # Attitude is lost too, so wait for fresh samples. Few anchors need the old pose as a hint.
            self._starter.imu.clear()
            self._restart(self._rough_hint(min(gap_s, 3.0)), f"the IMU was silent for {gap_s:.1f} s")
            return
        for done, step in enumerate(steps, start=1):
            self._timeline.step(stamp_ns - round((len(steps) - done) * step.dt_s * 1e9), step)

    def _hears_a_plane(self) -> bool:
        anchors, now_ns = self._settings.anchors, self._clock.now_ns or 0
        heard = (name for name, ranges in self._starter.ranges.items() if ranges[-1][0] > now_ns - HEARD_NS)
        return layout_of(tuple(anchors[name] for name in sorted(heard))).rank >= 3

    def _rough_hint(self, sigma_m: float) -> Hint:
        """No hint where the ranges can do without; else the last pose, loosely."""
        if self._settings["filter.hypotheses"] > 1 and self._hears_a_plane():
            return Hint(trust_field=False)
        state, rotation, covariance = self._timeline.belief.summary
        sigmas = np.sqrt(covariance.diagonal()[POS:VEL] + sigma_m**2).tolist()
        lone = self._settings["filter.hypotheses"] == 1
        return Hint(state[POS:VEL].tolist(), sigmas, yaw_of(rotation) if lone else None, 1.0)

    def _supervise(self, stepper: Stepper, now_ns: int) -> None:
        """A few times a second: is the filter still on track, and can it be trusted?"""
        self._due_ns = now_ns + REVIEW_NS
        if now_ns < self._unsure_until_ns:
            moves = stepper.phases.phase is not Phase.REST or self._health.is_lost(now_ns, patience=0.2)
            if moves and self._start(self._hint, flying=True):
                self._jumps += 1
            return
        lost = self._health.is_lost(now_ns)
        self._is_sound = now_ns >= self._trusted_from_ns and not self._health.is_lost(now_ns, patience=0.5)
        if stepper.phases.phase is not Phase.REST and not self._has_moved:
            self._has_moved = stepper.phases.phase is Phase.FLIGHT
        if lost and self._settings["filter.recover"]:
            if stepper.phases.phase is Phase.REST and self._resets and now_ns - self._trusted_from_ns < _RELAPSE_NS:
                stepper.phases.enter(Phase.FLIGHT)  # lost twice at rest: it is a very smooth flight
            if self._has_moved or self._health.worst_disagreement_m < GROSS_M:
                self._recover(stepper, "the ranges disagreed with the estimate")
            else:  # on the ground, it is better to wait than to guess
                self._restart(Hint(trust_field=False), "the ranges disagreed with the start pose")

    def _recover(self, stepper: Stepper, cause: str) -> None:
        """Find the pose anew from the ranges where they fix it; else keep it, with less certainty."""
        self._count_reset(cause)
        distance_m = min(max(2.0 * self._health.worst_disagreement_m, 0.5), 10.0)
        hint = self._rough_hint(distance_m)
        if hint.position_m is None and self._start(hint, stepper.phases.phase is Phase.FLIGHT):
            return
        belief = self._timeline.belief
        sigmas = {POS: distance_m, VEL: 0.5, ATT: 0.1, GYRO_BIAS: 0.02, ACCEL_BIAS: 0.1}
        self._timeline.begin(self._filter.with_bank(belief, hypotheses.widened(belief.bank, sigmas)))
        self._health.forgive(belief.stamp_ns)
