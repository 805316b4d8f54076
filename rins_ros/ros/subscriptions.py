"""The node's subscriptions: messages in, samples to the estimator."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import Imu

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.streams import STREAMS, StreamKind, topic_of
from rins_ros.ros.endpoints import Inbox, listening, message_class
from rins_ros.ros.runtime import stamp_ns_of
from rins_ros.ros.statuses import Traffic
from rins_ros.settings import Settings

_DEPTH = 2000  # two seconds at 1 kHz


class Subscriptions:
    def __init__(
        self, node: Node, estimator: Estimator, settings: Settings, on_estimate: Callable[[Estimate], None]
    ) -> None:
        self._node, self._estimator, self._settings, self._on_estimate = (node, estimator, settings, on_estimate)
        self.traffic: dict[str, Traffic] = {}
        self.latest: Estimate | None = None
        self.ranges_m: dict[str, tuple[int, float]] = {}  # the newest of each anchor, with its stamp
        self.busy_s = self.longest_s = 0.0
        self._anchor_ids = set(settings.anchors)

        self._aids: list[Inbox] = []
        for kind in STREAMS.values():
            if kind.sensor not in ("", "imu") and settings.get(f"{kind.sensor}.enabled", True):
                self._listen(kind, kind.topic)
        for tag_id in settings.tags:
            self._listen(STREAMS["ranges"], topic_of("ranges", tag_id), tag_id)
        self._live = list(self._aids)
        self._poses = Inbox(node, PoseWithCovarianceStamped, "initialpose", 5, self._on_pose)
        self.traffic["imu"] = Traffic(
            node.create_subscription(Imu, STREAMS["imu"].topic, self._on_imu, listening(_DEPTH)).topic_name
        )

    def poll(self) -> None:
        """Call a few times a second, so that all topics are heard without an IMU too."""
        for inbox in (*self._aids, self._poses):
            inbox.poll()
        # Each costs time with every IMU message, so only those that have a publisher are polled then.
        self._live = [inbox for inbox in self._aids if inbox.has_publisher()]

    def _listen(self, kind: StreamKind, topic: str, tag_id: str | None = None) -> None:
        def receive(message: Any) -> None:
            stamp_ns, values = stamp_ns_of(message), kind.read(message)
            traffic.note(time.monotonic())
            source = message.header.frame_id if kind.sensor == "range" else ""
            self._estimator._add(kind.sensor, stamp_ns, values, source, tag_id)
            if source in self._anchor_ids and 0.0 < values[0] < math.inf:
                self.ranges_m[source] = stamp_ns, values[0]

        self._aids.append(Inbox(self._node, message_class(kind.message_type), topic, _DEPTH, receive))
        traffic = self.traffic.setdefault(kind.sensor, Traffic(self._aids[-1].topic))
        if tag_id:
            traffic.topic = self._aids[-1].topic

    def _on_imu(self, message: Imu) -> None:
        began_s = time.monotonic()
        self.traffic["imu"].note(began_s)
        for inbox in self._live:  # first, so that the result does not depend on the load
            inbox.poll()
        gyro, accel = message.angular_velocity, message.linear_acceleration
        if estimate := self._estimator.add_imu(
            stamp_ns_of(message), (gyro.x, gyro.y, gyro.z), (accel.x, accel.y, accel.z)
        ):
            self.latest = estimate
            self._on_estimate(estimate)
        took_s = time.monotonic() - began_s
        self.busy_s, self.longest_s = self.busy_s + took_s, max(self.longest_s, took_s)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self._settings["frames.map"]
        if frame not in ("", wanted):
            self._node.get_logger().warning(f"initialpose is in the frame {frame}, not {wanted}, and was ignored")
            return
        at, q = message.pose.pose.position, message.pose.pose.orientation
        yaw = math.atan2(2.0 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
        variances = [float(message.pose.covariance[7 * i]) for i in (0, 1, 2, 5)]
        x_sigma, y_sigma, z_sigma, yaw_sigma = (math.sqrt(v) if 0.0 < v < 1e6 else 0.3 for v in variances)
        height_m = at.z
        if at.z == 0.0 and variances[2] == 0.0:  # rviz gives a pose on the plan, with no height
            height_m = (self._settings["volume.min"] or (0.0, 0.0, 0.0))[2]
            if self.latest:
                height_m = float(self.latest.position_m[2])
                z_sigma = math.hypot(z_sigma, math.sqrt(self.latest.pose_covariance[2, 2]))
        self._estimator.set_pose((at.x, at.y, height_m), yaw, (x_sigma, y_sigma, z_sigma), yaw_sigma)
