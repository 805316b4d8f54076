"""What both autopilot bridges share: the node's inputs to publish, and its outputs to follow."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool, UInt32

from rins_ros.devices.feed import Feed, Message
from rins_ros.devices.frames import State
from rins_ros.flights.messages import pose_values, xyz
from rins_ros.flights.streams import STREAMS, fill
from rins_ros.ros.endpoints import LATCHED, Inbox, advertise, message_class
from rins_ros.ros.runtime import stamp_ns_of

_SILENT_S = 1.0


class SensorTopics:
    def __init__(self, node: Node) -> None:
        kinds = {
            name: message_class(STREAMS[name].message_type) for name in ("imu", "mag", "pressure", "height", "rotors")
        }
        self._channels = {
            name: (advertise(node, kind, STREAMS[name].topic, 200), kind()) for name, kind in kinds.items()
        }

    def publish(self, stream: str, stamp_ns: int, values: Sequence[float]) -> None:
        publisher, message = self._channels[stream]
        publisher.publish(fill(message, stream, stamp_ns, [float(value) for value in values]))


class PoseSource:
    """Call `poll` often. `send` gets what is due, trusted or not."""

    def __init__(self, node: Node, rate_hz: float, send: Callable[[Message], None]) -> None:
        self._feed, self._send, self._heard_s = Feed(rate_hz), send, -_SILENT_S
        self._states: list[State] = []
        self._odometry = Inbox(node, Odometry, "rins/odometry", 50, self._on_odometry)
        self._words = [
            Inbox(node, Bool, "rins/trusted", LATCHED, lambda message: setattr(self._feed, "trusted", message.data)),
            Inbox(node, UInt32, "rins/jumps", LATCHED, lambda message: self._feed.note_jumps(message.data)),
        ]

    def _on_odometry(self, message: Any) -> None:
        pose, twist = pose_values(message.pose.pose.position, message.pose.pose.orientation), message.twist.twist
        covariances = (part.covariance.reshape(6, 6) for part in (message.pose, message.twist))
        self._states.append(
            State(stamp_ns_of(message), pose[:3], pose[3:], xyz(twist.linear), xyz(twist.angular), *covariances)
        )

    def poll(self) -> None:
        """The words on trust and jumps are sent before their odometry, and so are read after it."""
        self._odometry.poll()
        states, self._states = self._states, []
        if not states:
            return
        was_trusted, self._heard_s = self._feed.trusted, time.monotonic()
        for inbox in self._words:
            inbox.poll()
        # Trust that has only just come may be for the newest alone.
        is_trusted, self._feed.trusted = self._feed.trusted, self._feed.trusted and was_trusted
        for state in states:
            if message := self._feed.take(state):
                self._send(message)
        self._feed.trusted = is_trusted

    def problems(self) -> list[str]:
        if time.monotonic() - self._heard_s > _SILENT_S:
            return [f"no pose is sent, as {self._odometry.topic} is silent"]
        return [] if self._feed.trusted else ["no pose is fused, as the estimate is not trusted"]
