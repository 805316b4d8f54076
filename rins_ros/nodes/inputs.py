"""The node's subscriptions: messages in, samples to the estimator."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, Range

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.flight import within_limits
from rins_ros.nodes.diagnosis import Traffic
from rins_ros.nodes.runtime import stamp_ns_of
from rins_ros.nodes.topics import Inbox, listening
from rins_ros.settings import Settings

_DEPTH = 2000  # two seconds at 1 kHz


class Inputs:
    def __init__(
        self, node: Node, estimator: Estimator, settings: Settings, on_estimate: Callable[[Estimate], None]
    ) -> None:
        self._node, self._estimator, self._settings, self._on_estimate = (node, estimator, settings, on_estimate)
        self.traffic: dict[str, Traffic] = {}
        self.latest: Estimate | None = None
        self.ranges_m: dict[str, tuple[int, float]] = {}  # the newest of each anchor, with its stamp
        self.accel_m_s2 = (0.0, 0.0, 0.0)
        self.busy_s = self.longest_s = 0.0
        self._anchor_ids, self._imu_ns = set(settings.anchors), 0

        self._aids: list[Inbox] = []
        self._aid("range", Range, "uwb/range", self._on_range)
        if settings["mag.enabled"]:
            self._aid(
                "mag",
                MagneticField,
                "imu/mag",
                lambda t, m: estimator.add_mag(t, (m.magnetic_field.x, m.magnetic_field.y, m.magnetic_field.z)),
            )
        if settings["height.enabled"]:
            self._aid("height", Range, "height", lambda t, m: estimator.add_height(t, within_limits(m)))
        if settings["pressure.enabled"]:
            self._aid("pressure", FluidPressure, "pressure", lambda t, m: estimator.add_pressure(t, m.fluid_pressure))
        self._poses = Inbox(node, PoseWithCovarianceStamped, "initialpose", 5, self._on_pose)
        self.traffic["imu"] = Traffic(
            node.create_subscription(Imu, "imu/data_raw", self._on_imu, listening(_DEPTH)).topic_name
        )

    def poll(self) -> None:
        """Call a few times a second, so that all topics are heard without an IMU too."""
        for inbox in (*self._aids, self._poses):
            inbox.poll()

    def _aid(self, sensor: str, kind: type, topic: str, handle: Callable[[int, Any], None]) -> None:
        def receive(message: Any) -> None:
            stamp_ns = stamp_ns_of(message)
            traffic.note(time.monotonic(), stamp_ns + offset_ns - self._imu_ns if self._imu_ns else 0)
            handle(stamp_ns, message)

        self._aids.append(Inbox(self._node, kind, topic, _DEPTH, receive))
        traffic = self.traffic[sensor] = Traffic(self._aids[-1].topic)
        offset_ns = round((self._settings[f"{sensor}.time_offset"] - self._settings["imu.time_offset"]) * 1e9)

    def _on_imu(self, message: Imu) -> None:
        began_s, self._imu_ns = time.monotonic(), stamp_ns_of(message)
        self.traffic["imu"].note(began_s, 0)
        for inbox in self._aids:  # first, so that the result does not depend on the load
            inbox.poll()
        gyro, accel = message.angular_velocity, message.linear_acceleration
        self.accel_m_s2 = accel.x, accel.y, accel.z
        if estimate := self._estimator.add_imu(self._imu_ns, (gyro.x, gyro.y, gyro.z), self.accel_m_s2):
            self.latest = estimate
            self._on_estimate(estimate)
        took_s = time.monotonic() - began_s
        self.busy_s, self.longest_s = self.busy_s + took_s, max(self.longest_s, took_s)

    def _on_range(self, stamp_ns: int, message: Range) -> None:
        anchor_id, range_m = message.header.frame_id, within_limits(message)
        self._estimator.add_range(stamp_ns, anchor_id, range_m)
        if anchor_id in self._anchor_ids and 0.0 < range_m < math.inf:
            self.ranges_m[anchor_id] = stamp_ns, range_m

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
