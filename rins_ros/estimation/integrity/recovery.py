"""When to start the filter, and when to start it again."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, POS, VEL
from rins_ros.estimation.fusion.belief import HEARD_NS, REVIEW_NS
from rins_ros.estimation.integrity.ledger import GROSS_M, Ledger
from rins_ros.estimation.integrity.trust import Trust
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.startup.starter import Hint, Lesson, lesson_of
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

_RETRY_NS = 250_000_000
_UNSURE_NS = 1_500_000_000  # a rest with the motors running must last this long to be one
_DOUBT_NS = 1_000_000_000  # no trust for this long after a reset
_LESSON_NS = 10_000_000_000
_LISTEN_NS, _ADRIFT_M, _LOST_RAD = 700_000_000, 0.7, 0.6
_CREEP_M, _CREPT_M = 0.15, 1.5  # of a range, and the climb that may be behind that
_RESUME_S = 0.5  # over a longer gap in the IMU, an autopilot's pose is better than a coast
_RELAPSE_NS, _STUCK_NS = 11_000_000_000, 8_000_000_000


class Recovery:
    def __init__(self, settings: Settings, tracker: Tracker, ledger: Ledger, trust: Trust) -> None:
        self._settings, self._tracker, self._ledger, self._trust = settings, tracker, ledger, trust
        self._hint = Hint.from_settings(settings)
        self.resets, self.jumps, self.last_reset = 0, 0, ""
        self.due_ns = self._reset_ns = self._unsure_until_ns = self._doubt_until_ns = self._strained_ns = 0
        self._sound: tuple[int, Lesson | None] = 0, None
        self._blind_ns: int | None = None  # when no range was last heard, with the position in doubt
        self._has_moved, self._idle_m_s2 = False, 0.0
        self._rest_ranges_m: dict[str, float] = {}
        self.armed: Hint | None = None  # while the vehicle is known to be armed: what is known of its pose
        self.awaited = ""  # what must be heard before a start

    def try_to_start(self, now_ns: int) -> None:
        if self.awaited:
            self._tracker.waiting_for = self.awaited
        elif self._tracker.starter.has_window(self._believed(self._hint)):
            self.due_ns = now_ns + _RETRY_NS
            self._start(self._hint)

    def supervise(self, now_ns: int) -> None:
        """A few times a second: is the filter still on track?"""
        ledger, phase = self._ledger, self._tracker.phase
        self.due_ns = now_ns + REVIEW_NS
        if now_ns < self._unsure_until_ns:
            if self._tracker.stepper and self._tracker.stepper.vibration_m_s2 > 2.0 * self._idle_m_s2:
                self._unsure_until_ns = 0  # the motors are spinning up, so that was the ground
                return
            moves = phase is not Phase.REST or ledger.is_lost(now_ns, patience=0.2)
            if moves and self._start(self._hint, flying=True):
                self.jumps += 1
            return
        self._has_moved |= phase is Phase.FLIGHT or phase is Phase.CARRIED
        if not self._trust.reason and now_ns - self._sound[0] > _LESSON_NS:
            # The belief before last, since a fault may have begun before it was noticed.
            lesson = lesson_of(self._tracker.timeline.belief)
            self._tracker.starter.lesson, self._sound = self._sound[1], (now_ns, lesson)
        if not self._settings["filter.recover"]:
            return
        if ledger.start_is_refuted:
            hint = Hint(trust_field=False)
            if self.armed and self._hint.course:  # ranges cannot refute an autopilot's attitude
                hint = self.armed._replace(position_m=None, is_claim=False, lesson=self._hint.lesson)
            self.restart(now_ns, hint, "the ranges disagreed with the start pose")
        elif self._ranges_return(now_ns):
            if self._tracker.timeline.belief.summary.covariance[ATT:GYRO_BIAS, ATT:GYRO_BIAS].trace() < _LOST_RAD**2:
                self._tracker.refix(now_ns)
            else:
                self._recover(now_ns, "the heading was lost while no ranges came")
        elif self._has_crept_off(now_ns) and self._tracker.stepper:
            self._tracker.stepper.phases.enter(Phase.FLIGHT)
            self._recover(now_ns, "the ranges showed a take-off too gentle for the IMU", _CREPT_M)
        elif self._is_stuck(now_ns):
            self._tracker.starter.delay_s = float(self._tracker.timeline.belief.block("range_delay")[0])
            self._recover(now_ns, "the ranges and the IMU kept disagreeing")
        elif ledger.is_lost(now_ns):
            if self._tracker.stepper and phase is Phase.REST and self.resets and now_ns - self._reset_ns < _RELAPSE_NS:
                self._tracker.stepper.phases.enter(Phase.FLIGHT)  # lost twice at rest: it is a very smooth flight
            if self._has_moved or ledger.worst_disagreement_m < GROSS_M:
                self._recover(now_ns, "the ranges disagreed with the estimate")
            else:  # on the ground, it is better to wait than to guess
                self.restart(now_ns, Hint(trust_field=False), "the ranges disagreed with the estimate at rest")

    def _has_crept_off(self, now_ns: int) -> bool:
        """Whether most ranges have changed during a rest with the motors running. One or two may be a passer-by."""
        stepper, heard = self._tracker.stepper, self._ledger.heard(now_ns)
        if not (stepper and self._tracker.phase is Phase.REST and stepper.has_motors):
            if self._tracker.phase is not Phase.TAKEOFF:
                self._rest_ranges_m.clear()
            return False
        changed = 0
        for name in heard:
            recent_m = sorted(m for _, m in islice(reversed(self._tracker.starter.ranges[name]), 9))
            if len(recent_m) == 9 and recent_m[6] - recent_m[2] < _CREEP_M:  # a blocked range is not so steady
                changed += abs(recent_m[4] - self._rest_ranges_m.setdefault(name, recent_m[4])) > _CREEP_M
        return changed > max(len(heard) // 2, 1)

    def _is_stuck(self, now_ns: int) -> bool:
        """A filter that went wrong learns so much noise that no range surprises it. Three anchors can start it anew."""
        if not self._ledger.is_strained:
            self._strained_ns = now_ns
        is_due = now_ns - max(self._strained_ns, self._reset_ns) > _STUCK_NS
        return is_due and self._rough_hint(now_ns, 0.0).position_m is None

    def _ranges_return(self, now_ns: int) -> bool:
        """Whether enough of them have gathered, after a silence in which the position went adrift."""
        if not self._ledger.heard(now_ns):
            is_adrift = self._tracker.timeline.belief.summary.covariance[POS:VEL, POS:VEL].trace() > _ADRIFT_M**2
            self._blind_ns = now_ns if is_adrift and self._ledger.start_is_confirmed else None
        elif self._blind_ns is not None and now_ns - self._blind_ns > _LISTEN_NS:
            self._blind_ns = None
            return self._rough_hint(now_ns, 0.0).position_m is None
        return False

    def take_pose(self, now_ns: int, hint: Hint) -> None:
        if self._tracker.stepper is None:
            self._hint = hint
        else:
            self.restart(now_ns, hint, "a pose was given")

    def reset(self, now_ns: int) -> None:
        if self._tracker.stepper is None:
            self._hint = Hint.from_settings(self._settings)
        elif self._has_moved:
            self._recover(now_ns, "a reset was asked for")
        else:
            self.restart(now_ns, Hint.from_settings(self._settings), "a reset was asked for")

    def rewind(self, now_ns: int) -> None:
        """Time jumped back, as when a bag loops: this is a new flight."""
        self._has_moved, self._sound, self._blind_ns = False, (0, None), None
        self._tracker.forget_samples()
        self.restart(now_ns, Hint.from_settings(self._settings), "time jumped back")

    def bridge(self, now_ns: int, gap_s: float, sample: Sequence[float]) -> None:
        """Over a gap before `sample`. A long one loses the attitude too, so fresh samples must gather."""
        tracker = self._tracker
        if (self.armed and gap_s > _RESUME_S) or not tracker.bridge(now_ns, gap_s, sample):
            tracker.starter.imu.clear()
            hint = self._rough_hint(now_ns, min(gap_s, 3.0))._replace(is_blind=True)  # few anchors need the old pose
            if self.armed:
                hint = hint._replace(lesson=lesson_of(tracker.timeline.belief, for_now=True))
            self.restart(now_ns, hint, f"the IMU was silent for {gap_s:.1f} s")

    def restart(self, now_ns: int, hint: Hint, cause: str) -> None:
        """Drop the state, and start from `hint` as soon as that can be done."""
        flying = self._tracker.phase in (Phase.FLIGHT, Phase.CARRIED)
        self._count_reset(now_ns, cause)
        self._tracker.stop()
        self._hint, self.due_ns = hint, 0
        self._start(hint, flying)

    def _believed(self, hint: Hint) -> Hint:
        """An armed vehicle's word replaces the take-off pose, and one from before a gap."""
        if self.armed and hint.is_blind and self.armed.position_m is not None:
            return self.armed._replace(lesson=hint.lesson)
        return self.armed if self.armed and hint.is_take_off else hint

    def _start(self, hint: Hint, flying: bool = False) -> bool:
        hint = self._believed(hint)
        if not (start := self._tracker.start(hint, flying or self.armed is not None)):
            return False
        self._hint, self.due_ns = hint, self._tracker.started_ns
        self._unsure_until_ns = self.due_ns + _UNSURE_NS * (start.resting and start.shaking)
        self._idle_m_s2 = self._tracker.stepper.vibration_m_s2 if self._tracker.stepper else 0.0
        self._trust.withdraw("the filter has only just started", 0 if hint.course else self._doubt_until_ns)
        self._blind_ns = None
        self._ledger.forgive(self.due_ns)
        return True

    def _count_reset(self, now_ns: int, cause: str) -> None:
        self.resets, self.jumps, self.last_reset, self._reset_ns = self.resets + 1, self.jumps + 1, cause, now_ns
        self._doubt_until_ns = now_ns + _DOUBT_NS
        self._trust.withdraw(f"the filter was reset, because {cause}", self._doubt_until_ns)

    def _rough_hint(self, now_ns: int, sigma_m: float) -> Hint:
        """No hint where the ranges can do without; else the last pose, loosely."""
        anchors, lone = self._settings.anchors, self._settings["filter.hypotheses"] == 1
        heard = (name for name, ranges in self._tracker.starter.ranges.items() if ranges[-1][0] > now_ns - HEARD_NS)
        if not lone and geometry_of(tuple(anchors[name] for name in sorted(heard))).rank >= 3:
            return Hint(trust_field=False)
        state, rotation, covariance = self._tracker.timeline.belief.summary
        sigmas = np.sqrt(covariance.diagonal()[POS:VEL] + sigma_m**2).tolist()
        return Hint(state[POS:VEL].tolist(), sigmas, yaw_of(mat(rotation)) if lone else None, 1.0, is_loose=True)

    def _recover(self, now_ns: int, cause: str, least_m: float = 0.5) -> None:
        """Find the pose anew from the ranges where they fix it; else keep it, with less certainty."""
        self._count_reset(now_ns, cause)
        tracker, distance_m = self._tracker, min(max(2.0 * self._ledger.worst_disagreement_m, least_m), 10.0)
        hint = self._rough_hint(now_ns, distance_m)
        if hint.position_m is None and self._start(hint, tracker.phase in (Phase.FLIGHT, Phase.CARRIED)):
            return
        belief = tracker.timeline.belief
        sigmas = {POS: distance_m, VEL: 0.5, ATT: 0.1, GYRO_BIAS: 0.02, ACCEL_BIAS: 0.1}
        tracker.timeline.begin(tracker.filter.with_bank(belief, hypotheses.widened(belief.bank, sigmas)))
        self._ledger.forgive(belief.stamp_ns)
        assert tracker.last_start
        tracker.last_start, tracker.way_m = tracker.last_start._replace(hint=hint), 0.0
