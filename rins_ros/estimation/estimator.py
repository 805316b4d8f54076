"""The public face. It hands samples on, and holds no rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

from rins_ros.errors import SettingsError
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.filter.clock import Clock, Rejected, Sample, checked_sample
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.stepper import GAP_S, LONGEST_COAST_S
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.integrity.counts import Counts
from rins_ros.estimation.integrity.recovery import Word
from rins_ros.estimation.navigator import Navigator
from rins_ros.estimation.sensors.barometer import Barometer
from rins_ros.estimation.startup.hints import Hint
from rins_ros.settings import Settings

_OPENING = 200  # samples by which a recording is known when it loops
_ABSURD, _WIDEST_RAD = 1e7, 1.5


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
        self._settings, self._counts, self._word, self._journal = settings, Counts(), Word(), _journal
        self._clock = Clock(lambda: self._counts.note_dropped("imu", "wild_stamp"))
        self._navigator = Navigator(settings, self._counts, self._word, _journal)
        self._imu_offset_ns = round(settings["imu.time_offset"] * 1e9)
        self._opening: dict[int, Sample] = {}

    def add_imu(self, stamp_ns: int, gyro_rad_s: Sequence[float], accel_m_s2: Sequence[float]) -> Estimate | None:
        """Returns the estimate at this sample; None before the start, for a bad sample, or the first after a gap."""
        stamp_ns, since_s = int(stamp_ns) + self._imu_offset_ns, 0.0
        try:
            sample = checked_sample(gyro_rad_s, accel_m_s2)
            if len(self._opening) == _OPENING and (dt_s := self._clock.tick_usual(stamp_ns)):
                self._navigator.add_imu(stamp_ns, dt_s, sample)
                return self._navigator.estimate(stamp_ns, dt_s)
            due = self._clock.admit(stamp_ns, sample)
        except Rejected as reason:
            self._counts.note_dropped("imu", str(reason))
            return None
        for at_ns, sample in due:
            dt_s = self._clock.tick(at_ns)
            if not 0.0 <= dt_s <= GAP_S:
                self._on_break(at_ns, dt_s, sample)
            if len(self._opening) < _OPENING:
                self._opening[at_ns] = sample
            self._navigator.add_imu(at_ns, dt_s, sample)
            since_s += dt_s
        return self._navigator.estimate(stamp_ns, since_s) if due else None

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

    def add_flow(self, stamp_ns: int, rate_rad_s: Sequence[float], quality: float | None = None) -> None:
        """The turn rates about x and y that would explain the motion of the floor's image. Quality is from 0 to 1."""
        self._add("flow", stamp_ns, (*rate_rad_s, *([] if quality is None else [quality])))

    def set_pose(
        self,
        position_m: Sequence[float],
        yaw_rad: float,
        position_sigma_m: Sequence[float] = (0.1, 0.1, 0.1),
        yaw_sigma_rad: float = 0.1,
    ) -> None:
        """Start, or start again, from this pose."""
        values = (*position_m, yaw_rad, *position_sigma_m, yaw_sigma_rad)
        if not all(abs(value) < _ABSURD for value in values) or min(*position_sigma_m, yaw_sigma_rad) <= 0.0:
            self._counts.note_dropped("pose", "out_of_range")
            return
        hint = Hint(tuple(position_m), tuple(position_sigma_m), yaw_rad, min(yaw_sigma_rad, _WIDEST_RAD), is_given=True)
        self._navigator.watch.begin()
        self._navigator.recovery.take_pose(self._clock.now_ns or 0, hint)

    def reset(self) -> None:
        """Start again: from `initial.*` if the vehicle has not moved, else from where it now is."""
        self._navigator.watch.begin()
        self._navigator.recovery.reset(self._clock.now_ns or 0)

    def status(self) -> Status:
        navigator, tracker, counts = self._navigator, self._navigator.tracker, self._counts
        return Status(
            phase=tracker.phase,
            waiting_for=tracker.waiting_for,
            resets=counts.resets,
            last_reset=counts.last_reset,
            vibration_m_s2=tracker.stepper.vibration_m_s2 if tracker.stepper else 0.0,
            counters=dict(sorted(counts.samples.items())),
            anchors={name: replace(anchor) for name, anchor in sorted(navigator.innovations.anchors.items())},
            unknown_anchors=tuple(sorted(counts.unknown_anchors)),
            faults=navigator.watch.now(self._clock.now_ns),
            distrust=navigator.trust.reason(),
        )

    def _on_break(self, stamp_ns: int, dt_s: float, sample: Sample) -> None:
        """When time jumps back, or the IMU has been away from a vehicle at rest, a new flight begins."""
        old = self._navigator
        if dt_s < 0.0 or old.tracker.stepper:
            self._counts.note_dropped("imu", "time_jumped_back" if dt_s < 0.0 else "gap")
        if dt_s < 0.0 or (dt_s > LONGEST_COAST_S and old.tracker.phase is Phase.REST and not self._word.armed):
            is_loop = self._opening.get(stamp_ns) == sample
            last_seen = None if is_loop else old.recovery.last_seen()
            self._finish()
            self._counts.note_reset("time jumped back" if dt_s < 0.0 else f"the IMU was silent for {dt_s:.1f} s")
            self._navigator = Navigator(self._settings, self._counts, self._word, self._journal, last_seen)

    def _add(self, name: str, stamp_ns: int, values: Sequence[float], source: str = "", tag: str | None = None) -> None:
        """A sample of any sensor but the IMU, by the sensor's name."""
        tracker = self._navigator.tracker
        if not (sensor := tracker.filter.sensors[name]).enabled:
            return
        try:
            reading = sensor.read(int(stamp_ns) + sensor.offset_ns, values, source, tag)
            if not source:  # the radio notes its own
                sensor.note_raw(("", 0), reading.stamp_ns, values)
            if tracker.add_reading(reading, self._clock.now_ns):
                self._counts.samples[f"{name}.late"] += 1
        except Rejected as reason:
            self._counts.note_dropped(name, str(reason), source)

    def _finish(self) -> None:
        """Hand the last steps to the journal."""
        self._navigator.tracker.stop()

    def _note_vehicle(self, armed: Hint | None, awaited: str = "") -> None:
        """While `armed`, a start believes that in place of `initial.*` and rest. While `awaited`, there is none."""
        self._word.armed, self._word.awaited = armed, awaited

    @property
    def _barometer(self) -> Barometer:
        return cast(Barometer, self._navigator.tracker.filter.sensors["pressure"])

    def _hurry(self, is_behind: bool) -> None:
        """Take longer steps, which cost less for each second of flight."""
        if stepper := self._navigator.tracker.stepper:
            stepper.is_hurried = is_behind
