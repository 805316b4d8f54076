"""An ArduPilot .bin, through pymavlink."""

from __future__ import annotations

import io
from array import array
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from pymavlink.DFReader import DFReader_binary
from scipy.spatial.transform import Rotation

from rins_ros.errors import FileError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream, joined
from rins_ros.flights.logs.common import DOWN, FLU, flow_of, poses_of, side_by_side, stream_of

_POSE = ("PN", "PE", "PD", "Yaw", "Pitch", "Roll")
_FIELDS = {
    "IMU": ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ"),
    "MAG": ("MagX", "MagY", "MagZ"),
    "BARO": ("Press",),
    "RFND": ("Dist", "Stat", "Orient"),
    "OF": ("flowX", "flowY", "Qual"),
    "ESC": ("RPM",),
    "BCN": ("D0", "D1", "D2", "D3"),
    **dict.fromkeys(("XKF1", "NKF1", "EKF1"), _POSE),
}
_GOOD = 4  # a rangefinder's status


def _tables(path: Path, warnings: list[str]) -> dict[str, list[Array]]:
    """For each kind of message and each of its instances, rows of microseconds and its fields."""
    rows: dict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            log = DFReader_binary(str(path))
            while message := log.recv_match(type=list(_FIELDS)):
                values, kind = message.to_dict(), message.get_type()
                t_us = values.get("TimeUS", 1000 * values.get("TimeMS", np.nan))
                if np.isfinite(t_us) and all(name in values for name in _FIELDS[kind]):
                    instance = next((values[name] for name in ("I", "Instance", "C") if name in values), 0)
                    rows[kind, instance].extend([t_us, *(values[name] for name in _FIELDS[kind])])
    except Exception as error:  # pymavlink raises whatever damaged bytes lead to
        if not rows:
            raise FileError(f"{path}: this log cannot be read: {error!r}") from None
        warnings.append(f"{path} is cut off or damaged; what came before was read")
    tables = defaultdict(list)
    for (kind, _), values in sorted(rows.items()):
        tables[kind].append(np.frombuffer(values).reshape(-1, len(_FIELDS[kind]) + 1))
    return tables


def _beacons(table: Array) -> Stream:
    """BCN holds snapshots, in which a range stands until the next. The ids are the beacons' numbers."""
    parts = []
    for index, ranges_m in enumerate(table[:, 1:].T):
        new = (ranges_m > 0.0) & (np.diff(ranges_m, prepend=0.0) != 0.0)
        parts.append(stream_of(table[new, 0], ranges_m[new], np.full(new.sum(), str(index), dtype=object)))
    return joined(parts)


def read(path: Path, warnings: list[str]) -> dict[str, Stream]:
    """The autopilot's own estimate is `truth`. Of several sensors of a kind, the first is taken."""
    tables, streams = _tables(path, warnings), {}
    for name, kind, scale in (("imu", "IMU", np.tile(FLU, 2)), ("mag", "MAG", 1e-7 * FLU), ("pressure", "BARO", 1.0)):
        for table in tables[kind][:1]:
            streams[name] = stream_of(table[:, 0], table[:, 1:] * scale)
    for table in tables["RFND"]:
        if (usable := (table[:, 2] == _GOOD) & (table[:, 3] == DOWN)).any():
            streams.setdefault("height", stream_of(table[usable, 0], table[usable, 1]))
    for table in tables["OF"]:
        streams["flow"] = flow_of(table[:, 0], table[:, 1:3], table[:, 3])
    if tables["ESC"]:
        streams["rotors"] = side_by_side([(table[:, 0], table[:, 1]) for table in tables["ESC"]])
    for table in tables["BCN"]:
        streams["ranges"] = _beacons(table)
    for table in [*tables["XKF1"], *tables["NKF1"], *tables["EKF1"]][:1]:
        streams["truth"] = poses_of(table[:, 0], table[:, 1:4], Rotation.from_euler("ZYX", table[:, 4:], degrees=True))
    return streams
