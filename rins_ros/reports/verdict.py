"""Whether a replayed flight shows a set-up that is fit to fly on. The manual calls such a report clean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rins_ros.estimation.filter.phases import Phase
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.series import Span
from rins_ros.pose_parts import OWN_HEIGHT, VERTICAL, WORDS, fused_by

_LEAST_TRUSTED, _LEAST_INSIDE, _LEAST_MOTION_S = 0.9, 0.99, 10.0
# The estimate survives these, but the set-up is not what its parameters say.
_SET_UP = ("anchor.position", "start.pose", "range.frozen")


class Verdict(NamedTuple):
    fit: bool
    reasons: list[str]

    @property
    def headline(self) -> str:
        return "Fit to fly on" if self.fit else "Not fit to fly on"


def _overlap_s(first: Sequence[Span], second: Sequence[Span]) -> float:
    return sum(max(min(b, d) - max(a, c), 0.0) for a, b in first for c, d in second)


def _objections(result: Replay, moving_s: float, trusted_s: float, level_s: float) -> Iterator[str]:
    for fault in result.metrics["faults"]:
        if fault["blocks_trust"] or fault["code"] in _SET_UP:
            yield f"{fault['code']}, from {fault['first_s']:.0f} s: {fault['message']}."
    if moving_s < _LEAST_MOTION_S:
        yield f"The vehicle moved for less than {_LEAST_MOTION_S:.0f} s, and most mistakes show only in motion."
    elif trusted_s < _LEAST_TRUSTED * moving_s:
        yield f"The estimate was trusted for only {trusted_s / moving_s:.0%} of the motion."
        if level_s >= _LEAST_TRUSTED * moving_s:
            share = f"without the height it is {level_s / moving_s:.0%}"
            yield f"Only the height falls short, as {share}: {OWN_HEIGHT}, and set autopilot.own_height."
    if (inside := result.metrics.get("within_bounds", 1.0)) < _LEAST_INSIDE:
        yield f"The error was outside its bounds for {1.0 - inside:.1%} of the trusted time."
    if result.status.resets:
        yield f"The filter was reset {result.status.resets} time(s), last because {result.status.last_reset}."


def verdict_of(result: Replay) -> Verdict:
    spans = result.recording.spans
    moving = [span for phase in (Phase.FLIGHT, Phase.CARRIED) for span in spans["phase"].get(phase, ())]

    def trusted_for_s(parts: int) -> float:
        return _overlap_s(moving, result.recording.when(lambda standing: standing.allows(parts, False)))

    fused = fused_by(result.settings)
    moving_s, trusted_s = sum(b - a for a, b in moving), trusted_for_s(fused)
    if objections := list(_objections(result, moving_s, trusted_s, trusted_for_s(fused & ~VERTICAL))):
        return Verdict(False, objections)
    reasons = [
        f"No fault in the set-up showed, and {trusted_s / moving_s:.0%} of {moving_s:.0f} s in motion was trusted."
    ]
    if own := [words for part, words in WORDS.items() if not fused & part]:
        reasons.append(f"That leaves out the {' and '.join(own)}, for which the autopilot must use its own.")
    if "within_bounds" in result.metrics:
        reasons.append(
            f"The error stayed within its bounds for {result.metrics['within_bounds']:.1%} of the trusted time."
        )
    if sum(b - a for a, b in spans["phase"].get(Phase.CARRIED, ())) > 0.5 * moving_s:
        reasons.append("The vehicle was carried, so vibration and drag are untried: only watch the first flight.")
    return Verdict(True, reasons)
