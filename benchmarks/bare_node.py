"""The floor: a node that answers each IMU message with the same three messages, reused, and no filter.

It takes the other inputs too, and does nothing with them.
"""

import contextlib

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from rins_ros.flights.streams import STREAMS
from rins_ros.ros.endpoints import listening, message_class
from rins_ros.ros.runtime import shun_shared_memory

shun_shared_memory()
rclpy.init()
node = rclpy.create_node("rins")
odometry = Odometry(child_frame_id="base_link")
odometry.header.frame_id = "map"
outputs = [
    (node.create_publisher(type(message), topic, 100), message)
    for topic, message in (
        ("~/odometry", odometry),
        ("~/pose", PoseWithCovarianceStamped(header=odometry.header)),
        ("/tf", TFMessage(transforms=[TransformStamped(header=odometry.header, child_frame_id="base_link")])),
    )
]


def answer(imu: Imu) -> None:
    odometry.header.stamp = imu.header.stamp
    for publisher, message in outputs:
        publisher.publish(message)


node.create_subscription(Imu, "imu/data_raw", answer, listening(2000))
for kind in (kind for kind in STREAMS.values() if kind.sensor not in ("", "imu", "thrust")):
    node.create_subscription(message_class(kind.message_type), kind.topic, lambda _: None, listening(2000))
with contextlib.suppress(KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
    rclpy.spin(node)
