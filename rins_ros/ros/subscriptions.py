"""The node's subscriptions: messages in, samples to the estimator."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import Imu

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.streams import STREAMS, StreamKind, topic_of
from rins_ros.ros.endpoints import Inbox, message_class
from rins_ros.ros.pace import Pace, Timeliness
from rins_ros.ros.runtime import stamp_ns_of
from rins_ros.ros.statuses import Traffic
from rins_ros.settings import Settings

_DEPTH = 2000  # two seconds at 1 kHz
_Aid = tuple[int, Inbox, Any]  # when it was sent, where it came, and the message


def _taken(inboxes: Sequence[Inbox]) -> list[_Aid]:
    return [(sent_ns, inbox, message) for inbox in inboxes for sent_ns, message in inbox.take()]


class Subscriptions:
    def __init__(
        self,
        node: Node,
        estimator: Estimator,
        settings: Settings,
        on_estimate: Callable[[Estimate, Timeliness], None],
        others: Sequence[Inbox],
    ) -> None:
        """`others` are read in their place among the samples."""
        self.pace = Pace(bool(node.get_parameter("use_sim_time").value))
        self._node, self._estimator, self._settings, self._on_estimate = (node, estimator, settings, on_estimate)
        self.traffic: dict[str, Traffic] = {}
        self.latest: Estimate | None = None
        self.ranges_m: dict[str, tuple[int, float]] = {}  # the newest of each anchor, with its stamp
        self.busy_s = self.longest_s = 0.0
        self._anchor_ids, self._turn_ns = set(settings.anchors), time.monotonic_ns()

        self._aids: list[Inbox] = []
        for kind in STREAMS.values():
            if kind.sensor not in ("", "imu") and settings.get(f"{kind.sensor}.enabled", True):
                self._listen(kind, kind.topic)
        for tag_id in settings.tags:
            self._listen(STREAMS["ranges"], topic_of("ranges", tag_id), tag_id)
        self._aids += others
        self._live = list(self._aids)
        self._poses = Inbox(node, PoseWithCovarianceStamped, "initialpose", 5, self._on_pose)
        self._imu = Inbox(node, Imu, STREAMS["imu"].topic, _DEPTH, self._on_imu)
        self.traffic["imu"] = Traffic(self._imu.topic)

    def poll(self) -> None:
        """Call a few times a second, so that all topics are heard without an IMU too."""
        self._work_off(_taken(self._aids))
        self._poses.poll()
        # Each costs time with every IMU message, so only those that have a publisher are polled then.
        self._live = [inbox for inbox in self._aids if inbox.has_publisher()]

    def follow(self, timeout_s: float) -> None:
        """Wait for the IMU, and take all that has come."""
        self._imu.wait(timeout_s)
        before_ns, self._turn_ns = self._turn_ns, time.monotonic_ns()
        self.pace.note_turn(self._turn_ns - before_ns)
        self._work_off([])

    def _work_off(self, aids: list[_Aid]) -> None:
        """In the order of their sending, so that a backlog gives the same result, and looks like no clock's fault."""
        began_s, samples = time.monotonic(), list[tuple[int, Any]]()
        while len(samples) < _DEPTH and (more := self._imu.take()):
            samples += more
            aids += _taken(self._live)
        aids.sort(key=lambda aid: aid[0], reverse=True)
        if samples:
            self.traffic["imu"].note(began_s, len(samples))
            self._estimator._hurry(self.pace.is_behind(samples[0][0], samples[-1][0], stamp_ns_of(samples[-1][1])))
        for left, (sent_ns, message) in zip(reversed(range(len(samples))), samples, strict=True):
            while aids and (aids[-1][0] <= sent_ns or not left):
                _, inbox, aid = aids.pop()
                inbox.callback(aid)
            if estimate := self._on_imu(message):
                self.latest = estimate
                self._on_estimate(estimate, self.pace.judge(estimate.stamp_ns, sent_ns, is_newest=not left))
        for _, inbox, aid in reversed(aids):
            inbox.callback(aid)
        took_s = time.monotonic() - began_s
        self.busy_s, self.longest_s = self.busy_s + took_s, max(self.longest_s, took_s / max(len(samples), 1))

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

    def _on_imu(self, message: Imu) -> Estimate | None:
        gyro, accel = message.angular_velocity, message.linear_acceleration
        return self._estimator.add_imu(stamp_ns_of(message), (gyro.x, gyro.y, gyro.z), (accel.x, accel.y, accel.z))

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
