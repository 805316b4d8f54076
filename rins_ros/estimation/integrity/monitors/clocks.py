"""Stamps that are on another clock, late, or given out in bursts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, pairwise

from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.integrity.monitors.monitor import SECOND_NS, SLOWEST_NS, Monitor
from rins_ros.estimation.sensors.intake import Intake

_HARMFUL_BURST_S, _HARMFUL_IMU_BURST_S = 0.18, 0.06  # in which a vehicle moves or turns by more than the noise
_BUNCHED_SHARE, _BURSTS_S = 0.4, 0.5  # bursts of two give a half
_AHEAD_S, _LATE_S, _OFF_S = 0.8, 0.2, 1.0  # more than a delay that is learned; beyond filter.lag; and for how long
_OTHER_CLOCK_S = 5.0  # no driver lags so much
_IMU_STAMPS = 24  # enough for two bursts
_BUNCHED_PERIOD, _DUPLICATE_SHARE = 0.1, 0.8


class Clocks(Monitor):
    order, period_ns = 20, 550_000_000

    def check(self, now_ns: int) -> Iterator[Fault]:
        yield from self._imu()
        by_sensor: dict[str, list[Intake]] = {}
        for (sensor, _, _), intake in self.tracker.intakes.items():
            if intake.arrived_ns is not None and now_ns - intake.arrived_ns < SLOWEST_NS:
                by_sensor.setdefault(sensor, []).append(intake)
        for sensor, intakes in by_sensor.items():
            yield from self._offset(now_ns, sensor, intakes)
            every = [intake for (name, _, _), intake in self.tracker.intakes.items() if name == sensor]
            bunched = self.news(f"{sensor} bunched", sum(intake.bunched for intake in every))
            count = self.news(sensor, sum(intake.count for intake in every))
            burst_s = max(intake.gap_ns for intake in intakes) * 1e-9
            in_bursts = burst_s > _HARMFUL_BURST_S and (
                bunched > _BUNCHED_SHARE * count if count else f"{sensor} bursts" in self._since_ns
            )
            if self.has_lasted(f"{sensor} bursts", in_bursts, now_ns, _BURSTS_S):
                yield _batched(sensor, burst_s, sensor == "range")

    def _offset(self, now_ns: int, sensor: str, intakes: list[Intake]) -> Iterator[Fault]:
        lead_s = max(intakes, key=lambda intake: intake.arrived_ns or 0).lead_ns * 1e-9
        # A node that has fallen behind sees other sensors ahead of the IMU too, but then they fit.
        believed_ns = self.tracker.timeline.belief.believed_ns.get(sensor) if self.tracker.stepper else None
        fits = (
            believed_ns is not None
            and now_ns - believed_ns < SECOND_NS
            and (sensor != "range" or self.innovations.findings.is_consistent)
        )
        is_off = not fits and (lead_s > _AHEAD_S or -lead_s > self.settings["filter.lag"] + _LATE_S)
        if self.has_lasted(f"{sensor} offset", is_off, now_ns, _OFF_S):
            side, near = "ahead of" if lead_s > 0.0 else "behind", abs(lead_s) < _OTHER_CLOCK_S
            cure = (
                f"set {sensor}.time_offset to {self.settings[f'{sensor}.time_offset'] - lead_s:.1f}"
                if near
                else "check use_sim_time"
            )
            cure += ", or raise filter.lag if the samples only arrive late" * (near and lead_s < 0.0)
            message = f"the clocks disagree: the {sensor} stamps are {abs(lead_s):.1f} s {side} the IMU's; {cure}"
            yield Fault("clock.offset", sensor, message, sensor == "range")

    def _imu(self) -> Iterator[Fault]:
        stamps_ns = [stamp for stamp, _ in islice(reversed(self.tracker.starter.imu), _IMU_STAMPS)]
        duplicates = self.new_samples("imu.duplicate")
        if len(stamps_ns) < _IMU_STAMPS:
            return
        gaps_ns = sorted(a - b for a, b in pairwise(stamps_ns))
        mean_ns = (stamps_ns[0] - stamps_ns[-1]) / len(gaps_ns)
        is_bunched = gaps_ns[len(gaps_ns) // 2] < _BUNCHED_PERIOD * mean_ns and gaps_ns[-2] > mean_ns
        if is_bunched or duplicates * mean_ns > _DUPLICATE_SHARE * self.period_ns:
            yield _batched("imu", gaps_ns[-2] * 1e-9, gaps_ns[-2] * 1e-9 > _HARMFUL_IMU_BURST_S)


def _batched(sensor: str, burst_s: float, blocks_trust: bool) -> Fault:
    message = (
        f"the {sensor} samples are stamped in bursts, {burst_s:.2f} s apart; have the driver stamp each as it is taken"
    )
    return Fault("clock.batched", sensor, message, blocks_trust)
