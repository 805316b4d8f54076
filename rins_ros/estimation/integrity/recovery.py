"""When to start the filter, and when to start it again."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.clock import Sample
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GYRO_BIAS, POS, VEL
from rins_ros.estimation.filter.stepper import LONGEST_COAST_S
from rins_ros.estimation.fusion.belief import HEARD_NS, REVIEW_NS
from rins_ros.estimation.integrity.monitors.monitor import Parts
from rins_ros.estimation.integrity.trust import Trust
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.startup.hints import Hint, Learned
from rins_ros.pose_parts import HEADING, HORIZONTAL

_RETRY_NS = 250_000_000
_UNSURE_NS = 1_500_000_000  # a rest with the motors running must last this long to be one
_SPIN_UP, _EARLY_MISFIT = 2.0, 0.4  # what ends that: vibration that grows so much, or ranges that begin to disagree
_DOUBT_NS = 1_000_000_000  # no trust for this long after a reset
_LEARNED_NS = 10_000_000_000  # longer than a fault goes unnoticed
_RELAPSE_NS = 15_000_000_000
_GROSS_M = 0.9  # more than NLOS usually adds
_RESUME_S = 0.5  # over a longer gap in the IMU, an autopilot's pose is better than a coast
_UNSEEN_M_S, _MOST_UNSEEN_M = 1.0, 3.0  # how far a vehicle may stray in a gap
# What a filter that is lost adds to its sigmas. For the position, that is twice the ranges' misfit within these.
_LEAST_LOST_M, _MOST_LOST_M, _LOST_SIGMAS = 0.5, 10.0, {VEL: 0.5, ATT: 0.1, GYRO_BIAS: 0.02, ACCEL_BIAS: 0.1}


@dataclass
class Word:
    """The autopilot's."""

    armed: Hint | None = None  # while the vehicle is known to be armed: what is known of its pose
    awaited: str = ""  # what must be heard before a start


class Recovery:
    def __init__(self, parts: Parts, trust: Trust, word: Word, last_seen: Hint | None) -> None:
        self._settings, self._tracker, self._innovations, self._counts = parts
        self._trust, self._word = trust, word
        self._hint = Hint.from_settings(self._settings)._replace(last_seen=last_seen)
        self.due_ns = self._unsure_until_ns = self._doubt_until_ns = self._reset_ns = self._sound_ns = -(2**62)
        self._sound: Learned | None = None
        self._has_moved, self._idle_m_s2 = False, 0.0

    def try_to_start(self, now_ns: int) -> None:
        if self._word.awaited:
            self._tracker.waiting_for = self._word.awaited
        elif self._tracker.starter.has_window(self._believed(self._hint)):
            self.due_ns = now_ns + _RETRY_NS
            self._start(self._hint)

    def supervise(self, now_ns: int) -> None:
        """A few times a second: is the filter still on track?"""
        findings, tracker = self._innovations.findings, self._tracker
        self.due_ns = now_ns + REVIEW_NS
        if now_ns < self._unsure_until_ns:
            self._check_rest(now_ns)
            return
        self._has_moved |= tracker.is_moving
        if now_ns - self._sound_ns > _LEARNED_NS and not self._trust.reason(HORIZONTAL | HEADING):
            tracker.starter.learned, self._sound = self._sound, Learned.of(tracker.timeline.belief)
            self._sound_ns = now_ns
        if not self._settings["filter.recover"]:
            return
        if findings.start_is_refuted:
            hint = Hint(yaw_rad=self._hint.yaw_rad, yaw_sigma_rad=math.inf, trust_field=False)  # still the likeliest
            if findings.may_be_uneven:
                hint = hint._replace(learned=Learned({}, {"links_are_doubted": [1.0]}))
            if (armed := self._word.armed) and self._hint.course:  # ranges cannot refute an autopilot's attitude
                hint = armed._replace(position_m=None, is_given=False, learned=self._hint.learned)
            self.restart(now_ns, hint, "the ranges disagreed with the start pose")
        elif findings.is_lost:
            self._on_lost(now_ns)

    def _check_rest(self, now_ns: int) -> None:
        """A start that took a smooth flight for rest is made again."""
        stepper = self._tracker.stepper
        if stepper and stepper.vibration_m_s2 > _SPIN_UP * self._idle_m_s2:  # the motors are spinning up on the ground
            self._unsure_until_ns = now_ns
        elif self._tracker.phase is not Phase.REST or self._innovations.misfit(now_ns) > _EARLY_MISFIT:
            self._counts.jumps += self._start(self._hint, flying=True)

    def _on_lost(self, now_ns: int) -> None:
        tracker, is_far = self._tracker, self._innovations.misfit(now_ns) > 1.0
        is_relapse = now_ns - self._reset_ns < _RELAPSE_NS
        if tracker.stepper and tracker.phase is Phase.REST and is_relapse:
            tracker.stepper.phases.enter(Phase.FLIGHT)  # lost twice at rest: it is a very smooth flight
        if is_far and not self._has_moved and self._innovations.disagreement_m > _GROSS_M:
            # On the ground, it is better to wait than to guess.
            self.restart(now_ns, Hint(trust_field=False), "the ranges disagreed with the estimate at rest")
        elif is_far or self._can_fix(now_ns):
            # After a relapse, it must hold out for longer than it did the last time.
            doubt_ns = _DOUBT_NS + is_relapse * (now_ns - self._reset_ns)
            self._relocalise(now_ns, "the ranges disagreed with the estimate", doubt_ns)

    def take_pose(self, now_ns: int, hint: Hint) -> None:
        if self._tracker.stepper is None:
            self._hint = hint
        else:
            self.restart(now_ns, hint, "a pose was given")

    def reset(self, now_ns: int) -> None:
        if self._tracker.stepper and self._has_moved:
            self._relocalise(now_ns, "a reset was asked for")
        elif self._tracker.stepper:
            self.restart(now_ns, Hint.from_settings(self._settings), "a reset was asked for")
        else:
            self._hint = Hint.from_settings(self._settings)

    def last_seen(self) -> Hint | None:
        """Where the vehicle was before a break, unless `initial.*` still holds."""
        if self._tracker.stepper is None or not (self._has_moved or not self._hint.is_take_off):
            return self._hint.last_seen
        belief = self._tracker.timeline.belief
        if self._tracker.phase is Phase.REST:
            return Hint.of(belief, self._settings["initial.position_sigma"])
        return Hint.of(belief, _UNSEEN_M_S)._replace(yaw_sigma_rad=math.inf, is_loose=True)

    def bridge(self, now_ns: int, gap_s: float, sample: Sample) -> None:
        """Over a gap in flight before `sample`. A long one loses the attitude too, so fresh samples must gather."""
        tracker, armed = self._tracker, self._word.armed
        if gap_s <= (_RESUME_S if armed else LONGEST_COAST_S):
            tracker.coast(now_ns, gap_s, sample)
            return
        tracker.starter.imu.clear()
        hint = self._rough_hint(now_ns, min(_UNSEEN_M_S * gap_s, _MOST_UNSEEN_M))._replace(is_blind=True)
        if armed:
            hint = hint._replace(learned=Learned.of(tracker.timeline.belief, for_now=True))
        self.restart(now_ns, hint, f"the IMU was silent for {gap_s:.1f} s")

    def restart(self, now_ns: int, hint: Hint, cause: str) -> None:
        """Drop the state, and start from `hint` as soon as that can be done."""
        flying = self._tracker.is_moving
        self._count_reset(now_ns, cause)
        self._tracker.stop()
        self._hint, self.due_ns = hint, now_ns
        self._start(hint, flying)

    def _believed(self, hint: Hint) -> Hint:
        """An armed vehicle's word replaces the take-off pose, and one from before a gap."""
        armed = self._word.armed
        if armed and hint.is_blind and armed.position_m is not None:
            return armed._replace(learned=hint.learned)
        return armed if armed and hint.is_take_off else hint

    def _start(self, hint: Hint, flying: bool = False) -> bool:
        hint, tracker = self._believed(hint), self._tracker
        if not (start := tracker.start(hint, flying or self._word.armed is not None)):
            return False
        self._hint, self.due_ns = hint, tracker.started_ns
        self._unsure_until_ns = self.due_ns + _UNSURE_NS * start.may_hover
        self._idle_m_s2 = tracker.stepper.vibration_m_s2 if tracker.stepper else 0.0
        self._trust.withdraw("the filter has only just started", self.due_ns if hint.course else self._doubt_until_ns)
        self._innovations.begin(self.due_ns)
        return True

    def _count_reset(self, now_ns: int, cause: str, doubt_ns: int = _DOUBT_NS) -> None:
        self._counts.note_reset(cause)
        self._reset_ns, self._doubt_until_ns = now_ns, now_ns + doubt_ns
        self._trust.withdraw(f"the filter was reset, because {cause}", self._doubt_until_ns)

    def _can_fix(self, now_ns: int) -> bool:
        """Whether the ranges alone give the position."""
        ranges, anchors = self._tracker.starter.ranges, self._settings.anchors
        heard = tuple(anchors[name] for name in sorted(ranges) if ranges[name][-1][0] > now_ns - HEARD_NS)
        return self._settings["filter.hypotheses"] > 1 and geometry_of(heard).rank >= 3

    def _rough_hint(self, now_ns: int, moved_m: float) -> Hint:
        """No hint where the ranges can do without; else the last position, loosely."""
        if self._can_fix(now_ns):
            yaw_rad = Hint.of(self._tracker.timeline.belief).yaw_rad
            return Hint(yaw_rad=yaw_rad, yaw_sigma_rad=math.inf, trust_field=False)
        hint = Hint.of(self._tracker.timeline.belief, moved_m)._replace(yaw_sigma_rad=1.0, is_loose=True)
        return hint if self._settings["filter.hypotheses"] == 1 else hint._replace(yaw_rad=None)

    def _relocalise(self, now_ns: int, cause: str, doubt_ns: int = _DOUBT_NS) -> None:
        """Find the pose anew from the ranges where they fix it; else keep it, with less certainty."""
        self._count_reset(now_ns, cause, doubt_ns)
        tracker, lost_m = self._tracker, min(max(2.0 * self._innovations.disagreement_m, _LEAST_LOST_M), _MOST_LOST_M)
        hint = self._rough_hint(now_ns, lost_m)
        if hint.position_m is None and self._start(hint, tracker.is_moving):
            return
        belief = tracker.timeline.belief
        tracker.go_on_with(hypotheses.widened(belief.bank, {POS: lost_m, **_LOST_SIGMAS}), hint)
        self._innovations.begin(belief.stamp_ns)
