"""How far the vehicle truly strayed, and what it was fed, as a row of a table."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.firmware.mission import HIGH, Flown
from benchmarks.firmware.pilot import Pilot
from benchmarks.firmware.station import Station, slowest_pace
from rins_ros.devices.frames import heading_rad

HEADER = (
    "| Case | Off the path, RMS (most) | Height | Off its spot (moved) | Fed error, RMS (most) | Heading, most "
    "| Longest silence | Oldest pose | End |\n|---|---|---|---|---|---|---|---|---|"
)
_LEAST_PACE = 0.95


def _between(stamps_ns: np.ndarray, flown: Flown, first: str, last: str) -> np.ndarray:
    return (flown.marks_ns[first] <= stamps_ns) & (stamps_ns <= flown.marks_ns[last])


def _at(wanted_ns: np.ndarray, stamps_ns: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted_ns - stamps_ns[0], stamps_ns - stamps_ns[0], part) for part in values.T])


def _spread(errors_m: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(errors_m**2)):.2f} ({errors_m.max():.2f})"


def _fed(station: Station, flown: Flown, stamps_ns: np.ndarray, truth: np.ndarray) -> list[str]:
    """From the poses that the autopilot passed on to the station, which it does only on MAVLink."""
    poses = [(at_ns, m) for at_ns, m in station.poses if m.quality >= 0 and at_ns > flown.marks_ns["armed"]]
    if not poses:
        return ["-"] * 4
    arrivals_ns, taken_ns = np.array([(at_ns, m.time_usec * 1000) for at_ns, m in poses]).T
    fed = np.array([(m.y, m.x, -m.z, math.pi / 2 - heading_rad((*m.q[1:], m.q[0]))) for _, m in poses])
    fed[:, 2] -= HIGH.altitude_m * (fed[:, 2] > 0.5 * HIGH.altitude_m)
    errors = (fed - _at(taken_ns, stamps_ns, truth))[_between(taken_ns, flown, "armed", "landing")]
    silences_ns = np.diff([*arrivals_ns[_between(arrivals_ns, flown, "hover", "landing")], flown.marks_ns["landing"]])
    return [
        _spread(np.linalg.norm(errors[:, :3], axis=1)),
        f"{np.degrees(np.abs(np.angle(np.exp(1j * errors[:, 3])))).max():.0f}°",
        f"{silences_ns.max(initial=0) * 1e-9:.1f} s",
        f"{(arrivals_ns - taken_ns).max() * 1e-9:.2f} s",
    ]


def row(name: str, station: Station, pilot: Pilot, flown: Flown) -> str:
    stamps_ns = np.array([state.stamp_ns for state in station.track])
    truth = np.array([(*state.position_m, heading_rad(state.quaternion_xyzw)) for state in station.track])
    truth[:, 3], true_m = np.unwrap(truth[:, 3]), truth[:, :3]
    targets_m = _at(stamps_ns, *map(np.array, zip(*pilot.targets, strict=True)))
    aloft, upset = _between(stamps_ns, flown, "hover", "landing"), _between(stamps_ns, flown, "upset", "square")
    off_m, moved_m = (np.linalg.norm(true_m - from_m, axis=1) for from_m in (targets_m, true_m[upset][0]))
    ends = ["failsafe"] * pilot.overruled + ["landed" if flown.has_landed else "did not land"]
    ends += [f"{flown.late_poses} late"] * bool(flown.late_poses)
    pace = slowest_pace([pair for pair in station.clocks_ns if pair[0] > flown.marks_ns["armed"]])
    ends += [f"its clock ran up to {1.0 - pace:.0%} slow"] * (pace < _LEAST_PACE)
    cells = [
        name,
        _spread(off_m[aloft]),
        f"{true_m[aloft, 2].min():.2f} to {true_m[:, 2].max():.2f}",
        f"{off_m[upset].max():.2f} ({moved_m[upset].max():.2f})",
        *_fed(station, flown, stamps_ns, truth),
        ", ".join(ends),
    ]
    return f"| {' | '.join(cells)} |"
