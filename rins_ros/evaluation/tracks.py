"""Estimates as files: CSV with covariances, and TUM."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.estimation.integrity.bounds import bounds_m
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.scoring import Poses
from rins_ros.flights.tables import format_time
from rins_ros.pose_parts import NAMES, Standing, names_of

_POSE_COLUMNS = "t,x,y,z,qx,qy,qz,qw,vx,vy,vz,pxx,pxy,pxz,pyy,pyz,pzz,rxx,rxy,rxz,ryy,ryz,rzz"
_STATE_COLUMNS = ",scenario,phase,trusted,jumps,hypotheses,unobservable,u1x,u1y,u1z,u2x,u2y,u2z,hbound,vbound"
_STATE_COLUMNS += "".join(f",{name}_trusted" for name in NAMES.values()) + ",flyable"
_UPPER = np.triu_indices(3)


def poses_of(estimates: Sequence[Estimate]) -> tuple[Poses, Array]:
    """The poses, and the body velocities with their variances."""
    rows = np.array([estimate.row for estimate in estimates])
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    covariance = rows[:, output.POSE_COVARIANCE : output.TWIST_COVARIANCE].reshape(-1, 6, 6)
    position, quaternion = rows[:, : output.QUATERNION], rows[:, output.QUATERNION : output.VELOCITY]
    twist = np.hstack([rows[:, output.VELOCITY : output.WORLD_VELOCITY], rows[:, output.TWIST_COVARIANCE :: 7][:, :3]])
    return Poses(stamps_ns, position, quaternion, covariance), twist


@cache
def _standing_cells(standing: Standing) -> str:
    flags = (f"{bool(standing.trusted & part):d}" for part in NAMES)
    return ",".join([*flags, " ".join(names_of(standing.flyable)) or "none"])


def state_cells(estimates: Sequence[Estimate], poses: Poses) -> list[str]:
    """The part of each CSV row that only the filter has."""
    cells, verdict, tail = [], None, ""
    for estimate, (horizontal_m, vertical_m) in zip(
        estimates, np.transpose(bounds_m(poses.covariance)).tolist(), strict=True
    ):
        if estimate.belief.verdict is not verdict:
            verdict = estimate.belief.verdict
            directions = [*estimate.unobservable_directions.ravel().tolist(), *[0.0] * 6][:6]
            tail = ",".join([" ".join(estimate.unobservable) or "none", *(f"{x:.4g}" for x in directions)])
        state = f"{estimate.scenario:d},{estimate.phase.value},{estimate.trusted:d},{estimate.jumps}"
        bounds = f"{horizontal_m:.3f},{vertical_m:.3f}"
        cells.append(f",{state},{estimate.hypotheses},{tail},{bounds},{_standing_cells(estimate.standing)}")
    return cells


class TrackWriter:
    """Writes `stem`.csv and `stem`.tum, a part at a time."""

    def __init__(self, stem: Path, with_state: bool) -> None:
        self._csv, self._tum = stem.with_suffix(".csv"), stem.with_suffix(".tum")
        self._csv.write_text(_POSE_COLUMNS + _STATE_COLUMNS * with_state + "\n")
        self._tum.write_text("")

    def add(self, poses: Poses, velocity_body_m_s: Array, cells: Sequence[str] = ()) -> None:
        blocks = [poses.covariance[:, i : i + 3, i : i + 3][:, _UPPER[0], _UPPER[1]] for i in (0, 3)]
        pose_rows = np.column_stack([poses.position_m, poses.quaternion_xyzw]).tolist()
        other_rows = np.column_stack([velocity_body_m_s, *blocks]).tolist()
        pose_format, other_format = ",%.6f" * 3 + ",%.9f" * 4, ",%.6f" * 3 + ",%.10g" * 12
        with self._csv.open("a") as csv_file, self._tum.open("a") as tum_file:
            for row, stamp_ns in enumerate(poses.stamps_ns.tolist()):
                pose = format_time(stamp_ns) + pose_format % tuple(pose_rows[row])
                csv_file.write(pose + other_format % tuple(other_rows[row]) + (cells[row] if cells else "") + "\n")
                tum_file.write(pose.replace(",", " ") + "\n")
