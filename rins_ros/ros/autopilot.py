"""What both autopilot bridges share: the node's inputs to publish, and its outputs to follow."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool, UInt32

from rins_ros.devices.feed import Feed, Message
from rins_ros.devices.handover import Handover
from rins_ros.flights.streams import STREAMS, fill
from rins_ros.pose_parts import OWN_HEIGHT, Standing, names_of
from rins_ros.ros.endpoints import LATCHED, Inbox, advertise, message_class
from rins_ros.ros.entries import ERROR, WARN, Problem
from rins_ros.ros.standing import StandingInbox
from rins_ros.ros.states import ARMED_TOPIC, ESTIMATE_TOPIC, fill_state, state_of

_SILENT_S, _WORD_S = 0.5, 0.1
_STREAMS = "imu", "mag", "pressure", "height", "rotors", "flow"


class SensorTopics:
    def __init__(self, node: Node) -> None:
        kinds = {name: message_class(STREAMS[name].message_type) for name in _STREAMS}
        self._channels = {
            name: (advertise(node, kind, STREAMS[name].topic, 200), kind()) for name, kind in kinds.items()
        }

    def publish(self, stream: str, stamp_ns: int, values: Sequence[float]) -> None:
        publisher, message = self._channels[stream]
        publisher.publish(fill(message, stream, stamp_ns, [float(value) for value in values]))


class VehicleTopics:
    """Tells the node whether the vehicle is armed and, while it is, where the autopilot takes it to be."""

    def __init__(self, node: Node) -> None:
        self._armed, self._estimate = (
            advertise(node, Bool, ARMED_TOPIC, 5),
            advertise(node, Odometry, ESTIMATE_TOPIC, 5),
        )
        self._clock, self._message, self._due_s = node.get_clock(), Odometry(), 0.0

    def publish(self, handover: Handover | None) -> None:
        """Call often, and before the sensors: a node must hear this before it sees a gap in the IMU."""
        if handover and handover.report.is_armed is not None and (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + _WORD_S
            if handover.report.is_armed:
                self._estimate.publish(fill_state(self._message, handover.estimate(self._clock.now().nanoseconds)))
            self._armed.publish(Bool(data=handover.report.is_armed))


class PoseSource:
    """Call `poll` often. `send` gets what is due, whether or not it may be fused."""

    def __init__(self, node: Node, rate_hz: float, send: Callable[[Message], None]) -> None:
        self.feed, self._send, self._heard_s = Feed(rate_hz), send, -math.inf
        self._odometry = Inbox(node, Odometry, "rins/odometry", 50, state_of)
        self._words, self._standing = StandingInbox(node), Standing()
        self._jumps = Inbox(node, UInt32, "rins/jumps", LATCHED, lambda word: self.feed.note_jumps(word.data))
        self._is_silent = True

    def poll(self, handover: Handover | None) -> None:
        """The words on trust and jumps are sent before their odometry, and so are read after it."""
        states = [state_of(message) for _, message in self._odometry.take()]
        if not states:
            if not self._is_silent and time.monotonic() - self._heard_s > _SILENT_S:
                # The node may have died trusted, and its successor's poses may come before its word.
                self._is_silent, self._standing = True, Standing()
                self._words.forget()
            return
        before, self._standing = self._standing, self._words.poll()
        self._heard_s, self._is_silent = time.monotonic(), False
        self._jumps.poll()
        # Trust that has only just come may be for the newest alone.
        self.feed.judge(self._standing.common(before), handover.report if handover else None)
        for state in states:
            if message := self.feed.take(state):
                self._send(message)

    def problem(self) -> str:
        """Why no pose is fused, if so."""
        return "the node is silent" if self._is_silent else self.feed.problem()

    def problems(self) -> list[Problem]:
        cure = f"; {OWN_HEIGHT}" * self.feed.lacks_only_height
        if cause := self.problem():
            return [(ERROR, f"no pose is fused, as {cause}{cure}")]
        return [(WARN, f"{warning}, and is fed all the same{cure}")] if (warning := self.feed.warning()) else []

    def values(self) -> dict[str, str]:
        return {"fuses": " ".join(names_of(self.feed.fused))}
