"""What a monitor is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings


class Monitor:
    """A subclass in a file of this package is found by itself. Its faults stand until its next check."""

    period_ns: ClassVar[int] = 1_000_000_000

    def __init__(self, settings: Settings, tracker: Tracker, ledger: Ledger) -> None:
        self.settings, self.tracker, self.ledger = settings, tracker, ledger
        self.anchors = settings.anchors
        self._counts: dict[str, int] = {}

    def check(self, now_ns: int) -> Iterable[Fault]:
        raise NotImplementedError

    def news(self, name: str, count: int) -> int:
        """How much a count has grown since it was last given."""
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before
