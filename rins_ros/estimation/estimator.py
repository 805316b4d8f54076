"""The public face. It hands samples on, and holds no rules."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace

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
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.starter import Hint
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

_LEAP = 0.25  # m or rad


class Estimator:
    """Feed it samples as they arrive, with stamps in nanoseconds on one clock.

    A bad sample is counted in `status()` and dropped. Names with an underscore are for this package.
    """

    def __init__(self, settings: Settings, *, _journal: Callable[[Tick], None] | None = None) -> None:
        if not settings.anchors:
            raise SettingsError("no anchors are configured: set anchors.<id> to [x, y, z]")
        warm_up()
        self._settings, self._clock, self._ledger = settings, Clock(), Ledger()
        self._tracker = Tracker(settings, self._ledger.note_fused, _journal)
        self._trust = Trust(settings, self._ledger)
        self._recovery = Recovery(settings, self._tracker, self._ledger, self._trust)
        self._watch = Watch(settings, self._tracker, self._ledger)
        self._recent: dict[tuple[str, str], deque[Reading]] = defaultdict(lambda: deque(maxlen=16))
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
            self._recent.clear()
            recovery.rewind(stamp_ns)
        tracker.starter.imu.append((stamp_ns, sample))

        if tracker.stepper is None:
            if stamp_ns >= recovery.due_ns:
                recovery.try_to_start(stamp_ns)
                self._watch.check(stamp_ns)
        elif dt_s > GAP_S:
            self._ledger.counters["imu.gap"] += 1
            if not tracker.bridge(stamp_ns, dt_s, sample):
                recovery.after_silence(stamp_ns, dt_s)
        elif tracker.add(stamp_ns, dt_s, sample) and stamp_ns >= recovery.due_ns:
            self._watch.check(stamp_ns)
            recovery.supervise(stamp_ns)
        return self._estimate(stamp_ns, dt_s)

    def add_range(self, stamp_ns: int, anchor_id: str, range_m: float) -> None:
        self._add("range", stamp_ns, (range_m,), anchor_id)

    def add_mag(self, stamp_ns: int, field: Sequence[float]) -> None:
        """The magnetic field in the sensor's frame, in any unit."""
        self._add("mag", stamp_ns, field)

    def add_height(self, stamp_ns: int, height_m: float) -> None:
        """The distance to the floor along the body's −z."""
        self._add("height", stamp_ns, (height_m,))

    def add_pressure(self, stamp_ns: int, pressure_pa: float) -> None:
        self._add("pressure", stamp_ns, (pressure_pa,))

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
        hint = Hint(tuple(position_m), tuple(position_sigma_m), yaw_rad, min(yaw_sigma_rad, 1.5))
        self._recovery.take_pose(self._clock.now_ns or 0, hint)

    def reset(self) -> None:
        """Start again: from `initial.*` if the vehicle has not moved, else from where it now is."""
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
            faults=self._watch.faults,
        )

    def _add(self, name: str, stamp_ns: int, values: Sequence[float], source: str = "") -> None:
        """A sample of any sensor but the IMU, by the sensor's name."""
        tracker, sensor = self._tracker, self._tracker.filter.sensors[name]
        if not sensor.enabled:
            return
        try:
            reading = sensor.read(int(stamp_ns) + sensor.offset_ns, values, source)
            recent = self._recent[name, source]
            if reading in recent:
                raise Rejected("duplicate")
            recent.append(reading)
            if tracker.timeline.add(reading):
                self._ledger.counters[f"{name}.late"] += 1
            tracker.starter.note(reading)
        except Rejected as fate:
            self._ledger.note_dropped(name, str(fate), source)

    def _estimate(self, stamp_ns: int, dt_s: float) -> Estimate | None:
        tracker, recovery = self._tracker, self._recovery
        if (stepper := tracker.stepper) is None:
            return None
        belief, row = tracker.timeline.belief, np.empty(output.ROW_SIZE)
        leap, variance_m2, yaw_variance = output.extrapolate(
            *belief.summary, stepper.sums, tracker.rate_variance, self._thesis, self._row, dt_s, row
        )
        if not leap + variance_m2 + yaw_variance < 1e12:
            recovery.restart(stamp_ns, Hint(), "the state was not finite")
            return None
        self._row = row
        if leap > _LEAP and stamp_ns > tracker.started_ns:
            recovery.jumps += 1
        trusted = self._trust.allows(variance_m2, yaw_variance)
        return Estimate(stamp_ns, stepper.phases.phase, trusted, recovery.jumps, row, belief)
