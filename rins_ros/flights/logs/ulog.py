"""A PX4 ULog, through pyulog."""

from __future__ import annotations

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pyulog import ULog
from scipy.spatial.transform import Rotation

from rins_ros.errors import FileError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Stream
from rins_ros.flights.logs.common import DOWN, FLU, flow_of, poses_of, stream_of

_TOPICS = (
    "sensor_combined", "vehicle_magnetometer", "vehicle_air_data", "distance_sensor", "esc_status", "sensor_uwb",
    "vehicle_local_position", "vehicle_attitude", "vehicle_optical_flow", "optical_flow",
)  # fmt: skip
Topic = Mapping[str, Array]


def _columns(topic: Topic, pattern: str, count: int = 3) -> Array:
    return np.column_stack([topic[pattern.format(i)] for i in range(count)]).astype(float)


def _taken_us(topic: Topic) -> Array:
    taken_us = topic.get("timestamp_sample", topic["timestamp"])
    return np.where(taken_us > 0, taken_us, topic["timestamp"])


def _flow(topic: Topic) -> Stream:
    """Angles over a span that ends at the stamp. Before 1.14 they have other names."""
    is_new = "pixel_flow[0]" in topic
    names = ("pixel_flow[0]", "pixel_flow[1]") if is_new else ("pixel_flow_x_integral", "pixel_flow_y_integral")
    span_us = topic["integration_timespan_us" if is_new else "integration_timespan"].astype(float)
    rates = 1e6 * np.column_stack([topic[name] for name in names]) / np.maximum(span_us, 1.0)[:, None]
    return flow_of(_taken_us(topic) - 0.5 * span_us, rates * (span_us > 0)[:, None], topic["quality"] * (span_us > 0))


def _estimate(position: Topic, attitude: Topic) -> Stream:
    nearest = np.searchsorted(attitude["timestamp"], position["timestamp"]).clip(max=len(attitude["timestamp"]) - 1)
    quaternions = _columns(attitude, "q[{}]", 4)[nearest][:, [1, 2, 3, 0]]
    valid = (np.abs(np.linalg.norm(quaternions, axis=1) - 1.0) < 0.1) & (position.get("xy_valid", 1) > 0)
    position_m = np.column_stack([position[axis] for axis in "xyz"])
    return poses_of(position["timestamp"][valid], position_m[valid], Rotation.from_quat(quaternions[valid]))


def read(path: Path, warnings: list[str]) -> dict[str, Stream]:
    """The autopilot's own estimate is `truth`."""
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):
            log = ULog(file, list(_TOPICS), disable_str_exceptions=True)
    except Exception as error:  # pyulog raises whatever damaged bytes lead to
        raise FileError(f"{path}: this ULog cannot be read: {error!r}") from None
    if log.file_corruption:
        warnings.append(f"{path} is damaged in places; the rest was read")
    topics = {data.name: data.data for data in sorted(log.data_list, key=lambda data: -data.multi_id)}
    streams = {}
    if imu := topics.get("sensor_combined"):
        gyro, accel = (_columns(imu, name + "[{}]") * FLU for name in ("gyro_rad", "accelerometer_m_s2"))
        streams["imu"] = stream_of(imu["timestamp"], np.hstack([gyro, accel]))
    if mag := topics.get("vehicle_magnetometer"):
        streams["mag"] = stream_of(_taken_us(mag), 1e-4 * _columns(mag, "magnetometer_ga[{}]") * FLU)
    if air := topics.get("vehicle_air_data"):
        streams["pressure"] = stream_of(_taken_us(air), air["baro_pressure_pa"])
    for finder in (data.data for data in log.data_list if data.name == "distance_sensor"):
        distance_m = finder["current_distance"]
        inside = (finder["min_distance"] <= distance_m) & (distance_m <= finder["max_distance"])
        if (usable := inside & (finder["orientation"] == DOWN)).any():
            streams.setdefault("height", stream_of(finder["timestamp"][usable], distance_m[usable]))
    if (esc := topics.get("esc_status")) and (count := min(int(esc["esc_count"].max()), 8)):
        streams["rotors"] = stream_of(esc["timestamp"], _columns(esc, "esc[{}].esc_rpm", count))
    if flow := topics.get("vehicle_optical_flow") or topics.get("optical_flow"):
        streams["flow"] = _flow(flow)
    if uwb := topics.get("sensor_uwb"):
        streams["ranges"] = stream_of(uwb["timestamp"], uwb["distance"], uwb["mac_dest"].astype(str).astype(object))
    position, attitude = topics.get("vehicle_local_position"), topics.get("vehicle_attitude")
    if position and attitude and np.any(position.get("xy_valid", 1)):
        streams["truth"] = _estimate(position, attitude)
    return streams
