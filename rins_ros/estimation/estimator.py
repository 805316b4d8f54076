"""The public face. It hands samples on, and holds no rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rins_ros.errors import SettingsError
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.filter.clock import Clock, Rejected, checked_sample
from rins_ros.estimation.filter.stepper import GAP_S
from rins_ros.estimation.fusion import output
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.estimation.integrity.recovery import Recovery
from rins_ros.estimation.integrity.trust import Trust
from rins_ros.estimation.integrity.watch import Watch
from rins_ros.estimation.sensors.barometer import Barometer
from rins_ros.estimation.startup.starter import Hint
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

_LEAP, _ABSURD_LEAP = 0.25, 1e3  # m or rad


class Estimator:
    """Feed it samples as they arrive, with stamps in nanoseconds on one clock.

    A bad sample is counted in `status()` and dropped. Names with an underscore are for this package.
    """

    def __init__(
        self, settings: Settings, *, _journal: Callable[[Tick], None] | None = None, _is_node: bool = False
    ) -> None:
        if not _is_node:  # which runs without anchors, and loads the compiled code once it listens
            if not settings.anchors:
                raise SettingsError("no anchors are configured: set anchors.<id> to [x, y, z]")
            warm_up()
        self._settings, self._clock, self._ledger = settings, Clock(), Ledger()
        self._tracker = Tracker(settings, self._ledger.note_fused, _journal)
        self._trust = Trust(settings, self._tracker, self._ledger)
        self._recovery = Recovery(settings, self._tracker, self._ledger, self._trust)
        self._watch = Watch(settings, self._tracker, self._ledger)
        self._imu_offset_ns = round(settings["imu.time_offset"] * 1e9)
        self._thesis, self._row = settings["filter.model"] == "thesis", np.zeros(output.ROW_SIZE)

    def add_imu(self, stamp_ns: int, gyro_rad_s: Sequence[float], accel_m_s2: Sequence[float]) -> Estimate | None:
        """Returns the estimate at this sample, or None before the start or for a bad sample."""
        stamp_ns, tracker, recovery = int(stamp_ns) + self._imu_offset_ns, self._tracker, self._recovery
        try:
            sample = checked_sample(gyro_rad_s, accel_m_s2)
            dt_s = self._clock.tick(stamp_ns)
        except Rejected as fate:
            self._ledger.counters[f"imu.{fate}"] += 1
            return None
        if dt_s < 0.0:
            self._ledger.counters["imu.time_jumped_back"] += 1
            self._watch.begin()
            recovery.rewind(stamp_ns)
        tracker.starter.imu.append((stamp_ns, sample))

        if tracker.stepper is None:
            if stamp_ns >= recovery.due_ns:
                recovery.try_to_start(stamp_ns)
                self._watch.check(stamp_ns)
        elif dt_s > GAP_S:
            self._ledger.counters["imu.gap"] += 1
            recovery.bridge(stamp_ns, dt_s, sample)
        else:
            tracker.add(stamp_ns, dt_s, sample)
        if stamp_ns >= recovery.due_ns and tracker.stepper and tracker.stepper.is_between_steps:
            tracker.look_around(stamp_ns)
            self._watch.check(stamp_ns)
            self._trust.review(stamp_ns, self._watch.faults)
            recovery.supervise(stamp_ns)
        return self._estimate(stamp_ns, dt_s)

    def add_range(self, stamp_ns: int, anchor_id: str, range_m: float, tag_id: str | None = None) -> None:
        """Raises RinsError for a second tag if `tags.<id>` does not place the antennas."""
        self._add("range", stamp_ns, (range_m,), anchor_id, tag_id)

    def add_mag(self, stamp_ns: int, field: Sequence[float]) -> None:
        """The magnetic field in the sensor's frame, in any unit."""
        self._add("mag", stamp_ns, field)

    def add_height(self, stamp_ns: int, height_m: float) -> None:
        """The distance to the floor along the body's −z."""
        self._add("height", stamp_ns, (height_m,))

    def add_pressure(self, stamp_ns: int, pressure_pa: float) -> None:
        self._add("pressure", stamp_ns, (pressure_pa,))

    def add_rotors(self, stamp_ns: int, speeds: Sequence[float]) -> None:
        """Any number of rotors, in any unit in proportion to speed."""
        self._add("rotors", stamp_ns, speeds)

    def add_thrust(self, stamp_ns: int, thrust: float) -> None:
        """In any unit in proportion to thrust."""
        self._add("thrust", stamp_ns, (thrust,))

    def add_odometry(self, stamp_ns: int, position_m: Sequence[float], quaternion_xyzw: Sequence[float]) -> None:
        """The body's pose in another source's own frame, with z up."""
        self._add("odometry", stamp_ns, (*position_m, *quaternion_xyzw))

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
            self._ledger.counters["pose.out_of_range"] += 1
            return
        hint = Hint(tuple(position_m), tuple(position_sigma_m), yaw_rad, min(yaw_sigma_rad, 1.5), is_claim=True)
        self._watch.begin()
        self._recovery.take_pose(self._clock.now_ns or 0, hint)

    def reset(self) -> None:
        """Start again: from `initial.*` if the vehicle has not moved, else from where it now is."""
        self._watch.begin()
        self._recovery.reset(self._clock.now_ns or 0)

    def status(self) -> Status:
        tracker, ledger = self._tracker, self._ledger
        return Status(
            phase=tracker.phase,
            waiting_for=tracker.waiting_for,
            resets=self._recovery.resets,
            last_reset=self._recovery.last_reset,
            vibration_m_s2=tracker.stepper.vibration_m_s2 if tracker.stepper else 0.0,
            counters=dict(sorted(ledger.counters.items())),
            anchors={name: replace(anchor) for name, anchor in sorted(ledger.anchors.items())},
            unknown_anchors=tuple(sorted(ledger.unknown_anchors)),
            faults=self._watch.now(self._clock.now_ns),
            distrust=self._trust.reason,
        )

    def _add(self, name: str, stamp_ns: int, values: Sequence[float], source: str = "", tag: str | None = None) -> None:
        """A sample of any sensor but the IMU, by the sensor's name."""
        tracker, sensor = self._tracker, self._tracker.filter.sensors[name]
        if not sensor.enabled:
            return
        try:
            reading = sensor.read(int(stamp_ns) + sensor.offset_ns, values, source, tag)
            if tracker.add_reading(reading, self._clock.now_ns):
                self._ledger.counters[f"{name}.late"] += 1
        except Rejected as fate:
            self._ledger.note_dropped(name, str(fate), source)

    def _note_vehicle(self, armed: Hint | None, awaited: str = "") -> None:
        """While `armed`, a start believes that in place of `initial.*` and rest. While `awaited`, there is none."""
        self._recovery.armed, self._recovery.awaited = armed, awaited
        self._tracker.is_armed = armed is not None

    @property
    def _barometer(self) -> Barometer:
        return cast(Barometer, self._tracker.filter.sensors["pressure"])

    def _hurry(self, is_behind: bool) -> None:
        """Take longer steps, which cost less for each second of flight."""
        if self._tracker.stepper:
            self._tracker.stepper.is_hurried = is_behind

    def _estimate(self, stamp_ns: int, dt_s: float) -> Estimate | None:
        tracker, recovery = self._tracker, self._recovery
        if (stepper := tracker.stepper) is None:
            return None
        belief, row = tracker.timeline.belief, np.empty(output.ROW_SIZE)
        leap, variance_m2, yaw_variance = output.extrapolate(
            *belief.summary,
            stepper.sums,
            tracker.rate_variance,
            tracker.adrift.sigma_m,
            self._thesis,
            self._row,
            dt_s,
            row,
        )
        leap *= stamp_ns > tracker.started_ns
        if not (variance_m2 + yaw_variance < 1e12 and leap < _ABSURD_LEAP):
            recovery.restart(stamp_ns, Hint(), "the state was absurd or not finite")
            return None
        self._row = row
        if leap > _LEAP:
            recovery.jumps += 1
        trusted = self._trust.allows(stamp_ns, variance_m2, yaw_variance)
        return Estimate(stamp_ns, stepper.phases.phase, trusted, recovery.jumps, row, belief)
