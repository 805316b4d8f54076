"""Runs the monitors, each at its own pace."""

from __future__ import annotations

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors import MONITORS
from rins_ros.estimation.integrity.monitors.monitor import Parts

_IMU_SILENT_NS = 1_000_000_000
_IMU_SILENT = Fault(
    "imu.silent", "imu", "the IMU has stopped, while other sensors go on; check its driver and its topic", True
)


class Watch:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self.begin()

    def begin(self) -> None:
        """Forget what was found, as when the user has had a chance to mend it."""
        self._monitors = [monitor(self._parts) for monitor in MONITORS]
        self._found: list[tuple[Fault, ...]] = [()] * len(MONITORS)
        self._due_ns = [-(2**63)] * len(MONITORS)
        self._parts.innovations.excluded.clear()
        self.faults: tuple[Fault, ...] = ()

    def check(self, now_ns: int) -> None:
        """Behind a fault that blocks trust, later monitors would only name its effects."""
        faults: tuple[Fault, ...] = ()
        is_explained = False
        for i, monitor in enumerate(self._monitors):
            if is_due := now_ns >= self._due_ns[i]:
                self._due_ns[i] = now_ns + monitor.period_ns
                monitor.follow(now_ns)
            if is_explained and not monitor.always:
                self._found[i] = ()
            elif is_due:
                self._found[i] = tuple(monitor.check(now_ns))
            if found := self._found[i]:
                faults += tuple(fault for fault in found if not (is_explained and fault.blocks_trust))
                is_explained |= any(fault.blocks_trust for fault in found)
        self.faults = faults
        if faults:
            self._parts.counts.faults.note(now_ns, faults)

    def now(self, imu_ns: int | None) -> tuple[Fault, ...]:
        """The faults, with the one that no IMU sample can bring to light."""
        intakes = self._parts.tracker.intakes.values()
        if any(fault.code == "imu.units" for fault in self.faults):  # its samples are dropped, and it is not silent
            return self.faults
        if any(intake.arrived_ns == imu_ns and intake.unanswered_ns > _IMU_SILENT_NS for intake in intakes):
            return (_IMU_SILENT, *self.faults)
        return self.faults
