"""What /diagnostics says: the estimator's faults, and what only the wall clock shows. Free of ROS."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rins_ros.estimation.estimate import Estimate, Status
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import ADVICE, Scenario
from rins_ros.pose_parts import NAMES, VERTICAL, Standing, fused_by, names_of
from rins_ros.ros.entries import ERROR, STALE, WARN, Entry, Problem, entry
from rins_ros.settings import Settings

SILENT_S = 1.0


@dataclass
class Traffic:
    """One topic, by the wall clock."""

    topic: str
    count: int = 0
    heard_s: float = -math.inf

    def note(self, now_s: float, count: int = 1) -> None:
        self.count, self.heard_s = self.count + count, now_s


class Statuses:
    """Remembers the previous counts, so that it speaks of the last second and not of long ago."""

    def __init__(self, settings: Settings, now_s: float) -> None:
        self._settings, self._then_s = settings, now_s
        self._counts: dict[str, int] = {}
        self._anchor_ids, self._fused = list(settings.anchors), fused_by(settings)
        self._rank = geometry_of(tuple(settings.anchors.values())).rank

    def _new(self, name: str, count: int) -> int:
        before, self._counts[name] = self._counts.get(name, 0), count
        return count - before

    def of(self, now_s: float, status: Status, latest: Estimate | None, traffic: Mapping[str, Traffic]) -> list[Entry]:
        elapsed_s, self._then_s = max(now_s - self._then_s, 1e-3), now_s
        imu_is_live = now_s - traffic["imu"].heard_s < SILENT_S
        faults: dict[str, list[Problem]] = defaultdict(list)
        # Without an IMU, what is said of the others is stale; but ids that were heard are worth knowing.
        current = [fault for fault in status.faults if imu_is_live or fault.subject == "imu"]
        if status.unknown_anchors and not imu_is_live:
            faults["range"].append(
                (WARN, f"ranges come from the unknown ids {', '.join(map(repr, status.unknown_anchors))}")
            )
        for fault in current:
            is_anchors = fault.subject in self._anchor_ids and fault.code.startswith(("range.", "anchor."))
            name = f"anchor {fault.subject}" if is_anchors else fault.subject if fault.subject in traffic else "filter"
            faults[name].append((ERROR if fault.blocks_trust else WARN, f"{fault.code}: {fault.message}"))
        latest = latest if status.phase is not Phase.WAITING else None
        entries = [self._filter(status, latest, imu_is_live, faults["filter"])]
        entries[0].values.update(faults=" ".join(dict.fromkeys(fault.code for fault in current)) or "none")
        for sensor, seen in sorted(traffic.items()):
            age_s, rate_hz = now_s - seen.heard_s, self._new(sensor, seen.count) / elapsed_s
            outcomes = {
                name.partition(".")[2]: n for name, n in status.counters.items() if name.startswith(sensor + ".")
            }
            values = {"topic": seen.topic, "rate_hz": rate_hz, "age_s": age_s, "messages": seen.count, **outcomes}
            # Some drivers of what looks at the floor send nothing while it is too near.
            is_excused = sensor in ("height", "flow") and status.phase not in (Phase.FLIGHT, Phase.CARRIED)
            problems = [*([] if is_excused else self._topic_problems(sensor, seen, age_s)), *faults[sensor]]
            entries.append(entry(sensor, problems, "receiving" if seen.count else "not in use", values))
        return entries + [_anchor(name, status, faults[f"anchor {name}"]) for name in self._anchor_ids]

    def _filter(self, status: Status, latest: Estimate | None, imu_is_live: bool, problems: list[Problem]) -> Entry:
        is_late = any(fault.code == "estimate.late" and fault.blocks_trust for fault in status.faults)
        standing = latest.standing if latest and imu_is_live and not is_late else Standing()
        values: dict[str, Any] = {
            "phase": status.phase.value,
            "waiting_for": status.waiting_for,
            "trusted": bool(latest and latest.trusted and imu_is_live and not status.distrust),
            **{f"{name}_trusted": bool(standing.trusted & part) for part, name in NAMES.items()},
            "flyable": " ".join(names_of(standing.flyable)) or "none",
            "fuses": " ".join(names_of(self._fused)),
            "resets": status.resets,
            "last_reset": status.last_reset,
        }
        if latest is None:
            since = f", since {status.last_reset}" if status.resets else ""
            problems.append((WARN, f"waiting for {status.waiting_for}{since}"))
        else:
            sigmas = np.sqrt(latest.pose_covariance.diagonal())
            yaw_rad = yaw_of(mat(latest.belief.summary.rotation))
            values |= {
                "jumps": latest.jumps,
                "scenario": int(latest.scenario),
                "unobservable": " ".join(latest.unobservable) or "none",
                "unobservable_directions": latest.unobservable_directions.round(2).tolist(),
                "hypotheses": latest.hypotheses,
                "position_sigma_m": float(sigmas[:3].max()),
                "yaw_sigma_rad": float(sigmas[5]),
                "position_m": latest.position_m.round(2).tolist(),
                "yaw_rad": yaw_rad,
                "advice": (latest.sway and latest.sway.words(yaw_rad)) or "none",
                "horizontal_bound_m": latest.horizontal_bound_m,
                "vertical_bound_m": latest.vertical_bound_m,
                "vibration_m_s2_per_sqrt_hz": status.vibration_m_s2,
            }
            if not imu_is_live:
                problems.append((ERROR, "not trusted: the IMU has stopped"))
            elif status.distrust:
                # Only a bridge knows whether the height is needed, and it says so itself.
                is_grave = status.phase is Phase.FLIGHT and not standing.allows(self._fused & ~VERTICAL, True)
                problems.append((ERROR if is_grave else WARN, f"not trusted: {status.distrust}"))
            if status.phase is Phase.FLIGHT and latest.scenario is not Scenario.OBSERVABLE:
                problems.append((WARN, f"scenario {latest.scenario:d}: {ADVICE[latest.scenario]}"))
        if self._new("resets", status.resets):
            problems.append((WARN, f"reset because {status.last_reset}"))
        return entry("filter", problems, status.phase.value, values)

    def _topic_problems(self, sensor: str, seen: Traffic, age_s: float) -> Iterator[Problem]:
        needed = sensor in ("imu", "range") or (sensor == "mag" and self._rank == 1)
        if not seen.count and needed:
            yield ERROR, f"{seen.topic} is silent; is its driver running, and the topic's name right?"
        elif seen.count and age_s > SILENT_S:
            yield STALE if needed else WARN, f"{seen.topic} has gone silent"


def _anchor(name: str, status: Status, problems: list[Problem]) -> Entry:
    health = status.anchors.get(name)
    if health is None:
        return entry(f"anchor {name}", problems, "no range from it has been fused", {"ranges": 0})
    values = {
        "ranges": health.count,
        "rejected": health.rejected,
        "innovation_mean_m": health.mean_m,
        "innovation_rms_m": health.rms_m,
    }
    return entry(f"anchor {name}", problems, "heard", values)
