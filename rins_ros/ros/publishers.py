"""What the node publishes at IMU rate. Messages are reused, as making them costs more than the filter."""

from __future__ import annotations

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool, UInt32

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.flights.messages import set_pose, set_xyz
from rins_ros.ros.endpoints import advertise
from rins_ros.ros.transforms import Transforms
from rins_ros.settings import Settings

DEPTH = 100
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Publishers:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._odometry_publisher = advertise(node, Odometry, "~/odometry", DEPTH)
        self._pose_publisher = advertise(node, PoseWithCovarianceStamped, "~/pose", DEPTH)
        self._trusted_publisher = advertise(node, Bool, "~/trusted", _LATCHED)
        self._jumps_publisher = advertise(node, UInt32, "~/jumps", _LATCHED)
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
        self._autopilot_period_ns, self._autopilot_due_ns = 0, 0
        if settings["autopilot.rate"]:
            self._autopilot_period_ns = round(1e9 / settings["autopilot.rate"])
            self._autopilot_publisher = advertise(node, Odometry, "~/autopilot/odometry", 10)
        self.transforms = Transforms(node, settings, self._odometry.header)
        self._trusted, self._jumps = False, 0
        self._trusted_publisher.publish(Bool(data=False))
        self._jumps_publisher.publish(UInt32(data=0))

    def set_trusted(self, trusted: bool) -> None:
        if trusted != self._trusted:
            self._trusted = trusted
            self._trusted_publisher.publish(Bool(data=trusted))

    def publish(self, estimate: Estimate) -> None:
        self.set_trusted(estimate.trusted)
        if estimate.jumps != self._jumps:
            self._jumps = estimate.jumps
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
        if self._autopilot_period_ns and estimate.trusted:
            self._to_autopilot(estimate.stamp_ns)

    def _to_autopilot(self, stamp_ns: int) -> None:
        overdue_ns, period_ns = stamp_ns - self._autopilot_due_ns, self._autopilot_period_ns
        if -period_ns <= overdue_ns < 0:
            return
        self._autopilot_due_ns = stamp_ns + period_ns - (overdue_ns if 0 <= overdue_ns < period_ns else 0)
        self._autopilot_publisher.publish(self._autopilot)
