"""What the kinds of log share: their frames, and how columns become streams."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream
from rins_ros.flow_rates import BEST_QUALITY

FLU = np.array([1.0, -1.0, -1.0])  # from forward-right-down
DOWN = 25  # MAVLink's orientation of a sensor that looks down
_ENU_FROM_NED, _FRD_FROM_FLU = Rotation.from_quat([1.0, 1.0, 0.0, 0.0]), Rotation.from_quat([1.0, 0.0, 0.0, 0.0])
_MAGIC = {b"ULog": "ulog", b"\xa3\x95": "dataflash"}


def kind_of(path: Path) -> str:
    """The module that reads this file, by its first bytes; empty if it is no log."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head = file.read(9)
    # Each frame of a telemetry log follows its time in microseconds, big-endian.
    is_telemetry = path.suffix.lower() == ".tlog" or (head[:1] == b"\0" and head[8:] in (b"\xfd", b"\xfe"))
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), "tlog" * is_telemetry)


def stream_of(t_us: Array, values: Array, anchor_ids: Array | None = None) -> Stream:
    stamps_ns = np.asarray(t_us).astype(np.int64) * 1000
    values = np.asarray(values, dtype=float)
    stream = Stream(stamps_ns, values[:, None] if values.ndim == 1 else values, stamps_ns, anchor_ids)
    return stream[np.argsort(stamps_ns, kind="stable")]


def flow_of(t_us: Array, rates_frd: Array, quality: Array) -> Stream:
    return stream_of(t_us, np.column_stack([rates_frd * FLU[:2], quality / BEST_QUALITY]))


def poses_of(t_us: Array, position_ned_m: Array, attitude: Rotation) -> Stream:
    quaternions = (_ENU_FROM_NED * attitude * _FRD_FROM_FLU).as_quat()
    return stream_of(t_us, np.hstack([_ENU_FROM_NED.apply(position_ned_m.astype(float)), quaternions]))


def side_by_side(series: Sequence[tuple[Array, Array]]) -> Stream:
    """Stamps and values of each rotor, at the first one's stamps."""
    t_us = series[0][0]
    return stream_of(t_us, np.column_stack([np.interp(t_us, own_us, values) for own_us, values in series]))
