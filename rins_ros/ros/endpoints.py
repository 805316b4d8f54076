"""Publishers and subscriptions that cost the executor nothing.

rclpy rebuilds its wait set for every message, at a price for each subscription and each publisher's QoS event.
So a program waits only for what sets its pace, polls the other topics, and runs the executor only for `Chores`.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from rins_ros.ros.wire import Reader, message_class

__all__ = ["LATCHED", "Chores", "Inbox", "advertise", "listening", "message_class"]

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_CLOCK_S, _SERVICES_S = 0.02, 0.1  # for how long /clock and a request may wait


class _Unwatched(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


def listening(depth: int) -> QoSProfile:
    """Best effort hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
    return node.create_publisher(kind, topic, qos, callback_group=_Unwatched())


class Inbox:
    """A subscription whose messages wait for `poll`. With `fields`, each is the tuple of those numbers."""

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        qos: QoSProfile | int,
        callback: Callable[[Any], object],
        fields: Sequence[str] = (),
    ) -> None:
        qos = listening(qos) if isinstance(qos, int) else qos
        subscription = node.create_subscription(kind, topic, callback, qos, callback_group=_Unwatched())
        self.topic: str = subscription.topic_name
        self._node, self._name = node, topic
        self._wait_set: Any = None
        self._kind, self.callback = kind, callback
        self._read = Reader(kind, fields) if fields else None
        self._damaged = 0
        self._adopt(subscription)

    def _adopt(self, subscription: Any) -> None:
        self._subscription, self._handle = subscription, subscription.handle
        self.take_first = partial(self._handle.take_message, self._kind, self._read is not None)

    def count_publishers(self) -> int:
        """Humble can only ask the graph, which takes longer."""
        count = getattr(self._handle, "get_publisher_count", None)
        return int(count() if count else self._node.count_publishers(self.topic))

    def take_damaged(self) -> int:
        """How many messages could not be read since the last call."""
        count, self._damaged = self._damaged, 0
        return count

    def poll(self) -> None:
        for _, message in self.take():
            self.callback(message)

    def take(self, first: Any = None) -> list[tuple[int, Any]]:
        """The waiting messages, each with the wall-clock time at which it was published.

        A loop over many empty inboxes is quicker if it calls `take_first`, and hands on what that finds.
        """
        messages, read, taken = [], self._read, first or self.take_first()
        while taken:
            try:
                messages.append((taken[1]["source_timestamp"], read(taken[0]) if read else taken[0]))
            except ValueError:
                self._damaged += 1
            taken = self.take_first()
        return messages

    def wait(self, timeout_s: float, other: Inbox | None = None) -> None:
        """Until there is a message, here or in the `other`."""
        if self._wait_set is None:
            self._wait_set = rclpy_implementation.WaitSet(2, 0, 0, 0, 0, 0, self._node.context.handle)
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self._handle)
        if other:
            self._wait_set.add_subscription(other._handle)
        self._wait_set.wait(round(timeout_s * 1e9))

    def renew(self) -> None:
        """Subscribe afresh, so that a latched topic's present publisher says its word again."""
        qos = self._subscription.qos_profile
        self._node.destroy_subscription(self._subscription)
        self._adopt(
            self._node.create_subscription(self._kind, self._name, self.callback, qos, callback_group=_Unwatched())
        )


class Chores:
    """The node's services and /clock. Make it after the services, and call `do` often."""

    def __init__(self, node: Node) -> None:
        self._executor, self._due_s = SingleThreadedExecutor(), 0.0
        self._executor.add_node(node)
        self._services = [service.handle for service in node.services]
        self._wait_set = rclpy_implementation.WaitSet(0, 0, 0, 0, len(self._services), 0, node.context.handle)
        self._node = node

    def do(self) -> None:
        if (now_s := time.monotonic()) < self._due_s:
            return
        has_clock = self._node.get_clock().ros_time_is_active
        self._due_s = now_s + (_CLOCK_S if has_clock else _SERVICES_S)
        if has_clock or self._has_request():
            self._executor.spin_once(timeout_sec=0.0)
            self._due_s = now_s + _CLOCK_S  # requests come in runs

    def _has_request(self) -> bool:
        self._wait_set.clear_entities()
        for service in self._services:
            self._wait_set.add_service(service)
        self._wait_set.wait(0)
        return bool(self._wait_set.get_ready_entities("service"))
