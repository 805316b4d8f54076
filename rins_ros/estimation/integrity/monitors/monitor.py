"""What a monitor is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from rins_ros.estimation.integrity.counts import Counts
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.innovations import Innovations
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings

SECOND_NS = 1_000_000_000
PROOF_M = 8.0  # a wrong pose or survey does not fit so long a flight
SLOWEST_NS = 12 * SECOND_NS  # a DWM1001 at rest may report only every 10 s
OFTEN_NS = 150_000_000  # at every review


class Parts(NamedTuple):
    """What there is to judge."""

    settings: Settings
    tracker: Tracker
    innovations: Innovations
    counts: Counts


class Monitor:
    """A subclass in a file of this package is found by itself. Its faults stand until its next check."""

    order: ClassVar[int] = 50  # causes come before what they cause
    always: ClassVar[bool] = False  # it is asked even behind a fault that blocks trust
    period_ns: ClassVar[int] = SECOND_NS

    def __init__(self, parts: Parts) -> None:
        self.settings, self.tracker, self.innovations, self.counts = parts
        self.anchors = self.settings.anchors
        self._counts = dict(self.counts.samples)
        self._since_ns: dict[str, int] = {}

    def follow(self, now_ns: int) -> None:
        """Before each check, and also while a fault that blocks trust keeps it from being asked."""

    def check(self, now_ns: int) -> Iterable[Fault]:
        raise NotImplementedError

    def has_lasted(self, name: str, holds: bool, now_ns: int, seconds: float) -> bool:
        """Whether a condition has held at every check for this long."""
        if not holds:
            self._since_ns.pop(name, None)
            return False
        return now_ns - self._since_ns.setdefault(name, now_ns) >= seconds * SECOND_NS

    def new_samples(self, counter: str) -> int:
        return self.news(counter, self.counts.samples.get(counter, 0))

    def news(self, name: str, count: int) -> int:
        """How much a count has grown since it was last given."""
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before


def numbers(values: Iterable[float], digits: int = 2) -> str:
    """As a parameter file has a list."""
    return "[" + ", ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values) + "]"
