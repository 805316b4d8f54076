"""Publishers and subscriptions that cost the executor nothing.

rclpy rebuilds its wait set for every message, at a price for each subscription and each
publisher's QoS event. So only the IMU wakes the node, by a wait set of its own, and the other topics are polled.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Unwatched(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


def message_class(name: str) -> Any:
    """From a name such as sensor_msgs/msg/Imu."""
    package, _, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


def listening(depth: int) -> QoSProfile:
    """Best effort hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
    return node.create_publisher(kind, topic, qos, callback_group=_Unwatched())


class Inbox:
    """A subscription whose messages wait for `poll`."""

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | int, callback: Callable[[Any], object]
    ) -> None:
        qos = listening(qos) if isinstance(qos, int) else qos
        subscription = node.create_subscription(kind, topic, callback, qos, callback_group=_Unwatched())
        self.topic: str = subscription.topic_name
        self._node, self._name, self._subscription = node, topic, subscription
        self._wait_set: Any = None
        self._handle, self._kind, self.callback = subscription.handle, kind, callback

    def has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self.topic))

    def poll(self) -> None:
        for _, message in self.take():
            self.callback(message)

    def take(self) -> list[tuple[int, Any]]:
        """The waiting messages, each with the wall-clock time at which it was published."""
        messages = []
        with self._handle:
            while taken := self._handle.take_message(self._kind, False):
                messages.append((taken[1]["source_timestamp"], taken[0]))
        return messages

    def wait(self, timeout_s: float) -> None:
        """Until there is a message."""
        if self._wait_set is None:
            self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self._node.context.handle)
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self._handle)
        self._wait_set.wait(round(timeout_s * 1e9))

    def renew(self) -> None:
        """Subscribe afresh, so that a latched topic's present publisher says its word again."""
        qos = self._subscription.qos_profile
        self._node.destroy_subscription(self._subscription)
        self._subscription = self._node.create_subscription(
            self._kind, self._name, self.callback, qos, callback_group=_Unwatched()
        )
        self._handle = self._subscription.handle
