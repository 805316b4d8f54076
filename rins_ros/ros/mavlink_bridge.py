"""`mavlink_bridge`: PX4 or ArduPilot over MAVLink, on a port, a socket, or mavros's own link."""

from __future__ import annotations

import gc
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from rins_ros.devices.feed import Message
from rins_ros.devices.mavlink.link import Link, Way
from rins_ros.devices.mavlink.session import Wishes
from rins_ros.ros.autopilot import PoseSource, SensorTopics, VehicleTopics
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.endpoints import Inbox
from rins_ros.ros.entries import ERROR, WARN, Entry, entry
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import MAVLINK_PARAMETERS

_SPIN_S, _TELL_S = 0.02, 0.2
_QUIET_S = 8.0  # on the ground, nothing is said while the programs start


def _way(node: Node, url: str) -> str | Way:
    if not url.startswith("mavros:"):
        return url
    from rins_ros.ros.mavros import Tunnel

    return Tunnel(node, url.removeprefix("mavros:"))


class Bridge:
    def __init__(self, node: Node, values: Mapping[str, Any]) -> None:
        self._node, self._values, self._clock = node, values, node.get_clock()
        wishes = Wishes(values["imu_rate"], values["feed"], values["origin"])
        self.link = Link(_way(node, values["url"]), wishes, lambda: self._clock.now().nanoseconds)
        self._session, self._sensors, self._vehicle = self.link.session, SensorTopics(node), VehicleTopics(node)
        self._poses = PoseSource(node, values["feed_rate"], self._send) if wishes.feed else None
        self._reports = Inbox(node, DiagnosticArray, "/diagnostics", 20, self._on_report) if wishes.feed else None
        self._filter = f"{node.get_namespace()}/rins: filter".lstrip("/")
        self._codes: list[str] = []
        self._quiet_until_s, self._autopilot = time.monotonic() + _QUIET_S, ""

    def _send(self, message: Message) -> None:
        self._session.send(message, self._clock.now().nanoseconds)
        self.link.flush()

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._filter:
                codes = next((pair.value for pair in status.values if pair.key == "faults"), "none")
                self._codes = [code for code in codes.split() if code != "none"]

    def exchange(self) -> None:
        samples = self.link.exchange()
        self._vehicle.publish(self._session.handover)
        for sample in samples:
            self._sensors.publish(*sample)
        if self._poses:
            self._poses.poll(self._session.handover)

    def review(self) -> None:
        """A few times a second."""
        session, handover, values = self._session, self._session.handover, self._values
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
            cause = self._poses.problem() or handover.hindrance(self._clock.now().nanoseconds)
            faults = dict.fromkeys(self._codes, False) | ({f"no pose: {cause}": True} if cause else {})
            session.tell(faults, self._poses.feed.warning())

    def health(self) -> Entry:
        session, poses = self._session, self._poses
        problems = [(ERROR, text) for text in self.link.objections()] + [(WARN, text) for text in session.problems()]
        problems += poses.problems() if poses else []
        values = {"autopilot": session.autopilot, "version": session.version, **session.counters}
        values |= {"feed_rate_hz": poses.feed.rate_hz, **poses.values()} if poses else {}
        return entry("autopilot", problems, "feeding, and it agrees" if poses else "only listening", values)


def run(argv: Sequence[str]) -> None:
    with running("mavlink_bridge", argv) as (node, given):
        bridge, diagnostics = Bridge(node, declared(node, given, MAVLINK_PARAMETERS)), Diagnostics(node)
        executor, spin_s, review_s, report_s = SingleThreadedExecutor(), 0.0, 0.0, 0.0
        executor.add_node(node)
        gc.freeze()  # a full collection would hold the pose up
        with closing(bridge.link):
            while True:
                bridge.exchange()  # the link sets the pace, so that TIMESYNC is answered at once
                if (now_s := time.monotonic()) >= report_s:
                    report_s = now_s + 1.0
                    diagnostics.publish([bridge.health()])
                elif now_s >= review_s:
                    review_s = now_s + _TELL_S
                    bridge.review()
                elif now_s >= spin_s:
                    spin_s = now_s + _SPIN_S
                    executor.spin_once(timeout_sec=0.0)
