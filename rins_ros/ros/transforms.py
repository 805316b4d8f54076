"""/tf after REP 105: map to body, or map to another source's odom."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.ros.endpoints import Inbox, advertise
from rins_ros.ros.runtime import stamp_ns_of
from rins_ros.ros.wire import Writer
from rins_ros.settings import Settings

_NEAR_NS = 100_000_000  # an estimate is carried no further than this to meet an odometry's stamp


class Transforms:
    def __init__(self, node: Node, settings: Settings) -> None:
        self.problem, self._map = "", settings["frames.map"]
        self._publisher = None
        self._body, self._foreign = settings["frames.body"], bool(settings["tf.odometry_topic"])
        if not settings["tf.enabled"]:
            return
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            node.get_logger().warning("tf2_msgs is not installed, so /tf is not published")
            return
        self._publisher, self._kind = advertise(node, TFMessage, "/tf", 100), TFMessage
        self._lead_to(self._body)
        self._map_odom: list[float] = []  # a pose
        if self._foreign:
            from scipy.spatial.transform import Rotation  # slow to import, and needed only here

            self._rotation = Rotation
            self._recent: deque[Estimate] = deque(maxlen=500)
            self._inbox = Inbox(node, Odometry, settings["tf.odometry_topic"], 5, self._on_odometry)
            self.problem = f"no odometry on {settings['tf.odometry_topic']} yet, so no transform is published"

    def _lead_to(self, child: str) -> None:
        message = self._kind(transforms=[TransformStamped(header=Header(frame_id=self._map), child_frame_id=child)])
        self._child, self._write = child, Writer(message, ["transforms.transform"], "transforms.header.stamp")

    def is_needed(self) -> bool:
        """Another source's odometry is followed in any case, so that a problem with it is told."""
        return self._publisher is not None and (self._foreign or self._publisher.get_subscription_count() > 0)

    def publish(self, estimate: Estimate) -> None:
        if self._foreign:
            self._recent.append(estimate)
            self._inbox.poll()
        if self._publisher and (pose := self._map_odom if self._foreign else estimate.row[: output.VELOCITY].tolist()):
            self._publisher.publish(self._write(estimate.stamp_ns, pose))

    def _on_odometry(self, message: Odometry) -> None:
        self.problem = self._follow(message)

    def _follow(self, message: Odometry) -> str:
        """Set map to odom so that the chain ends at our pose at that instant. Returns what prevents it."""
        stamp_ns, at, q = stamp_ns_of(message), message.pose.pose.position, message.pose.pose.orientation
        odom_frame = message.header.frame_id
        if message.child_frame_id != self._body or odom_frame in ("", self._body, self._map):
            return (
                f"the other odometry goes from '{odom_frame}' to '{message.child_frame_id}', "
                f"not from an odom frame to {self._body}"
            )
        if not (math.isfinite(at.x + at.y + at.z) and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2.0):
            return "the other odometry is not a finite pose"
        estimate = next((e for e in reversed(self._recent) if e.stamp_ns <= stamp_ns), self._recent[0])
        if abs(stamp_ns - estimate.stamp_ns) > _NEAR_NS:
            return "the other odometry's stamps are far from the IMU's"
        dt_s, rotation = (stamp_ns - estimate.stamp_ns) * 1e-9, self._rotation
        map_body = rotation.from_quat(estimate.quaternion_xyzw) * rotation.from_rotvec(estimate.rate_body_rad_s * dt_s)
        map_odom = map_body * rotation.from_quat([q.x, q.y, q.z, q.w]).inv()
        shift_m = (
            estimate.position_m + estimate.velocity_world_m_s * dt_s - map_odom.apply(np.array([at.x, at.y, at.z]))
        )
        self._map_odom = [*shift_m.tolist(), *map_odom.as_quat().tolist()]
        if odom_frame != self._child:
            self._lead_to(odom_frame)
        return ""
