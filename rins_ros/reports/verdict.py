"""Whether a replayed flight shows a set-up that is fit to fly on. The manual calls such a report clean.

It goes by what an autopilot would have done: it arms on a trusted pose, flies on through a wide one, and is on its own
without one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.series import Span
from rins_ros.pose_parts import HEADING, OWN_HEIGHT, VERTICAL, WORDS, fused_by

_LEAST_INSIDE, _LEAST_MOTION_S = 0.99, 10.0
_BLIND_S = 0.4  # without a pose, after which PX4 ends its fusion
_FAILSAFE_S = 5.0  # PX4's; ArduCopter's comes at 8 s
_WIDE_S, _WIDE_SHARE = 3.0, 0.25  # on end, and of the motion: it holds its place no better than such a pose is known
# The estimate survives these, but the set-up is not what its parameters say.
_SET_UP = ("anchor.position", "start.pose", "range.frozen")
_WIDE = ("the position is too uncertain", "the heading is unknown")
_CHECK = "check the anchors' places, the IMU's axes and the clocks"
_RESETS = {"time jumped": "replay one flight at a time", "IMU was silent": "check the IMU's link"}


class Verdict(NamedTuple):
    fit: bool
    reasons: list[str]

    @property
    def headline(self) -> str:
        return "Fit to fly on" if self.fit else "Not fit to fly on"


def _common(first: Sequence[Span], second: Sequence[Span]) -> list[Span]:
    return [[max(a, c), min(b, d)] for a, b in first for c, d in second if min(b, d) > max(a, c)]


def _between(spans: Sequence[Span]) -> list[Span]:
    edges = [-np.inf, *(t_s for span in spans for t_s in span), np.inf]
    return [[a, b] for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _seconds(spans: Sequence[Span]) -> float:
    return sum(b - a for a, b in spans)


def _longest(spans: Sequence[Span]) -> Span:
    return max(spans, key=lambda span: span[1] - span[0], default=[0.0, 0.0])


class _Judge:
    def __init__(self, result: Replay) -> None:
        self._result, self._fused, recording = result, fused_by(result.settings), result.recording
        phases = recording.spans["phase"]
        still = sorted(span for phase in (Phase.REST, Phase.TAKEOFF, Phase.LANDING) for span in phases.get(phase, ()))
        edges_s = [t_s for runs in phases.values() for span in runs for t_s in span]
        gaps = _common(_between(still), [[min(edges_s), max(edges_s)]])
        self.moving = [span for span in gaps if span[1] - span[0] > _BLIND_S]  # and not the step from phase to phase
        rests_s = [end_s for _, end_s in phases.get(Phase.REST, ()) if self.moving and end_s <= self.moving[0][0]]
        self._left_s = max(rests_s, default=min(edges_s))
        trusted = recording.when(lambda standing: standing.allows(self._fused, False))
        fed = recording.when(lambda standing: standing.allows(self._fused, True))
        # Before the first trust it would not have armed.
        self.armed_s = trusted[0][0] if trusted else np.inf
        self.flown = _common(self.moving, [[self.armed_s, np.inf]])
        self._blind, self.wide = _common(self.flown, _between(fed)), _common(self.flown, _between(trusted))
        if result.is_walk:  # a wide pose is fed only in flight, which is what the walk stands for
            self._blind = [span for span in self._blind if not self._doubt(span)[1].startswith(_WIDE)]

    def _doubt(self, span: Span) -> tuple[int, str]:
        """The parts that lack trust in the middle of a stretch, and why."""
        doubts = self._result.doubts
        _, trusted, reason = ([doubt for doubt in doubts if doubt[0] <= 0.5 * (span[0] + span[1])] or doubts[:1])[-1]
        return self._fused & ~trusted, reason

    def why(self, span: Span) -> str:
        """The reason for the distrust, and its cure."""
        (lacking, reason), counters = self._doubt(span), self._result.status.counters
        height = "mend the rangefinder's readings" if counters.get("height.fused") else "add a rangefinder"
        if lacking == VERTICAL:
            return f"only the height falls short; {height}, or {OWN_HEIGHT}, and set autopilot.own_height"
        if ";" in reason:  # it has its cure
            return reason
        if "uncertain" not in reason:
            return (
                f"{reason}; {_CHECK if 'ranges' in reason else 'start the node with the vehicle at rest on its mark'}"
            )
        if len(self._result.settings.anchors) > 2:
            return f"{reason}; spread the anchors around the path, and keep clear of their plane"
        aids = {"height": "a rangefinder", "flow": "optical flow"}
        lacked = next((words for name, words in aids.items() if not counters.get(f"{name}.fused")), "an anchor")
        return f"{reason}; add {lacked}, or follow the advised sway"

    def faults(self) -> Iterator[str]:
        for fault in self._result.metrics["faults"]:
            if (fault["blocks_trust"] or fault["code"] in _SET_UP) and not self._result.is_harmless(fault):
                yield f"{fault['code']}, from {fault['first_s']:.0f} s: {fault['message']}."

    def flight(self) -> Iterator[str]:
        moving_s, flown_s = _seconds(self.moving), _seconds(self.flown)
        if moving_s < _LEAST_MOTION_S:
            yield (
                f"The vehicle moved for less than {_LEAST_MOTION_S:.0f} s, and most mistakes show only in motion; "
                "record a minute, with turns and changes of height."
            )
        elif flown_s < max(_LEAST_MOTION_S, 0.5 * moving_s):
            when = f"only after {self.armed_s:.0f} s" if flown_s else "at no time"
            why = self.why([self.moving[0][0], min(self.armed_s, self.moving[-1][1])])
            yield f"The autopilot could have armed {when}, as {why}."
        (start_s, end_s), (wide_s, until_s) = blind, wide = _longest(self._blind), _longest(self.wide)
        if end_s - start_s > _BLIND_S:
            done = "gone into its failsafe" if end_s - start_s > _FAILSAFE_S else "drifted"
            without = f"had no pose for {end_s - start_s:.1f} s from {start_s:.0f} s"
            yield f"The autopilot would have {without}, and {done}: {self.why(blind)}."
        elif until_s - wide_s > _WIDE_S or _seconds(self.wide) > _WIDE_SHARE * flown_s:
            how_long = f"{_seconds(self.wide):.0f} s, with {until_s - wide_s:.0f} s on end from {wide_s:.0f} s"
            yield f"The autopilot would have followed an uncertain pose for {how_long}: {self.why(wide)}."

    def breaks(self) -> Iterator[str]:
        result = self._result
        t_s = (result.flight.streams["imu"].stamps_ns - result.start_ns) * 1e-9
        gaps = [t_s[i : i + 2].tolist() for i in np.flatnonzero(np.diff(t_s) > _BLIND_S)]
        start_s, end_s = _longest(_common(gaps, self.flown))
        if end_s - start_s > _BLIND_S:
            yield (
                f"The autopilot would have had no pose for {end_s - start_s:.1f} s from {start_s:.0f} s, as the IMU's "
                "samples are missing; check its link, and the load on the computer."
            )
        if result.status.resets:
            cause = result.status.last_reset
            cure = next((cure for words, cure in _RESETS.items() if words in cause), _CHECK)
            yield f"The filter was reset {result.status.resets} time(s), last because {cause}; {cure}."
        if (inside := result.metrics.get("within_bounds", 1.0)) < _LEAST_INSIDE:
            cure = "the truth seems to be in another frame, so add --align" if result.truth_elsewhere else _CHECK
            yield f"The error was outside its bounds for {1.0 - inside:.1%} of the trusted time; {cure}."

    def praise(self) -> Iterator[str]:
        metrics, flown_s = self._result.metrics, _seconds(self.flown)
        yield f"No fault in the set-up showed, and an autopilot would have had a pose for all {flown_s:.0f} s."
        if own := [words for part, words in WORDS.items() if not self._fused & part]:
            yield f"That leaves out the {' and '.join(own)}, for which the autopilot must use its own."
        if (waited_s := self.armed_s - self._left_s) > _BLIND_S:
            why = self.why([self._left_s, self.armed_s])
            carry = ". To arm, first carry it to and fro" * bool(self._fused & HEADING and "heading" in why)
            yield f"It would have armed only after {waited_s:.0f} s of motion, as {why}{carry}."
        if (wide_s := _seconds(self.wide)) > _BLIND_S:
            yield f"For {wide_s:.1f} s that pose was uncertain, and fed all the same: {self.why(_longest(self.wide))}."
        if "within_bounds" in metrics:
            yield f"The error stayed within its bounds for {metrics['within_bounds']:.1%} of the trusted time."
        if self._result.is_walk:
            yield "If it was carried, as it seems, vibration and drag are untried: only watch the first flight."


def verdict_of(result: Replay) -> Verdict:
    judge = _Judge(result)
    # A fault is the cause of what the autopilot would have done, and has the cure.
    objections = [*(list(judge.faults()) or judge.flight()), *judge.breaks()]
    return Verdict(not objections, objections or list(judge.praise()))
