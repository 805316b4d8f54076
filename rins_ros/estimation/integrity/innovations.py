"""Each anchor's recent innovations, and what the monitors have concluded since the last start."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from rins_ros.estimation.fusion.belief import HEARD_NS
from rins_ros.estimation.sensors.sensor import Reading

# For how long an anchor may disagree by chance. NLOS reads long, for seconds; nothing reads short.
_SHORT_NS, _LONG_NS = 500_000_000, 3_000_000_000
_SPARED = 0.7  # the most that an anchor counts for where others outvote it: one is no alarm, and two are
_AGREE_SIGMAS, _AGREE_M = 3.0, 0.5  # the second for a range that was not fused
_AWAY_NS = 15_000_000_000  # longer than a DWM1001's period at rest
_KEPT, _AVERAGED = 120, 50  # ranges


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
    has_agreed: bool = False  # since the last start or reset

    @property
    def rms_m(self) -> float:
        return math.sqrt(self.mean_square_m2)


class Innovation(NamedTuple):
    stamp_ns: int
    value_m: float
    good_probability: float


@dataclass
class Findings:
    start_is_confirmed: bool = False
    start_is_refuted: bool = False
    may_be_uneven: bool = False  # the anchors' antenna delays would explain that too
    survey_is_doubted: bool = False
    gain_is_doubted: bool = False  # the gyroscope's
    is_consistent: bool = False
    is_lost: bool = False

    @property
    def is_sound(self) -> bool:
        return self.start_is_confirmed and self.is_consistent and not (self.survey_is_doubted or self.gain_is_doubted)


class Innovations:
    def __init__(self, excluded: set[str]) -> None:
        self.anchors: dict[str, AnchorHealth] = {}
        self.recent: dict[str, deque[Innovation]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self.excluded = excluded  # anchors that are watched and not fused
        self.findings = Findings()
        self.disagreement_m = 0.0  # the newest

    def note(self, reading: Reading, innovation_m: float, sigma_m: float, good_probability: float) -> None:
        now_ns, anchor = reading.stamp_ns, self.anchors.get(reading.source)
        if anchor is None:
            anchor = self.anchors[reading.source] = AnchorHealth(heard_ns=now_ns - 2 * _AWAY_NS)
        self.recent[reading.source].append(Innovation(now_ns, innovation_m, good_probability))
        anchor.count += 1
        anchor.rejected += good_probability <= 0.5
        gain = 1.0 / min(anchor.count, _AVERAGED)
        anchor.mean_m += gain * (innovation_m - anchor.mean_m)
        anchor.mean_square_m2 += gain * (innovation_m**2 - anchor.mean_square_m2)
        agrees = abs(innovation_m) < (_AGREE_M if math.isnan(sigma_m) else _AGREE_SIGMAS * sigma_m)
        if agrees or abs(now_ns - anchor.heard_ns) > _AWAY_NS:
            anchor.agreed_ns = anchor.not_short_ns = now_ns
        elif innovation_m > 0.0:
            anchor.not_short_ns = now_ns
        anchor.heard_ns, anchor.has_agreed = now_ns, anchor.has_agreed or agrees
        if not agrees:
            self.disagreement_m = abs(innovation_m)

    def heard(self, now_ns: int) -> list[str]:
        anchors, excluded = self.anchors.items(), self.excluded
        return [name for name, anchor in anchors if abs(now_ns - anchor.heard_ns) < HEARD_NS and name not in excluded]

    def since(self, anchor_id: str, since_ns: int) -> list[Innovation]:
        return list(takewhile(lambda seen: seen.stamp_ns > since_ns, reversed(self.recent[anchor_id])))

    def misfit(self, now_ns: int) -> float:
        """Over 1 when the anchors have disagreed for too long for the fault to be theirs."""
        heard, total = self.heard(now_ns), 0.0
        for name in heard:
            anchor = self.anchors[name]
            if anchor.heard_ns != anchor.agreed_ns:
                long, short = anchor.heard_ns - anchor.agreed_ns, anchor.heard_ns - anchor.not_short_ns
                # NLOS explains one of three, and any fault one of four.
                most_long, most_short = (_SPARED if len(heard) >= count else math.inf for count in (3, 4))
                total += max(min(long / _LONG_NS, most_long), min(short / _SHORT_NS, most_short))
        return total / max(len(heard) / 4.0, 1.0)

    def begin(self, now_ns: int) -> None:
        """Afresh, after a start."""
        self.recent.clear()
        self.findings = Findings()
        for anchor in self.anchors.values():
            anchor.agreed_ns, anchor.not_short_ns, anchor.has_agreed = now_ns, now_ns, False
