"""A MAVLink telemetry log, read as the live bridge reads those messages."""

from __future__ import annotations

import mmap
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rins_ros.devices.mavlink.dialect import Codec, mavlink
from rins_ros.devices.mavlink.sensors import MESSAGES, Sample, Sensors
from rins_ros.errors import FileError
from rins_ros.flights.flight import Stream
from rins_ros.flights.logs.common import poses_of, stream_of

_IMUS = ("RAW_IMU", "SCALED_IMU", "HIGHRES_IMU")
_STATE = ("LOCAL_POSITION_NED", "ATTITUDE", "ATTITUDE_QUATERNION")
_TIME_BYTES, _SIGNATURE_BYTES = 8, 13
_SLOWEST_HZ, _REBOOT_NS = 15.0, 2_000_000_000


def _messages(path: Path, wanted: tuple[str, ...], damage: list[int]) -> Iterator[tuple[int, Any]]:
    """Each with the nanoseconds at which it was logged. `damage` gets the places that cannot be read."""
    mav = Codec(0, 0, wanted).mav
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, era = 0, data[:2]  # the time's first bytes last for years
        while 0 <= at < len(data):
            start = at + _TIME_BYTES
            marker, length, flags = data[start : start + 3].ljust(3, b"\0")
            is_new = marker == mavlink.PROTOCOL_MARKER_V2
            end = start + length + (12 + _SIGNATURE_BYTES * (flags & 1) if is_new else 8)
            try:
                if not (is_new or marker == mavlink.PROTOCOL_MARKER_V1) or end > len(data) or data[at]:
                    raise mavlink.MAVError("no frame")
                message = mav.decode(bytearray(data[start:end]))
            except mavlink.MAVError:
                damage.append(at)
                at = data.find(era, at + 1)
                continue
            if message.get_type() != "BAD_DATA":
                yield int.from_bytes(data[at:start], "big") % 2**52 * 1000, message
            at, era = end, data[at : at + 2]


def _source(path: Path, warnings: list[str]) -> tuple[tuple[int, int], str]:
    """The system and component that sent most IMU samples, and their message."""
    heard = (m for _, m in _messages(path, _IMUS, []) if not m.to_dict().get("id"))
    counts = Counter(((m.get_srcSystem(), m.get_srcComponent()), m.get_type()) for m in heard)
    if not counts:
        raise FileError(f"{path}: the log holds no imu: none of {', '.join(_IMUS)} was streamed")
    # PX4 takes its own biases off HIGHRES_IMU, so that must be the quicker by far.
    source, kind = max(counts, key=lambda key: counts[key] * (0.4 if key[1] == "HIGHRES_IMU" else 1.0))
    if others := sorted({system for (system, _), _ in counts} - {source[0]}):
        warnings.append(f"{path}: system {source[0]} was read, and {', '.join(map(str, others))} left out")
    return source, kind


def _state(m: Any) -> Sample:
    if m.get_type() == "LOCAL_POSITION_NED":
        return Sample("position", m.time_boot_ms * 1_000_000, (m.x, m.y, m.z))
    if m.get_type() == "ATTITUDE":
        return Sample("angles", m.time_boot_ms * 1_000_000, (m.yaw, m.pitch, m.roll))
    return Sample("quaternion", m.time_boot_ms * 1_000_000, (m.q2, m.q3, m.q4, m.q1))


def _estimate(streams: dict[str, Stream]) -> Stream | None:
    position, angles, quaternion = (streams.pop(name, None) for name in ("position", "angles", "quaternion"))
    attitude = max(angles, quaternion, key=lambda stream: len(stream or ()))
    if not (position and attitude):
        return None
    is_sound = np.isfinite(attitude.values).all(axis=1) & (attitude is angles or attitude.values.any(axis=1))
    if not (kept := attitude[is_sound]):
        return None
    turns = Rotation.from_euler("ZYX", kept.values) if attitude is angles else Rotation.from_quat(kept.values)
    between_ns = kept.stamps_ns[:-1] + np.diff(kept.stamps_ns) // 2
    return poses_of(position.stamps_ns // 1000, position.values, turns[np.searchsorted(between_ns, position.stamps_ns)])


def read(path: Path, warnings: list[str]) -> dict[str, Stream]:
    """Stamps are the autopilot's, shifted onto the logger's clock. Its own estimate is `truth`."""
    if not path.stat().st_size:
        raise FileError(f"{path}: the file is empty")
    source, kind = _source(path, warnings)
    sensors, damage = Sensors("", kind), list[int]()
    rows: dict[str, tuple[array[int], array[float]]] = defaultdict(lambda: (array("q"), array("d")))
    shifts_ns: list[int] = []  # of each boot: what the quickest message took, and the clocks' difference
    imu_ns = 0
    for logged_ns, m in _messages(path, (*MESSAGES, *_STATE), damage):
        if (m.get_srcSystem(), m.get_srcComponent()) != source:
            continue
        for name, own_ns, values in [_state(m)] if m.get_type() in _STATE else sensors.read(m):
            if name == "imu" and own_ns is not None:
                if not shifts_ns or own_ns < imu_ns - _REBOOT_NS:
                    shifts_ns.append(logged_ns - own_ns)
                imu_ns, shifts_ns[-1] = own_ns, min(shifts_ns[-1], logged_ns - own_ns)
            is_own = own_ns is not None and abs(own_ns - imu_ns) < _REBOOT_NS
            rows[name][0].extend([max(len(shifts_ns) - 1, 0), (own_ns or 0) if is_own or not shifts_ns else imu_ns])
            rows[name][1].extend(values)
    if damage:
        warnings.append(f"{path} is cut off or damaged, first at byte {damage[0]}; the rest was read")
    streams = {}
    for name, (times, values) in rows.items() if shifts_ns else ():
        boots, own = np.frombuffer(times, np.int64).reshape(-1, 2).T
        streams[name] = stream_of((own + np.array(shifts_ns)[boots]) // 1000, np.reshape(values, (len(own), -1)))
    periods_s = np.diff(streams["imu"].stamps_ns) * 1e-9 if "imu" in streams else np.zeros(0)
    if len(periods_s) and np.median(periods_s) > 1.0 / _SLOWEST_HZ:
        raise FileError(
            f"{path}: its {kind} comes at {1.0 / np.median(periods_s):.2g} Hz, as over a telemetry radio, and the "
            "filter needs 25 Hz; use the autopilot's own .ulg or .bin, or log the companion's link"
        )
    truth = _estimate(streams)
    return streams | ({"truth": truth} if truth else {})
