"""Optical flow in ROS messages, rclpy's or rosbags'. mavros has turned it to forward-left-up already."""

from __future__ import annotations

from typing import Any

from rins_ros.flights.messages import Values
from rins_ros.flow_rates import from_angles, from_rates

_SAME_CLOCK_NS = 5_000_000_000


def from_mavros(m: Any) -> Values:
    return from_rates(m.flow_rate_x, m.flow_rate_y, m.quality)


def from_mavros_rad(m: Any) -> Values:
    return from_angles(m.integrated_x, m.integrated_y, m.integration_time_us, m.quality)


def from_px4(m: Any) -> Values:
    return from_angles(m.pixel_flow[0], -m.pixel_flow[1], m.integration_timespan_us, m.quality)


def px4_middle_us(m: Any) -> int:
    """Its stamp is the span's end."""
    return int(m.timestamp_sample or m.timestamp) - int(m.integration_timespan_us) // 2


def px4_stamp_ns(m: Any, arrival_ns: int) -> int | None:
    """None if PX4 stamps on its own clock."""
    stamp_ns = 1000 * px4_middle_us(m)
    return stamp_ns if abs(stamp_ns - arrival_ns) < _SAME_CLOCK_NS else None


def mavros_rad_stamp_ns(m: Any, _: int) -> int | None:
    end_ns = int(m.header.stamp.sec * 1_000_000_000 + m.header.stamp.nanosec)
    return end_ns - 500 * int(m.integration_time_us) if end_ns else None


def from_vector(m: Any) -> Values:
    """z is the quality. As in MAVLink, 0 is unknown, and less is failed."""
    return m.vector.x, m.vector.y, max(m.vector.z, 0.0) if m.vector.z else 1.0


def set_vector(m: Any, values: Values) -> None:
    m.vector.x, m.vector.y, m.vector.z = values[0], values[1], (values[2] or -1.0) if len(values) > 2 else 0.0
