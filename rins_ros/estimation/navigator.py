"""One flight: the filter, and all that judges it. After a break in time the next flight gets a new one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.filter.clock import Sample
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import ATT, FAR_M, VEL
from rins_ros.estimation.filter.stepper import GAP_S
from rins_ros.estimation.fusion import output
from rins_ros.estimation.fusion.belief import REVIEW_NS, Belief
from rins_ros.estimation.fusion.output import ROW_SIZE, extrapolate
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.integrity.counts import Counts
from rins_ros.estimation.integrity.innovations import Innovations
from rins_ros.estimation.integrity.monitors.monitor import Parts
from rins_ros.estimation.integrity.recovery import Recovery, Word
from rins_ros.estimation.integrity.trust import Trust
from rins_ros.estimation.integrity.watch import Watch
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.advice import Adviser, Sight
from rins_ros.estimation.sensors.room import volume_from
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.hints import Hint
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.pose_parts import ALL
from rins_ros.settings import Settings

_LEAP, _ABSURD_LEAP, _ABSURD_VARIANCE = 0.25, 1e3, 1e12  # in m or rad
_ALOFT = Phase.FLIGHT, Phase.LANDING


class Navigator:
    def __init__(
        self,
        settings: Settings,
        counts: Counts,
        word: Word,
        journal: Callable[[Tick], None] | None,
        last_seen: Hint | None = None,
    ) -> None:
        self._counts, self._word = counts, word
        self.tracker = Tracker(settings, self._note_fused, journal)
        self.innovations = Innovations(self.tracker.filter.radio.excluded)
        parts = Parts(settings, self.tracker, self.innovations, counts)
        self.trust, self.watch = Trust(parts), Watch(parts)
        self.recovery = Recovery(parts, self.trust, word, last_seen)
        self._thesis, self._previous = settings["filter.model"] == "thesis", np.zeros(output.VELOCITY)
        self._has_previous = False
        self._adviser, self._advice_due_ns, self._corners_m = Adviser(settings), -math.inf, volume_from(settings)
        self._has_floor = bool(self._corners_m[0, 2] != -FAR_M)

    def add_imu(self, stamp_ns: int, dt_s: float, sample: Sample) -> None:
        tracker, recovery = self.tracker, self.recovery
        tracker.starter.imu.append((stamp_ns, sample))
        if (stepper := tracker.stepper) is None:
            if stamp_ns >= recovery.due_ns:
                recovery.try_to_start(stamp_ns)
                self.watch.check(stamp_ns)
        elif dt_s > GAP_S:
            recovery.bridge(stamp_ns, dt_s, sample)
        elif (step_row := stepper.add(dt_s, sample)) is not None:
            tracker.timeline.step(stamp_ns, step_row)
        else:
            return
        if stamp_ns >= recovery.due_ns and tracker.stepper and not tracker.stepper.open_s:
            if not tracker.timeline.belief.summary.is_finite:
                return  # for `estimate` to find
            tracker.look_around(stamp_ns, self._word.armed is not None)
            self.watch.check(stamp_ns)
            self.trust.review(stamp_ns, self.watch.faults)
            recovery.supervise(stamp_ns)

    def estimate(self, stamp_ns: int, dt_s: float) -> Estimate | None:
        tracker, counts = self.tracker, self._counts
        if (stepper := tracker.stepper) is None:
            return None
        belief, row = tracker.timeline.belief, np.empty(ROW_SIZE)
        state, rotation, covariance = belief.summary
        leap, variances = extrapolate(
            state, rotation, covariance, stepper.sums, stepper.rate_variance, self._thesis, self._previous, dt_s, row
        )
        if not (self._has_previous and stamp_ns > tracker.started_ns):
            leap = 0.0
        self._has_previous = sum(variances) < _ABSURD_VARIANCE and leap < _ABSURD_LEAP
        if not self._has_previous:
            self.recovery.restart(stamp_ns, Hint(), "the state was absurd or not finite")
            return None
        if leap > _LEAP:
            counts.jumps += 1
        phase = stepper.phases.phase
        standing = self.trust.standing(stamp_ns, variances, phase in _ALOFT or self._word.armed is not None)
        if stamp_ns >= self._advice_due_ns:
            self._advice_due_ns = stamp_ns + REVIEW_NS
            self._adviser.review(stamp_ns, self._sight(row, belief) if phase is Phase.FLIGHT else None)
        return Estimate(
            stamp_ns, phase, standing.trusted == ALL, counts.jumps, row, belief, standing, self._adviser.sway
        )

    def _sight(self, row: Array, belief: Belief) -> Sight:
        corners_m, (_, rotation, covariance), ground_m = self._corners_m, belief.summary, self.tracker.ground_m
        if not self._has_floor:
            corners_m[0, 2] = ground_m if math.isfinite(ground_m) else -FAR_M
        return Sight(
            row[output.POSITION : output.QUATERNION],
            row[output.WORLD_VELOCITY : output.RATE],
            row[output.POSE_COVARIANCE : output.TWIST_COVARIANCE].reshape(6, 6),
            rotation.dot(covariance[VEL:ATT, VEL:ATT]).dot(rotation.T),
            self.trust.geometry,
            belief.believes("mag", belief.stamp_ns),
            corners_m,
        )

    def _note_fused(self, reading: Reading, outcome: list[float]) -> None:
        counter = "fused" if outcome[2] > 0.5 else "unused" if math.isnan(outcome[2]) else "rejected"
        self._counts.samples[f"{reading.sensor}.{counter}"] += 1
        if reading.source and math.isfinite(outcome[0]):
            self.innovations.note(reading, *outcome)
