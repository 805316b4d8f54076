"""`mavlink_bridge`: PX4 or ArduPilot over MAVLink, on a port, a socket, or mavros's own link."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from rins_ros.devices.feed import Message
from rins_ros.devices.mavlink.link import WAIT_S, Link, Way
from rins_ros.devices.mavlink.session import Wishes
from rins_ros.ros.autopilot import ODOMETRY_TOPIC, NodeInputs, PoseSource
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.endpoints import Chores, Inbox
from rins_ros.ros.entries import ERROR, WARN, Entry, entry
from rins_ros.ros.runtime import clock_of, declared, running, shortcut_address
from rins_ros.ros.shortcut import BridgeEnd
from rins_ros.settings.catalogue import MAVLINK_PARAMETERS

_TELL_S = 0.2
_SLICE_S, _OWN_IMU_S = 0.002, 0.1
_QUIET_S = 8.0  # on the ground, nothing is said while the programs start


def _way(node: Node, url: str) -> str | Way:
    if not url.startswith("mavros:"):
        return url
    from rins_ros.ros.mavros import Tunnel

    return Tunnel(node, url.removeprefix("mavros:"))


class Bridge:
    def __init__(self, node: Node, values: Mapping[str, Any]) -> None:
        self._node, self._values, self._now_ns = node, values, clock_of(node)
        wishes, way = Wishes(values["imu_rate"], values["feed"], values["origin"]), _way(node, values["url"])
        self.link = Link(way, wishes, self._now_ns)
        self._shortcut = BridgeEnd(shortcut_address(node, ODOMETRY_TOPIC), wishes.feed)
        self._may_cut_short = values["shortcut"] and isinstance(way, str)  # nothing waits for DDS and a socket at once
        self._session, self._inputs = self.link.session, NodeInputs(node, self._shortcut)
        self._poses = PoseSource(node, values["feed_rate"], self._send) if wishes.feed else None
        self._reports = Inbox(node, DiagnosticArray, "/diagnostics", 20, self._on_report) if wishes.feed else None
        self._filter = f"{node.get_namespace()}/rins: filter".lstrip("/")
        self._codes: list[str] = []
        self._quiet_until_s, self._autopilot, self._idle_s = time.monotonic() + _QUIET_S, "", 0.0

    def _send(self, message: Message) -> None:
        self._session.send(message, self._now_ns())
        self.link.flush()

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._filter:
                codes = next((pair.value for pair in status.values if pair.key == "faults"), "none")
                self._codes = [code for code in codes.split() if code != "none"]

    def exchange(self) -> bool:
        """Returns whether there is time for other things."""
        poses, shortcut, session = self._poses, self._shortcut, self._session
        if not shortcut.is_open:
            return self._exchange_by_topics()
        samples, has_news = self.link.exchange_beside(shortcut.socket)
        if has_news:
            taken = shortcut.take()
            if poses:
                poses.take(taken, shortcut.openings, session.handover)
        wanted_ns = poses.feed.wanted_ns if poses else 0
        if samples or not has_news:
            self._inputs.publish(samples, session.handover, wanted_ns)
        is_owed = samples and poses and samples[-1][1] >= wanted_ns and poses.is_owed(math.inf)
        return not is_owed or self._is_overdue()

    def _exchange_by_topics(self) -> bool:
        """Nothing waits for a port and a topic at once. So while a pose is owed, it takes turns between them."""
        samples = self.link.exchange(0.0 if self._awaits_pose() else WAIT_S)
        self._inputs.publish(samples, self._session.handover)
        if self._poses:
            if self._awaits_pose():
                self._poses.odometry.wait(_SLICE_S)
            self._poses.poll(self._session.handover)
        if self._shortcut.socket:
            self._shortcut.take()  # the node's greeting
        return not self._awaits_pose() or self._is_overdue()

    def _awaits_pose(self) -> bool:
        """One follows each sample of ours. On another IMU, it may come at any time."""
        now_s, imu_s = time.monotonic(), self._inputs.imu_s
        return bool(self._poses and self._poses.is_owed(imu_s if now_s - imu_s < _OWN_IMU_S else now_s))

    def _is_overdue(self) -> bool:
        return time.monotonic() - self._idle_s > 2.0 * _TELL_S

    def review(self) -> None:
        """A few times a second."""
        session, handover, values = self._session, self._session.handover, self._values
        self._idle_s = time.monotonic()
        if self._may_cut_short:
            self._shortcut.look()
            self._inputs.count_subscribers()
        if self._poses and self._shortcut.is_open:
            self._poses.take((), self._shortcut.openings, handover)  # for it to notice a silence
        if session.autopilot != self._autopilot:
            self._autopilot = session.autopilot
            self._node.get_logger().info(f"Autopilot: {self._autopilot or 'lost'}")
        if not (self._poses and self._reports and handover):
            return
        self._poses.feed.rate_hz = min(
            values["feed_rate"], values["radio_feed_rate" if session.is_forwarded else "feed_rate"]
        )
        self._reports.poll()
        if handover.report.is_armed or time.monotonic() > self._quiet_until_s:
            cause = self._poses.problem() or handover.hindrance(self._now_ns())
            faults = dict.fromkeys(self._codes, False) | ({f"no pose: {cause}": True} if cause else {})
            session.tell(faults, self._poses.feed.warning())

    def health(self) -> Entry:
        session, poses = self._session, self._poses
        problems = [(ERROR, text) for text in self.link.objections()] + [(WARN, text) for text in session.problems()]
        problems += poses.problems() if poses else []
        values = {"autopilot": session.autopilot, "version": session.version, **session.counters}
        values |= {"shortcut": self._shortcut.is_open, "shortcut_dropped": self._shortcut.dropped}
        values |= {"feed_rate_hz": poses.feed.rate_hz, **poses.values()} if poses else {}
        return entry("autopilot", problems, "feeding, and it agrees" if poses else "only listening", values)


def run(argv: Sequence[str]) -> None:
    with running("mavlink_bridge", argv) as (node, given):
        bridge, diagnostics = Bridge(node, declared(node, given, MAVLINK_PARAMETERS)), Diagnostics(node)
        chores, review_s, report_s = Chores(node), 0.0, 0.0
        gc.freeze()  # a full collection would hold the pose up
        with closing(bridge.link):
            while True:
                if not bridge.exchange():  # the link sets the pace, so that TIMESYNC is answered at once
                    continue
                if (now_s := time.monotonic()) >= report_s:
                    report_s = now_s + 1.0
                    diagnostics.publish([bridge.health()])
                elif now_s >= review_s:
                    review_s = now_s + _TELL_S
                    bridge.review()
                else:
                    chores.do()
