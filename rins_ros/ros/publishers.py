"""What the node publishes at IMU rate. Messages are reused, as making them costs more than the filter."""

from __future__ import annotations

from collections.abc import Iterator

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import UInt32

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.flights.messages import set_pose, set_xyz
from rins_ros.pose_parts import Standing, fused_by
from rins_ros.ros.endpoints import LATCHED, advertise
from rins_ros.ros.pace import Timeliness
from rins_ros.ros.standing import StandingTopics
from rins_ros.ros.transforms import Transforms
from rins_ros.settings import Settings

DEPTH = 100
# mavros cannot flag a jump. After 0.4 s of silence PX4 resets to what comes next, and does not fuse it as an error.
_PAUSE_NS = 600_000_000


class Publishers:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._odometry_publisher = advertise(node, Odometry, "~/odometry", DEPTH)
        self._pose_publisher = advertise(node, PoseWithCovarianceStamped, "~/pose", DEPTH)
        self._standing, self._fused = StandingTopics(node), fused_by(settings)
        self._jumps_publisher = advertise(node, UInt32, "~/jumps", LATCHED)
        self._odometry = Odometry(child_frame_id=settings["frames.body"])
        self._odometry.header.frame_id = settings["frames.map"]
        # These share their parts with the odometry, so filling that fills them.
        self._pose = PoseWithCovarianceStamped(header=self._odometry.header, pose=self._odometry.pose)
        self._autopilot = Odometry(
            child_frame_id=settings["autopilot.body_frame"], pose=self._odometry.pose, twist=self._odometry.twist
        )
        self._autopilot.header.stamp, self._autopilot.header.frame_id = (
            self._odometry.header.stamp,
            settings["autopilot.map_frame"],
        )
        self._vision = PoseWithCovarianceStamped(header=self._autopilot.header, pose=self._odometry.pose)
        self._autopilot_period_ns, self._autopilot_due_ns = 0, 0
        if settings["autopilot.rate"]:
            self._autopilot_period_ns = round(1e9 / settings["autopilot.rate"])
            self._autopilot_publisher = advertise(node, Odometry, "~/autopilot/odometry", 10)
            self._vision_publisher = advertise(node, PoseWithCovarianceStamped, "~/autopilot/pose", 10)
        self.transforms = Transforms(node, settings, self._odometry.header)
        self._paused_ns: int | None = None
        self._wind_publisher = advertise(node, TwistWithCovarianceStamped, "~/wind", 5)
        self._bounds_publisher = advertise(node, Vector3Stamped, "~/bounds", 5)
        self._advice_publisher, self._is_advice_read = advertise(node, Odometry, "~/advice", DEPTH), False
        self._advice = Odometry(header=self._odometry.header, child_frame_id=settings["frames.map"])
        self._jumps = 0
        self._jumps_publisher.publish(UInt32(data=0))

    def withdraw_trust(self) -> None:
        self._standing.publish(Standing())

    def publish(self, estimate: Estimate, timeliness: Timeliness) -> None:
        if timeliness.is_stale or timeliness.is_wanted:
            self._standing.publish(Standing() if timeliness.is_stale else estimate.standing)
        if not timeliness.is_wanted:
            return
        if estimate.jumps != self._jumps:
            self._jumps = estimate.jumps
            self._paused_ns = estimate.stamp_ns if self._autopilot_due_ns else None
            self._jumps_publisher.publish(UInt32(data=estimate.jumps))

        row, odometry = estimate.row, self._odometry
        values = row[: output.POSE_COVARIANCE].tolist()
        odometry.header.stamp.sec, odometry.header.stamp.nanosec = divmod(estimate.stamp_ns, 1_000_000_000)
        set_pose(odometry.pose.pose, values)
        set_xyz(odometry.twist.twist.linear, values[output.VELOCITY :])
        set_xyz(odometry.twist.twist.angular, values[output.RATE :])
        odometry.pose.covariance[:] = row[output.POSE_COVARIANCE : output.TWIST_COVARIANCE]
        odometry.twist.covariance[:] = row[output.TWIST_COVARIANCE :]
        self._odometry_publisher.publish(odometry)
        self._pose_publisher.publish(self._pose)
        self.transforms.publish(estimate, odometry.pose.pose)
        if self._is_advice_read:
            offset_m, velocity_m_s = estimate.advice
            set_xyz(self._advice.pose.pose.position, offset_m.tolist())
            set_xyz(self._advice.twist.twist.linear, velocity_m_s.tolist())
            self._advice_publisher.publish(self._advice)
        # A plugin does not say whether the vehicle is armed, but nothing is wide on the ground.
        if self._autopilot_period_ns and timeliness.is_fresh and estimate.standing.allows(self._fused, True):
            self._to_autopilot(estimate.stamp_ns)

    def publish_slow(self, estimate: Estimate) -> None:
        """What changes slowly: the bounds, the wind, and whether the advice has a reader."""
        header, self._is_advice_read = self._odometry.header, self._advice_publisher.get_subscription_count() > 0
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
        publishers = (self._autopilot_publisher, self._vision_publisher) if self._autopilot_period_ns else ()
        if publishers and not any(publisher.get_subscription_count() for publisher in publishers):
            topics = " or ".join(publisher.topic_name for publisher in publishers)
            yield f"nothing subscribes to {topics}; is mavros_extras installed?"

    def _to_autopilot(self, stamp_ns: int) -> None:
        overdue_ns, period_ns = stamp_ns - self._autopilot_due_ns, self._autopilot_period_ns
        if -period_ns <= overdue_ns < 0 or (
            self._paused_ns is not None and 0 <= stamp_ns - self._paused_ns < _PAUSE_NS
        ):
            return
        self._autopilot_due_ns = stamp_ns + period_ns - (overdue_ns if 0 <= overdue_ns < period_ns else 0)
        self._autopilot_publisher.publish(self._autopilot)
        self._vision_publisher.publish(self._vision)
