"""What the node publishes at IMU rate. A message is made only if it has a subscriber."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import Header, UInt32

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.flights.messages import set_xyz
from rins_ros.pose_parts import Standing, fused_by
from rins_ros.ros.endpoints import LATCHED, advertise
from rins_ros.ros.pace import Timeliness
from rins_ros.ros.shortcut import NodeEnd
from rins_ros.ros.standing import StandingTopics
from rins_ros.ros.states import STATE_FIELDS
from rins_ros.ros.transforms import Transforms
from rins_ros.ros.wire import Writer
from rins_ros.settings import Settings

DEPTH = 100
# The entries of an estimate's row, in the order of a nav_msgs/Odometry.
_ORDER = np.r_[
    : output.VELOCITY,
    output.POSE_COVARIANCE : output.TWIST_COVARIANCE,
    output.VELOCITY : output.WORLD_VELOCITY,
    output.RATE : output.POSE_COVARIANCE,
    output.TWIST_COVARIANCE : output.ROW_SIZE,
]
# mavros cannot flag a jump. After 0.4 s of silence PX4 resets to what comes next, and does not fuse it as an error.
_PAUSE_NS = 600_000_000
_RECOUNT_NS = 100_000_000  # a new subscriber waits this long at most
_UNTRUSTED = Standing()


def _pose_channels(node: Node, root: str, header: Header, body: str, depth: int) -> list[tuple[Publisher, Writer]]:
    """Both take the same numbers, of which the pose's come first."""
    odometry, pose = Odometry(header=header, child_frame_id=body), PoseWithCovarianceStamped(header=header)
    return [
        (advertise(node, type(message), f"{root}/{name}", depth), Writer(message, STATE_FIELDS))
        for name, message in (("odometry", odometry), ("pose", pose))
    ]


def _numbers(estimate: Estimate) -> bytes:
    return estimate.row.take(_ORDER).tobytes()


class Publishers:
    def __init__(self, node: Node, settings: Settings, shortcut: NodeEnd) -> None:
        self._shortcut = shortcut
        header = self._header = Header(frame_id=settings["frames.map"])
        self._poses = _pose_channels(node, "~", header, settings["frames.body"], DEPTH)
        self._standing, self._fused = StandingTopics(node), fused_by(settings)
        self._jumps_publisher = advertise(node, UInt32, "~/jumps", LATCHED)
        self._autopilot: list[tuple[Publisher, Writer]] = []
        self._autopilot_period_ns, self._autopilot_due_ns = 0, 0
        if settings["autopilot.rate"]:
            self._autopilot_period_ns = round(1e9 / settings["autopilot.rate"])
            theirs = Header(frame_id=settings["autopilot.map_frame"])
            self._autopilot = _pose_channels(node, "~/autopilot", theirs, settings["autopilot.body_frame"], 10)
        self.transforms = Transforms(node, settings)
        self._paused_ns: int | None = None
        self._wind_publisher = advertise(node, TwistWithCovarianceStamped, "~/wind", 5)
        self._bounds_publisher = advertise(node, Vector3Stamped, "~/bounds", 5)
        self._advice_publisher = advertise(node, Odometry, "~/advice", DEPTH)
        advice = Odometry(header=header, child_frame_id=settings["frames.map"])
        self._write_advice = Writer(advice, ("pose.pose.position", "twist.twist.linear"))
        self._jumps, self._stamp_ns, self._counted_ns = 0, 0, -(2**62)
        self._read: list[tuple[Publisher, Writer]] = []  # of `_poses`
        self._is_bridged = self._needs_transforms = self._is_advice_read = False
        self._jumps_publisher.publish(UInt32(data=0))

    def withdraw_trust(self) -> None:
        self._standing.publish(Standing())

    def publish(self, estimate: Estimate, timeliness: Timeliness) -> None:
        (is_wanted, is_stale, is_fresh), stamp_ns, jumps = timeliness, estimate.stamp_ns, estimate.jumps
        standing, shortcut = _UNTRUSTED if is_stale else estimate.standing, self._shortcut
        if is_wanted and shortcut.wants(stamp_ns, standing, jumps):
            shortcut.give(stamp_ns, standing, jumps, _numbers(estimate))
        if is_stale or is_wanted:
            self._standing.publish(standing)
        if not is_wanted:
            return
        self._stamp_ns = stamp_ns
        if jumps != self._jumps:
            self._jumps, self._paused_ns = jumps, stamp_ns if self._autopilot_due_ns else None
            self._jumps_publisher.publish(UInt32(data=jumps))
        if not 0 <= stamp_ns - self._counted_ns < _RECOUNT_NS or shortcut.takes_poses != self._is_bridged:
            self._count_readers(stamp_ns)
        if self._read:
            numbers = _numbers(estimate)
            for publisher, write in self._read:
                publisher.handle.publish_raw(write(stamp_ns, numbers))  # past rclpy's checks
        # A plugin does not say whether the vehicle is armed, but nothing is wide on the ground.
        if self._autopilot and is_fresh and estimate.standing.allows(self._fused, True):
            self._to_autopilot(estimate)
        if self._needs_transforms:
            self.transforms.publish(estimate)
        if self._is_advice_read:
            offset_m, velocity_m_s = estimate.advice
            self._advice_publisher.publish(self._write_advice(stamp_ns, offset_m.tolist() + velocity_m_s.tolist()))

    def _count_readers(self, stamp_ns: int) -> None:
        """A bridge on the shortcut still subscribes to the odometry, and does not count."""
        self._counted_ns, self._is_bridged = stamp_ns, self._shortcut.takes_poses
        pairs = zip(self._poses, (self._is_bridged, 0), strict=True)
        self._read = [channel for channel, bridges in pairs if channel[0].get_subscription_count() > bridges]
        self._needs_transforms = self.transforms.is_needed()
        self._is_advice_read = self._advice_publisher.get_subscription_count() > 0

    def publish_slow(self, estimate: Estimate) -> None:
        """What changes slowly: the bounds and the wind."""
        header = self._header
        header.stamp.sec, header.stamp.nanosec = divmod(self._stamp_ns, 1_000_000_000)
        if self._bounds_publisher.get_subscription_count():
            bounds, across_m = Vector3Stamped(header=header), estimate.horizontal_bound_m
            set_xyz(bounds.vector, (across_m, across_m, estimate.vertical_bound_m))
            self._bounds_publisher.publish(bounds)
        if self._wind_publisher.get_subscription_count():
            wind = TwistWithCovarianceStamped(header=header)
            set_xyz(wind.twist.twist.linear, (*estimate.wind_m_s.tolist(), 0.0))
            wind.twist.covariance[[0, 1, 6, 7]] = estimate.wind_covariance.ravel()
            self._wind_publisher.publish(wind)

    def problems(self) -> Iterator[str]:
        if self.transforms.problem:
            yield self.transforms.problem
        publishers = [publisher for publisher, _ in self._autopilot]
        if publishers and not any(publisher.get_subscription_count() for publisher in publishers):
            topics = " or ".join(publisher.topic_name for publisher in publishers)
            yield f"nothing subscribes to {topics}; is mavros_extras installed?"

    def _to_autopilot(self, estimate: Estimate) -> None:
        stamp_ns = estimate.stamp_ns
        overdue_ns, period_ns = stamp_ns - self._autopilot_due_ns, self._autopilot_period_ns
        if -period_ns <= overdue_ns < 0 or (
            self._paused_ns is not None and 0 <= stamp_ns - self._paused_ns < _PAUSE_NS
        ):
            return
        self._autopilot_due_ns = stamp_ns + period_ns - (overdue_ns if 0 <= overdue_ns < period_ns else 0)
        for publisher, write in self._autopilot:
            if publisher.get_subscription_count():
                publisher.publish(write(stamp_ns, _numbers(estimate)))
