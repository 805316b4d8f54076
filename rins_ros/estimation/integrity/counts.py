"""What has happened so far. It outlasts a flight."""

from __future__ import annotations

from collections import Counter

from rins_ros.estimation.integrity.faults import History

_MOST_UNKNOWN_IDS, _LONGEST_ID = 16, 32  # so that a babbling driver cannot fill the memory


class Counts:
    def __init__(self) -> None:
        self.samples: Counter[str] = Counter()  # by sensor and outcome, as in range.fused
        self.unknown_anchors: set[str] = set()
        self.faults = History()
        self.resets, self.jumps, self.last_reset = 0, 0, ""

    def note_dropped(self, sensor: str, reason: str, source: str = "") -> None:
        self.samples[f"{sensor}.{reason}"] += 1
        if reason == "unknown_anchor" and len(self.unknown_anchors) < _MOST_UNKNOWN_IDS:
            self.unknown_anchors.add(source[:_LONGEST_ID])

    def note_reset(self, cause: str) -> None:
        self.resets, self.jumps, self.last_reset = self.resets + 1, self.jumps + 1, cause
