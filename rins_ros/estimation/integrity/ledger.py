"""What became of the samples: counters, each anchor's innovations, and whether those say that the filter is lost."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from rins_ros.estimation.fusion.belief import HEARD_NS
from rins_ros.estimation.sensors.sensor import Reading

# How long ranges must disagree before the filter is taken to be lost. A blocked signal reads
# long, sometimes for seconds, but nothing makes one read short.
_SHORT_NS, _LONG_NS, _LONE_LONG_NS = 1_000_000_000, 2_500_000_000, 6_000_000_000
GROSS_M = 0.9  # more than an obstacle usually adds
_MOST_UNKNOWN_IDS = 16


@dataclass
class AnchorHealth:
    """Mean and RMS are of the innovations, over about the last fifty ranges."""

    count: int = 0
    rejected: int = 0
    mean_m: float = 0.0
    mean_square_m2: float = 0.0
    heard_ns: int = 0
    agreed_ns: int = 0
    not_short_ns: int = 0
    has_agreed: bool = False  # at least roughly, since the last start or reset

    @property
    def rms_m(self) -> float:
        return math.sqrt(self.mean_square_m2)


class Mark(NamedTuple):
    stamp_ns: int
    innovation_m: float
    good: float  # the probability


class Ledger:
    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()
        self.anchors: dict[str, AnchorHealth] = {}
        self.unknown_anchors: set[str] = set()
        self.worst_disagreement_m = 0.0
        self.trails: dict[str, deque[Mark]] = defaultdict(lambda: deque(maxlen=120))  # since the last start
        self.good_ns: int | None = None  # of the newest range that was believed
        self.benched: set[str] = set()  # anchors that are left out
        # What the monitors have found, for trust and recovery.
        self.start_is_confirmed = self.start_is_refuted = False
        self.frame_is_doubted = self.is_consistent = self.is_strained = False

    def note_dropped(self, sensor: str, fate: str, source: str) -> None:
        self.counters[f"{sensor}.{fate}"] += 1
        if fate == "unknown_anchor" and len(self.unknown_anchors) < _MOST_UNKNOWN_IDS:
            self.unknown_anchors.add(source[:32])

    def note_fused(self, reading: Reading, outcome: list[float]) -> None:
        innovation, sigma, good_probability = outcome
        good = good_probability > 0.5
        self.counters[reading.sensor + (".fused" if good else ".rejected")] += 1
        if not (reading.source and math.isfinite(innovation)):
            return
        self.trails[reading.source].append(Mark(reading.stamp_ns, innovation, good_probability))
        if good:
            self.good_ns = reading.stamp_ns
        if is_new := reading.source not in self.anchors:
            self.anchors[reading.source] = AnchorHealth()
        anchor = self.anchors[reading.source]
        anchor.count += 1
        anchor.rejected += not good
        gain = max(1.0 / anchor.count, 0.02)
        anchor.mean_m += gain * (innovation - anchor.mean_m)
        anchor.mean_square_m2 += gain * (innovation**2 - anchor.mean_square_m2)
        # A range from on top of the anchor is skipped, and disagrees only if it is far off.
        agrees = abs(innovation) < (0.5 if math.isnan(sigma) else 3.0 * sigma)
        back_after_silence = is_new or abs(reading.stamp_ns - anchor.heard_ns) > 10 * HEARD_NS
        if agrees or back_after_silence:
            anchor.agreed_ns = reading.stamp_ns
        if agrees or back_after_silence or innovation > 0.0:
            anchor.not_short_ns = reading.stamp_ns
        anchor.has_agreed |= agrees or abs(innovation) < GROSS_M
        if not agrees:
            self.worst_disagreement_m = abs(innovation)
        anchor.heard_ns = reading.stamp_ns

    def heard(self, now_ns: int) -> list[str]:
        heard = (name for name, anchor in self.anchors.items() if abs(now_ns - anchor.heard_ns) < HEARD_NS)
        return [name for name in heard if name not in self.benched]

    def since(self, anchor_id: str, since_ns: int) -> list[Mark]:
        return list(takewhile(lambda mark: mark.stamp_ns > since_ns, reversed(self.trails[anchor_id])))

    def is_lost(self, now_ns: int, patience: float = 1.0) -> bool:
        """Whether the ranges say that the estimate is wrong, rather than an anchor."""
        heard = [self.anchors[name] for name in self.heard(now_ns)]
        short = sum(a.heard_ns - a.not_short_ns > patience * _SHORT_NS for a in heard)
        off = sum(a.heard_ns - a.agreed_ns > patience * _LONG_NS for a in heard)
        # With so few anchors, none can be spared: one that has never agreed, or not for long, is enough.
        missed = len(heard) < 3 and any(
            a.heard_ns - a.agreed_ns > patience * (_LONE_LONG_NS if a.has_agreed else _SHORT_NS) for a in heard
        )
        return short > (len(heard) > 3) or off > max(len(heard) // 2, 1) or missed

    def forgive(self, now_ns: int) -> None:
        """Begin afresh, as after a start."""
        self.trails.clear()
        self.good_ns = None
        self.start_is_confirmed = self.start_is_refuted = False
        self.frame_is_doubted = self.is_consistent = self.is_strained = False
        for anchor in self.anchors.values():
            anchor.agreed_ns = anchor.not_short_ns = now_ns
            anchor.has_agreed = False
