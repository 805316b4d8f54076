"""`mavlink_bridge`: PX4 or ArduPilot over MAVLink, with no mavros."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing

from rclpy.executors import SingleThreadedExecutor

from rins_ros.devices.mavlink.link import Link
from rins_ros.devices.mavlink.session import Wishes
from rins_ros.ros.autopilot import PoseSource, SensorTopics
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.entries import ERROR, WARN, entry
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import MAVLINK_PARAMETERS


def run(argv: Sequence[str]) -> None:
    with running("mavlink_bridge", argv) as (node, given):
        values, clock = declared(node, given, MAVLINK_PARAMETERS), node.get_clock()
        wishes = Wishes(values["imu_rate"], values["feed"], values["origin"])
        with closing(Link(values["url"], wishes, lambda: clock.now().nanoseconds)) as link:
            session, topics, diagnostics = link.session, SensorTopics(node), Diagnostics(node)
            poses = PoseSource(node, values["feed_rate"], session.send) if wishes.feed else None
            executor, spin_s, report_s, autopilot = SingleThreadedExecutor(), 0.0, 0.0, ""
            executor.add_node(node)
            while True:
                # The link sets the pace, so that TIMESYNC is answered at once.
                for sample in link.exchange():
                    topics.publish(*sample)
                if poses:
                    poses.poll()
                if (now_s := time.monotonic()) >= spin_s:
                    spin_s = now_s + 0.02
                    executor.spin_once(timeout_sec=0.0)
                if session.autopilot != autopilot:
                    autopilot = session.autopilot
                    node.get_logger().info(f"Autopilot: {autopilot or 'lost'}")
                if now_s >= report_s:
                    report_s, level = now_s + 1.0, WARN if autopilot else ERROR
                    problems = [(level, text) for text in (*link.problems(), *(poses.problems() if poses else ()))]
                    state = "feeding" if wishes.feed else "only listening"
                    diagnostics.publish(
                        [entry("autopilot", problems, state, {"autopilot": autopilot, **session.counters})]
                    )
