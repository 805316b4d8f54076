"""What a monitor is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

SECOND_NS = 1_000_000_000
OFTEN_NS = 150_000_000  # at every review


class Monitor:
    """A subclass in a file of this package is found by itself. Its faults stand until its next check."""

    order: ClassVar[int] = 50  # causes come before what they cause
    always: ClassVar[bool] = False  # it is asked even behind a fault that blocks trust
    period_ns: ClassVar[int] = SECOND_NS

    def __init__(self, settings: Settings, tracker: Tracker, ledger: Ledger) -> None:
        self.settings, self.tracker, self.ledger = settings, tracker, ledger
        self.anchors = settings.anchors
        self._counts: dict[str, int] = {}
        self._since_ns: dict[str, int] = {}

    def check(self, now_ns: int) -> Iterable[Fault]:
        raise NotImplementedError

    def has_lasted(self, name: str, holds: bool, now_ns: int, seconds: float) -> bool:
        """Whether a condition has held at every check for this long."""
        if not holds:
            self._since_ns.pop(name, None)
            return False
        return now_ns - self._since_ns.setdefault(name, now_ns) >= seconds * SECOND_NS

    def news(self, name: str, count: int) -> int:
        """How much a count has grown since it was last given."""
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before


def numbers(values: Iterable[float], digits: int = 2) -> str:
    """As a parameter file has a list."""
    return "[" + ", ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values) + "]"
