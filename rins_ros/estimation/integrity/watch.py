"""Runs the monitors, each at its own pace."""

from __future__ import annotations

from rins_ros.estimation.integrity.faults import Fault, History
from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.estimation.integrity.monitors import MONITORS
from rins_ros.estimation.startup.tracker import Tracker
from rins_ros.settings import Settings


class Watch:
    def __init__(self, settings: Settings, tracker: Tracker, ledger: Ledger) -> None:
        self._monitors = [monitor(settings, tracker, ledger) for monitor in MONITORS]
        self._found: list[tuple[Fault, ...]] = [()] * len(MONITORS)
        self._checked_ns = [0] * len(MONITORS)
        self.faults: tuple[Fault, ...] = ()
        self.history = History()

    def check(self, now_ns: int) -> None:
        for i, monitor in enumerate(self._monitors):
            if abs(now_ns - self._checked_ns[i]) >= monitor.period_ns:
                self._checked_ns[i], self._found[i] = now_ns, tuple(monitor.check(now_ns))
        self.faults = sum(self._found, ())
        self.history.note(now_ns, self.faults)
