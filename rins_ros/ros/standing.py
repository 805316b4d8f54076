"""The latched topics that say which parts of the pose are trusted and flyable, from both ends."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool, UInt8

from rins_ros.pose_parts import ALL, NAMES, Standing
from rins_ros.ros.endpoints import LATCHED, Inbox, advertise

_TRUSTED = {**{part: f"trusted/{name}" for part, name in NAMES.items()}, ALL: "trusted"}
_FLYABLE = "flyable"


class StandingTopics:
    """The node's end. Each topic is published on change."""

    def __init__(self, node: Node) -> None:
        self._trusted = {parts: advertise(node, Bool, f"~/{topic}", LATCHED) for parts, topic in _TRUSTED.items()}
        self._flyable = advertise(node, UInt8, f"~/{_FLYABLE}", LATCHED)
        self._said = Standing(ALL, ALL)
        self.publish(Standing())

    def publish(self, standing: Standing) -> None:
        if standing == self._said:
            return
        said, self._said = self._said, standing
        for parts, publisher in self._trusted.items():
            if (is_trusted := standing.trusted & parts == parts) != (said.trusted & parts == parts):
                publisher.publish(Bool(data=is_trusted))
        if standing.flyable != said.flyable:
            self._flyable.publish(UInt8(data=standing.flyable))


class StandingInbox:
    """A bridge's end. A source that publishes only `trusted` vouches for all parts by it."""

    def __init__(self, node: Node) -> None:
        self._heard: dict[str, int] = {}
        self._inboxes = [self._inbox(node, Bool, topic) for topic in _TRUSTED.values()]
        self._inboxes.append(self._inbox(node, UInt8, _FLYABLE))

    def _inbox(self, node: Node, kind: type, topic: str) -> Inbox:
        def note(message: Any) -> None:
            self._heard[topic] = int(message.data)

        return Inbox(node, kind, f"rins/{topic}", LATCHED, note)

    def poll(self) -> Standing:
        for inbox in self._inboxes:
            inbox.poll()
        trusted = 0
        for parts, topic in _TRUSTED.items():
            trusted |= parts * self._heard.get(topic, 0)
        return Standing(trusted, trusted | self._heard.get(_FLYABLE, 0) & ALL)

    def forget(self) -> None:
        """Until the topics' present publisher has said its word again."""
        self._heard.clear()
        for inbox in self._inboxes:
            inbox.renew()
