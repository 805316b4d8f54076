"""The table of streams. Folders, bags, the player, the node, launch and replay all read it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rins_ros.flights import flow_messages
from rins_ros.flights.messages import (
    Values,
    pose_values,
    set_imu,
    set_odometry,
    set_pose,
    set_range,
    set_velocities,
    set_xyz,
    within_limits,
    xyz,
)

Reader = Callable[[Any], Values]
RANGE_TYPE = "sensor_msgs/msg/Range"


@dataclass(frozen=True)
class StreamKind:
    sensor: str  # the estimator's name for it; empty for what the estimator must not see
    columns: tuple[str, ...]  # of its CSV file, after the time; with a star, any number that count from 0
    topic: str
    message_type: str
    read: Reader
    write: Callable[[Any, Values], None]
    also: Mapping[str, Reader] = field(default_factory=dict)  # other types that a bag may hold it as
    words: str = ""  # where a bag's type could be anything, the topic must match this
    mavros_topic: str = ""
    frame: str = "base_link"
    optional: tuple[str, ...] = ()  # columns that may follow
    stamps: Mapping[str, Callable[[Any, int], int | None]] = field(default_factory=dict)  # for types with their own way
    # Bags and folders of the first releases may hold such data in any form, and must still open.
    is_lenient: bool = False
    fields: tuple[str, ...] = ()  # if its values are just the numbers under these, the live programs make no object

    @property
    def readers(self) -> dict[str, Reader]:
        return {self.message_type: self.read, **self.also}


def _nested_pose(message: Any) -> Values:
    return pose_values(message.pose.pose.position, message.pose.pose.orientation)


POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
_MAVROS_FLOW_RAD = "mavros_msgs/msg/OpticalFlowRad"
_PX4_FLOW = "px4_msgs/msg/VehicleOpticalFlow", "px4_msgs/msg/SensorOpticalFlow"

# By the name of its file. Of samples that arrive together, the earlier stream goes first.
# fmt: off
STREAMS = {
    "ranges": StreamKind(
        "range", ("range",), "uwb/range", RANGE_TYPE, lambda m: (within_limits(m),), set_range,
    ),
    "mag": StreamKind(
        "mag", ("mx", "my", "mz"), "imu/mag", "sensor_msgs/msg/MagneticField",
        lambda m: xyz(m.magnetic_field), lambda m, values: set_xyz(m.magnetic_field, values),
        also={"geometry_msgs/msg/Vector3Stamped": lambda m: xyz(m.vector)}, mavros_topic="imu/mag",
        fields=("magnetic_field",),
    ),
    "height": StreamKind("height", ("height",), "height", RANGE_TYPE, lambda m: (within_limits(m),), set_range),
    "pressure": StreamKind(
        "pressure", ("pressure",), "pressure", "sensor_msgs/msg/FluidPressure",
        lambda m: (m.fluid_pressure,), lambda m, values: setattr(m, "fluid_pressure", values[0]),
        mavros_topic="imu/static_pressure", fields=("fluid_pressure",),
    ),
    "rotors": StreamKind(
        "rotors", ("r*",), "rotors", "sensor_msgs/msg/JointState",
        lambda m: tuple(m.velocity), set_velocities, words="rotor|motor|esc", fields=("velocity",),
    ),
    "thrust": StreamKind(
        "thrust", ("thrust",), "thrust", "geometry_msgs/msg/WrenchStamped",
        lambda m: (m.wrench.force.z,), lambda m, values: setattr(m.wrench.force, "z", values[0]), words="thrust",
        fields=("wrench.force.z",),
    ),
    "odometry": StreamKind(
        "odometry", POSE_COLUMNS, "odometry", "nav_msgs/msg/Odometry",
        _nested_pose, set_odometry, frame="odom", fields=("pose.pose",),
    ),
    "flow": StreamKind(
        "flow", ("wx", "wy"), "flow", "geometry_msgs/msg/Vector3Stamped",
        flow_messages.from_vector, flow_messages.set_vector,
        also={
            _MAVROS_FLOW_RAD: flow_messages.from_mavros_rad,
            "mavros_msgs/msg/OpticalFlow": flow_messages.from_mavros,
            **dict.fromkeys(_PX4_FLOW, flow_messages.from_px4),
        },
        stamps={
            _MAVROS_FLOW_RAD: flow_messages.mavros_rad_stamp_ns, **dict.fromkeys(_PX4_FLOW, flow_messages.px4_stamp_ns),
        },
        words="flow", optional=("quality",), is_lenient=True,
    ),
    "truth": StreamKind(
        "", POSE_COLUMNS, "truth", "geometry_msgs/msg/PoseStamped",
        lambda m: pose_values(m.pose.position, m.pose.orientation), lambda m, values: set_pose(m.pose, values),
        also={
            "nav_msgs/msg/Odometry": _nested_pose,
            "geometry_msgs/msg/PoseWithCovarianceStamped": _nested_pose,
            "geometry_msgs/msg/TransformStamped": lambda m: pose_values(m.transform.translation, m.transform.rotation),
        },
        frame="map",
    ),
    "imu": StreamKind(
        "imu", ("gx", "gy", "gz", "ax", "ay", "az"), "imu/data_raw", "sensor_msgs/msg/Imu",
        lambda m: (*xyz(m.angular_velocity), *xyz(m.linear_acceleration)), set_imu,
        mavros_topic="imu/data_raw", fields=("angular_velocity", "linear_acceleration"),
    ),
}
# fmt: on


def topic_of(name: str, tag_id: str = "") -> str:
    """Each of several tags has its own. A topic's name allows fewer characters than an id."""
    return f"uwb/tag_{re.sub('[^0-9A-Za-z]+', '_', tag_id)}/range" if tag_id else STREAMS[name].topic


def fill(message: Any, name: str, stamp_ns: int, values: Values, anchor_id: str = "") -> Any:
    """Write a sample of stream `name` into a message of its type, and return that."""
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 1_000_000_000)
    message.header.frame_id = anchor_id or STREAMS[name].frame
    STREAMS[name].write(message, values)
    return message
