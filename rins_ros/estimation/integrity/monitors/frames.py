"""A survey that is mirrored, or has two ids swapped. Copies of the filter try each against the motion."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.filter.state import ATT, GYRO_BIAS, POS, VEL, Bank
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.fusion.timeline import Tick
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.estimation.integrity.monitors.monitor import OFTEN_NS, SECOND_NS, Monitor
from rins_ros.estimation.maths.rotations import exp, yaw_of
from rins_ros.estimation.maths.vectors import UP, Array, mat, norm, vec
from rins_ros.estimation.observability.constraints import FREE
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.startup.starter import Hint, Waiting
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

_BEGINS_M, _AGAIN_M, _ONE_HEIGHT_M = 0.3, 1.5, 0.7
_KEPT_NS, _LONGEST_NS = 3 * SECOND_NS, 25 * SECOND_NS
_MOST_STEPS = 40  # at one check, so that no sample waits long
# Leads in log likelihood: to withhold trust, to drop a story, and to name it if the user's is strained.
_DOUBTS, _DROPS, _NAMES = 3.0, 10.0, 12.0
_LUCK_PER_S = 0.3  # what a story gains more slowly than this is no evidence
_MOST_RETRIALS, _PROOF_M = 3, 20.0  # a wrong frame cannot fit so long a way
_AS_GIVEN = (1.0, 1.0, 1.0)
_Z_ALONE = "left-handed with z down: change the sign of z"
_MIRRORS = {
    "left-handed, or has z down: change the sign of y, and of z if it points down,": (1.0, -1.0, 1.0),
    "upside down, with z down as in NED: change the signs of y and z": (1.0, -1.0, -1.0),
    _Z_ALONE: (1.0, 1.0, -1.0),
}


@dataclass
class _Story:
    """One account of the set-up. The first is the user's."""

    anchors: Mapping[str, Sequence[float]]
    bank: Bank
    mirror: str = ""
    swapped: tuple[str, ...] = ()

    @property
    def evidence(self) -> float:
        return float(self.bank.log_weights.max())


class Frames(Monitor):
    """They are tried at the first motion, and again when the estimate is in trouble."""

    order, period_ns = 35, OFTEN_NS

    def __init__(self, settings: Settings, tracker: Tracker, ledger: Ledger) -> None:
        super().__init__(settings, tracker, ledger)
        self._is_able = geometry_of(tuple(self.anchors.values())).rank >= 3 and settings["filter.hypotheses"] > 1
        self._is_cleared, self._retrials = False, 0
        self._ticks: deque[Tick] = deque()
        self._stories: list[_Story] = []
        self._seen_ns = self._began_ns = 0
        self._needs_m, self._origin_m, self._way_m = _BEGINS_M, np.full(3, np.nan), 0.0
        self._margin = 0.0
        self._fault: Fault | None = None
        self._packed = None

    def check(self, now_ns: int) -> Iterator[Fault]:
        if self._is_able and self.tracker.stepper and not self._fault:
            if self._stories or not self._is_cleared:
                self._ticks.extend(self.tracker.timeline.since(self._seen_ns))
                self._seen_ns = self._ticks[-1].stamp_ns if self._ticks else self._seen_ns
            if self.tracker.way_m > _PROOF_M and not self._retrials:
                self._retrials = 0 if self.ledger.is_strained else _MOST_RETRIALS
            if self._stories:
                self._follow()
                self._judge(now_ns)
            elif self.ledger.is_strained and self._retrials < _MOST_RETRIALS and self.tracker.phase is not Phase.REST:
                self._retry(now_ns)
            elif not self._is_cleared:
                self._wait(now_ns)
        if self._fault:
            yield self._fault

    def _wait(self, now_ns: int) -> None:
        while self._ticks and self._ticks[0].stamp_ns < now_ns - _KEPT_NS:
            self._ticks.popleft()
        position_m = self.tracker.timeline.belief.summary.state[POS:VEL]
        if self.tracker.phase is Phase.REST or np.isnan(self._origin_m[0]):
            self._origin_m = position_m
        elif self._ticks and math.dist(position_m, self._origin_m) > self._needs_m:
            belief, start = self._ticks.popleft().belief, self.tracker.last_start
            is_loose = bool(start and start.hint.is_loose)
            if is_loose and np.ptp(belief.bank.states[:, POS + 2]) > _ONE_HEIGHT_M:
                return  # the leader may be on the wrong side of the anchors' plane, which a mirror would mend
            is_known = not is_loose and belief.summary.covariance[ATT:GYRO_BIAS, ATT:GYRO_BIAS].trace() < 0.5**2
            self._begin(now_ns, hypotheses.select(belief.bank, [int(belief.bank.log_weights.argmax())]), is_known)

    def _retry(self, now_ns: int) -> None:
        """From a fresh start, as the filter has bent its biases to fit the fault."""
        position_m = self.tracker.timeline.belief.summary.state[POS:VEL].tolist()
        with suppress(Waiting):
            start = self.tracker.starter.start(Hint(position_m, (0.7, 0.7, 0.7), 0.0, 0.1), flying=True)
            self._ticks.clear()
            self._seen_ns, self._retrials = now_ns, self._retrials + 1
            self._begin(now_ns, start.bank, False)

    def _begin(self, now_ns: int, bank: Bank, is_known: bool) -> None:
        heard = sorted(self.ledger.heard(now_ns))
        if geometry_of(tuple(self.anchors[name] for name in heard)).rank >= 3:
            self._stories, self._began_ns, self._way_m = list(self._tell(bank, heard, is_known)), now_ns, 0.0
            self._margin = 0.0 if is_known else 2.0 * _DOUBTS  # among many headings, one is lucky

    def _tell(self, bank: Bank, heard: list[str], is_known: bool) -> Iterator[_Story]:
        """All stories begin alike, and none has walls, which would be mirrored too."""
        layout = self.tracker.filter.layout
        if self._packed is None:
            self._packed = assemble(Settings(self.settings, {"volume.enabled": False}))[1].packed
        size, lever_m, count = layout.first_size, layout.model.core.tag_offset_m, 4 if is_known else 6
        bank = bank._replace(covariances=bank.covariances[:, :size, :size].copy(), log_weights=np.zeros(1))
        yaw_rad, antenna_m = yaw_of(mat(bank.rotations[0])), bank.states[0, POS:VEL] + bank.rotations[0] @ lever_m

        def story(anchors: Mapping[str, Any], signs: Sequence[float], headings: int, **cause: Any) -> _Story:
            told = _at_headings(bank, (signs[1] - 1.0) * yaw_rad, is_known, headings)
            told.states[:, POS:VEL] = (
                antenna_m * np.array(signs) - told.rotations @ lever_m
            )  # the ranges pin the antenna
            told.covariances[:, POS:VEL] *= np.array(signs)[:, None]
            told.covariances[:, :, POS:VEL] *= np.array(signs)
            told.covariances[:, POS:VEL, POS:VEL] += 0.1**2 * np.eye(3)
            return _Story({name: np.multiply(at, signs).tolist() for name, at in anchors.items()}, told, **cause)

        yield story(self.anchors, _AS_GIVEN, count)
        for mirror, signs in _MIRRORS.items():
            yield story(self.anchors, signs, 1 if is_known and signs[2] < 0.0 else count, mirror=mirror)
        distances_m = {name: math.dist(antenna_m, self.anchors[name]) for name in heard}
        # Had the distances differed by more, the check of the start would have found it.
        pairs = sorted((abs(distances_m[a] - distances_m[b]), a, b) for a, b in itertools.combinations(heard, 2))
        for _, a, b in (pair for pair in pairs[:6] if is_known and pair[0] < 0.5 and self._needs_m == _BEGINS_M):
            yield story({**self.anchors, a: self.anchors[b], b: self.anchors[a]}, _AS_GIVEN, 1, swapped=(a, b))

    def _follow(self) -> None:
        for _ in range(min(len(self._ticks), _MOST_STEPS)):
            tick = self._ticks.popleft()
            if tick.step is None:
                continue
            self._way_m += tick.step.dt_s * norm(vec(tick.belief.summary.state, VEL))
            ranges = [reading for reading, _ in tick.fused if reading.source]
            rows = ekf.reading_rows(ranges, tick.stamp_ns, tick.belief.slots)
            for story in self._stories:
                if ranges:
                    rows[:, -3:] = [story.anchors[reading.source] for reading in ranges]
                story.bank = ekf.advance(story.bank, tick.step, rows, FREE, self._packed)[0]
            self._stories[0].bank.log_weights[:] += _LUCK_PER_S * tick.step.dt_s

    def _judge(self, now_ns: int) -> None:
        users, best = self._stories[0], max(story.evidence for story in self._stories)
        drops = _DROPS * (1.0 if self._way_m > 3.0 else 2.0)  # a take-off is rough, and shows little
        self._stories = [users, *(story for story in self._stories[1:] if story.evidence > best - drops)]
        for story in self._stories:
            if not (alive := story.bank.log_weights >= story.evidence - drops).all():
                story.bank = hypotheses.select(story.bank, alive)
        lead = best - users.evidence
        # With z alone reversed, a story is much like the other side of the anchors' plane, which the filter covers.
        doubt = max((s.evidence for s in self._stories[1:] if s.mirror != _Z_ALONE), default=-math.inf) - users.evidence
        self.ledger.frame_is_doubted = doubt > self._margin + (-_DOUBTS if self.ledger.frame_is_doubted else _DOUBTS)
        leaders = sorted((s for s in self._stories[1:] if s.evidence > best - 3.0), key=lambda s: -s.evidence)
        is_ahead = lead > _NAMES and (self.ledger.is_strained or self._strain(users) > 0.6)
        # A story that is only the least bad is no cause.
        if self.has_lasted("lead", is_ahead, now_ns, 0.6 * len(leaders)) and self._strain(leaders[0]) < 1.0:
            self._fault = _fault_of(leaders, self._margin > 0.0)
        elif len(self._stories) == 1 or now_ns - self._began_ns > _LONGEST_NS:
            # Undecided, as in a hover: try again when the vehicle has gone somewhere.
            self._is_cleared, self.ledger.frame_is_doubted = len(self._stories) == 1 or self._way_m > 10.0, False
            self._stories, self._needs_m, self._origin_m = [], _AGAIN_M, np.full(3, np.nan)
            self._ticks.clear()

    def _strain(self, story: _Story) -> float:
        """Over 1 if it has had to learn more noise than sound sensors have."""
        memory, spans = story.bank.memories[story.bank.log_weights.argmax()], self.tracker.filter.layout.spans
        return float(max(memory[spans["imu_log_excess"]].max() / 0.7, np.median(memory[spans["wander_m"]]) / 0.2))


def _at_headings(bank: Bank, turn_rad: float, is_known: bool, count: int) -> Bank:
    bank = hypotheses.select(bank, [0] * count)
    up: Array = bank.rotations[0, 2].copy()
    for i in range(count):
        bank.rotations[i] = np.array(exp((turn_rad + i * math.tau / count) * UP)) @ bank.rotations[i]
        is_given = is_known and i == 0
        bank.covariances[i, ATT:GYRO_BIAS, ATT:GYRO_BIAS] += (0.1 if is_given else 0.45) ** 2 * np.outer(up, up)
        bank.log_weights[i] -= 2.0 * (is_known and i > 0)
    return bank


def _fault_of(stories: list[_Story], may_be_swapped: bool) -> Fault:
    causes = [
        f"anchors {' and '.join(story.swapped)} seem swapped: exchange their ids in anchors.<id>"
        if story.swapped
        else f"the anchors' frame seems {story.mirror} in anchors.<id>, volume.* and initial.*"
        for story in stories[:3]
    ]
    causes += ["two anchors' ids are exchanged, which looks the same"] * may_be_swapped
    code, subject = ("anchor.swapped", stories[0].swapped[0]) if stories[0].swapped else ("frame.mirrored", "")
    return Fault(code, subject, "; or ".join(causes), True)
