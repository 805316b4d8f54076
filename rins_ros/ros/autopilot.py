"""What both autopilot bridges share: the node's inputs to publish, and its outputs to follow."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool, UInt32

from rins_ros.devices.feed import Feed, Message
from rins_ros.devices.handover import Handover
from rins_ros.flights.streams import STREAMS, fill
from rins_ros.pose_parts import OWN_HEIGHT, Standing, names_of
from rins_ros.ros.endpoints import LATCHED, Inbox, advertise, message_class
from rins_ros.ros.entries import ERROR, WARN, Problem
from rins_ros.ros.inputs import stamped
from rins_ros.ros.runtime import clock_of
from rins_ros.ros.shortcut import BridgeEnd, Pose
from rins_ros.ros.standing import StandingInbox
from rins_ros.ros.states import ARMED_TOPIC, ESTIMATE_TOPIC, STATE_FIELDS, numbers_of, state_of
from rins_ros.ros.wire import STAMP, Writer

_SILENT_S, _WORD_S, _HOLD_S = 0.5, 0.1, 0.02
_STREAMS = "imu", "mag", "pressure", "height", "rotors", "flow"
ODOMETRY_TOPIC = "rins/odometry"
Sample = tuple[str, int, Sequence[float]]  # a stream, a stamp and values
_Maker = Callable[[int, Sequence[float]], Any]  # gives a message, or its bytes


class _Outlet:
    """A topic that the node reads. What goes by the shortcut is published only for other subscribers."""

    def __init__(self, node: Node, kind: type, topic: str, depth: int, make: _Maker, shortcut: BridgeEnd) -> None:
        self._publisher, self._make, self._shortcut = advertise(node, kind, topic, depth), make, shortcut
        self._number, self._has_others = shortcut.number_for(self._publisher.topic_name), True

    def count(self) -> None:
        self._has_others = self._publisher.get_subscription_count() > 1

    def add(self, stamp_ns: int, values: Sequence[float]) -> bool:
        """Returns whether `publish` must follow, once the shortcut is flushed."""
        if not self._shortcut.carries(self._number):
            return True
        self._shortcut.add((self._number, self._has_others, stamp_ns, values))
        return self._has_others

    def publish(self, stamp_ns: int, values: Sequence[float]) -> bool:
        """Returns whether it has a subscriber."""
        if has_subscriber := self._publisher.get_subscription_count() > 0:
            self._publisher.publish(self._make(stamp_ns, values))
        return has_subscriber


def _maker_of(stream: str) -> _Maker:
    kind, message = STREAMS[stream], message_class(STREAMS[stream].message_type)()
    writers: dict[int, Writer] = {}  # for each number of values

    def make(stamp_ns: int, values: Sequence[float]) -> Any:
        if write := writers.get(len(values)):
            return write(stamp_ns, values)
        fill(message, stream, stamp_ns, [float(value) for value in values])
        if kind.fields:
            writers[len(values)] = Writer(message, kind.fields)
        return message

    return make


class NodeInputs:
    """The autopilot's sensors; whether the vehicle is armed; and, while it is, where the autopilot takes it to be."""

    def __init__(self, node: Node, shortcut: BridgeEnd) -> None:
        self._outlets = {
            name: _Outlet(node, message_class(kind.message_type), kind.topic, 200, _maker_of(name), shortcut)
            for name, kind in STREAMS.items()
            if name in _STREAMS
        }
        self._outlets["estimate"] = _Outlet(
            node, Odometry, ESTIMATE_TOPIC, 5, Writer(Odometry(), STATE_FIELDS), shortcut
        )
        self._outlets["armed"] = _Outlet(node, Bool, ARMED_TOPIC, 5, lambda _, values: Bool(data=values[0]), shortcut)
        self._now_ns, self._shortcut, self._due_s, self._flushed_s = clock_of(node), shortcut, 0.0, 0.0
        self.imu_s = -math.inf  # when a sample last went to a subscriber

    def count_subscribers(self) -> None:
        """Call a few times a second, if there is a shortcut."""
        for outlet in self._outlets.values():
            outlet.count()

    def publish(self, samples: list[Sample], handover: Handover | None, wanted_ns: int = 0) -> None:
        """Call often. The words go first: a node must hear them before it sees a gap in the IMU."""
        if (now_s := time.monotonic()) >= self._due_s and handover and handover.report.is_armed is not None:
            self._due_s, samples = now_s + _WORD_S, [("armed", 0, (bool(handover.report.is_armed),)), *samples]
            if handover.report.is_armed:
                state = handover.estimate(self._now_ns())
                samples.insert(0, ("estimate", max(state.stamp_ns, 0), numbers_of(state)))
        if self._shortcut.is_open:
            has_imu = "imu" in [sample[0] for sample in samples]
            samples = [sample for sample in samples if self._outlets[sample[0]].add(sample[1], sample[2])]
            # An aid waits for the next IMU sample, as the node would. A copy must not overtake it.
            if has_imu or samples or now_s - self._flushed_s > _HOLD_S:
                self._flushed_s = now_s
                self._shortcut.flush(wanted_ns)
        for stream, stamp_ns, values in samples:
            if self._outlets[stream].publish(stamp_ns, values) and stream == "imu":
                self.imu_s = now_s


class PoseSource:
    """Call `poll` often, or `take` with what the shortcut brings. `send` gets what is due, fit to be fused or not."""

    def __init__(self, node: Node, rate_hz: float, send: Callable[[Message], None]) -> None:
        self.feed, self._send, self._heard_s = Feed(rate_hz), send, -math.inf
        self.odometry = Inbox(node, Odometry, ODOMETRY_TOPIC, 50, stamped, (STAMP, *STATE_FIELDS))
        self._words, self._standing = StandingInbox(node), Standing()
        self._jumps = Inbox(node, UInt32, "rins/jumps", LATCHED, lambda word: self.feed.note_jumps(word.data))
        self._is_silent, self._opening = True, 0

    def poll(self, handover: Handover | None) -> None:
        """The words on trust and jumps are sent before their odometry, and so are read after it."""
        states = [state_of(*stamped(numbers)[:2]) for _, numbers in self.odometry.take()]
        if self._opening:  # these are copies of what the shortcut brought
            self._opening, states = 0, []
            self._forget()
        if not states:
            self._note_silence()
            return
        before, self._standing = self._standing, self._words.poll()
        self._heard_s, self._is_silent = time.monotonic(), False
        self._jumps.poll()
        # Trust that has only just come may be for the newest alone.
        self.feed.judge(self._standing.common(before), handover.report if handover else None)
        for state in states:
            if message := self.feed.take(state):
                self._send(message)

    def take(self, poses: Sequence[Pose], opening: int, handover: Handover | None) -> None:
        """`opening` counts the shortcut's. After a new one, the pose may be another node's."""
        if not poses:
            self._note_silence()
        for stamp_ns, standing, jumps, numbers in poses:
            self._heard_s, self._is_silent = time.monotonic(), False
            self.feed.judge(standing, handover.report if handover else None)
            self.feed.note_jumps(jumps)
            state = state_of(stamp_ns, memoryview(numbers).cast("d").tolist())
            message, self._opening = self.feed.take(state, opening == self._opening), opening
            if message:
                self._send(message)

    def _note_silence(self) -> None:
        if not self._is_silent and time.monotonic() - self._heard_s > _SILENT_S:
            self._is_silent = True
            self._forget()

    def _forget(self) -> None:
        """The node may have died trusted, and its successor's poses may come before its word."""
        self._standing = Standing()
        self._words.forget()

    def is_owed(self, since_s: float) -> bool:
        """Whether the node gives poses, and has given none since then."""
        return not self._is_silent and self._heard_s < since_s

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
