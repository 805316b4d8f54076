"""What /diagnostics says, decided without ROS."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rins_ros.estimation.algebra import rotation_from_rpy
from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.phases import Phase
from rins_ros.estimation.scenarios import ADVICE, Scenario, layout_of
from rins_ros.nodes.entries import ERROR, STALE, WARN, Entry, Problem, entry
from rins_ros.settings import Settings

SILENT_S = 1.0
_CLOCK_SKEW_S = 1.0
_ROUTINE = ("fused", "late", "rejected")


@dataclass
class Traffic:
    """One topic, by the wall clock."""

    topic: str
    count: int = 0
    heard_s: float = -math.inf
    lead_ns: int = 0  # of its newest stamp over the IMU's

    def note(self, now_s: float, lead_ns: int) -> None:
        self.count, self.heard_s, self.lead_ns = self.count + 1, now_s, lead_ns


class Doctor:
    """Remembers the previous counts, so that it speaks of the last second and not of long ago."""

    def __init__(self, settings: Settings, now_s: float) -> None:
        self._settings, self._then_s = settings, now_s
        self._counts: dict[str, int] = {}
        self._skewed: set[str] = set()
        self._mount = rotation_from_rpy(*settings["imu.rotation"])
        self._rank = layout_of(tuple(settings.anchors.values())).rank

    def _new(self, name: str, count: int) -> int:
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before

    def examine(
        self,
        now_s: float,
        status: Status,
        latest: Estimate | None,
        traffic: Mapping[str, Traffic],
        accel_m_s2: Sequence[float],
    ) -> list[Entry]:
        elapsed_s, self._then_s = max(now_s - self._then_s, 1e-3), now_s
        imu_is_live = now_s - traffic["imu"].heard_s < SILENT_S
        entries = [self._filter(status, latest if status.phase is not Phase.WAITING else None, imu_is_live)]
        for sensor, seen in sorted(traffic.items()):
            age_s, arrived = now_s - seen.heard_s, self._new(sensor, seen.count)
            fates = {name.partition(".")[2]: n for name, n in status.counters.items() if name.startswith(sensor + ".")}
            fresh = {fate: self._new(f"{sensor}.{fate}", n) for fate, n in fates.items()}
            problems = list(self._sensor_problems(sensor, seen, age_s, imu_is_live, fresh, arrived))
            if sensor == "imu" and imu_is_live and status.phase is not Phase.FLIGHT:
                problems += self._imu_problems(accel_m_s2)
            if sensor == "range" and fresh.get("unknown_anchor"):
                problems.append(
                    (
                        WARN,
                        f"no anchor is configured with the id {', '.join(map(repr, status.unknown_anchors))}; "
                        "add anchors.<id>",
                    )
                )
            values = {
                "topic": seen.topic,
                "rate_hz": arrived / elapsed_s,
                "age_s": age_s,
                "messages": seen.count,
                **fates,
            }
            entries.append(entry(sensor, problems, "receiving" if seen.count else "not in use", values))
        return entries + [self._anchor(name, status) for name in self._settings.anchors]

    def _filter(self, status: Status, latest: Estimate | None, imu_is_live: bool) -> Entry:
        problems: list[Problem] = []
        values: dict[str, Any] = {
            "phase": status.phase.value,
            "waiting_for": status.waiting_for,
            "trusted": bool(latest and latest.trusted and imu_is_live),
            "resets": status.resets,
            "last_reset": status.last_reset,
        }
        if latest is None:
            since = f", since {status.last_reset}" if status.resets else ""
            problems.append((WARN, f"waiting for {status.waiting_for}{since}"))
        else:
            sigmas = np.sqrt(latest.pose_covariance.diagonal())
            values |= {
                "jumps": latest.jumps,
                "scenario": int(latest.scenario),
                "unobservable": " ".join(latest.unobservable) or "none",
                "unobservable_directions": latest.unobservable_directions.round(2).tolist(),
                "hypotheses": latest.hypotheses,
                "position_sigma_m": float(sigmas[:3].max()),
                "yaw_sigma_rad": float(sigmas[5]),
                "vibration_m_s2_per_sqrt_hz": status.vibration_m_s2,
            }
            if not imu_is_live:
                problems.append((ERROR, "not trusted: the IMU has stopped"))
            elif not latest.trusted:
                problems.append(
                    (ERROR if status.phase is Phase.FLIGHT else WARN, f"not trusted: {self._doubt(sigmas)}")
                )
            if status.phase is Phase.FLIGHT and latest.scenario is not Scenario.OBSERVABLE:
                problems.append((WARN, f"scenario {latest.scenario:d}: {ADVICE[latest.scenario]}"))
        if self._new("resets", status.resets):
            problems.append((WARN, f"reset because {status.last_reset}"))
        if self._rank < 3 <= len(self._settings.anchors):
            problems.append((WARN, "the anchors are in a line, so they count as two; move one aside"))
        return entry("filter", problems, status.phase.value, values)

    def _doubt(self, sigmas: Any) -> str:
        if sigmas[:3].max() >= self._settings["trust.position_sigma"]:
            return "the position is too uncertain"
        if sigmas[5] >= self._settings["trust.yaw_sigma"]:
            return "the heading is unknown; set initial.yaw, or move sideways"
        return "the ranges do not confirm it yet"

    def _sensor_problems(
        self, sensor: str, seen: Traffic, age_s: float, imu_is_live: bool, fresh: Mapping[str, int], arrived: int
    ) -> Iterator[Problem]:
        # Twice in a row, as a node that has fallen behind also sees ranges ahead of the IMU.
        was_skewed = sensor in self._skewed
        is_skewed = imu_is_live and abs(seen.lead_ns) * 1e-9 > _CLOCK_SKEW_S
        (self._skewed.add if is_skewed else self._skewed.discard)(sensor)
        needed = sensor in ("imu", "range") or (sensor == "mag" and self._rank == 1)
        if not seen.count and needed:
            yield ERROR, f"{seen.topic} is silent; is its driver running, and the topic's name right?"
        elif seen.count and age_s > SILENT_S:
            yield STALE if needed else WARN, f"{seen.topic} has gone silent"
        elif was_skewed and sensor in self._skewed:
            side = "ahead of" if seen.lead_ns > 0 else "behind"
            yield (
                ERROR,
                f"the clocks disagree: its stamps are {abs(seen.lead_ns) * 1e-9:.1f} s {side} the IMU's; "
                "check use_sim_time",
            )
        dropped = {fate: n for fate, n in fresh.items() if n and fate not in (*_ROUTINE, "unknown_anchor")}
        if sum(dropped.values()) > 0.1 * arrived or "gap" in dropped:
            yield WARN, "samples dropped or missing: " + ", ".join(sorted(dropped))
        if sensor != "range" and fresh.get("rejected", 0) > fresh.get("fused", 0):
            yield WARN, "it disagrees with the estimate, and is being ignored"

    def _imu_problems(self, accel_m_s2: Sequence[float]) -> Iterator[Problem]:
        strength = math.hypot(*accel_m_s2)
        if 0.7 < strength < 1.4:
            yield ERROR, "the accelerometer seems to be in g; it must be in m/s²"
        elif strength < 0.7:
            yield ERROR, "the accelerometer shows no gravity; use the raw topic"
        elif strength < 20.0 and (self._mount @ accel_m_s2)[2] < -5.0:
            yield ERROR, "the IMU seems to be upside down; set imu.rotation to [3.1416, 0.0, 0.0]"

    def _anchor(self, name: str, status: Status) -> Entry:
        health = status.anchors.get(name)
        if health is None:
            return entry(f"anchor {name}", [(WARN, "no range from it has been fused")], "", {"ranges": 0})
        fused, rejected = (self._new(f"anchor {name}", health.count), self._new(f"rejected {name}", health.rejected))
        problems = []
        if not fused:
            problems.append((WARN, "not heard now"))
        elif 2 * rejected > fused:
            problems.append((WARN, "most ranges are outliers; check its position and line of sight"))
        values = {
            "ranges": health.count,
            "rejected": health.rejected,
            "innovation_mean_m": health.mean_m,
            "innovation_rms_m": health.rms_m,
        }
        return entry(f"anchor {name}", problems, "heard", values)
