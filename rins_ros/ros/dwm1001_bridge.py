"""`dwm1001_bridge`: the tag's ranges on uwb/range."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing

from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import Range

from rins_ros.devices.dwm1001.link import Link
from rins_ros.flights.streams import fill, topic_of
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.entries import ERROR, WARN, Entry, entry
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import DWM1001_PARAMETERS


def _health(link: Link) -> Entry:
    level = WARN if link.state == "streaming" else ERROR
    problems = [(level, text) for text in link.problems()]
    if link.state != "streaming" and not problems:
        problems.append((WARN, link.state))
    return entry("tag", problems, link.state, {"state": link.state, "rounds": 0, "dropped": 0, **link.counters})


def run(argv: Sequence[str]) -> None:
    with running("dwm1001_bridge", argv) as (node, given):
        values = declared(node, given, DWM1001_PARAMETERS)
        publisher, diagnostics = (
            node.create_publisher(Range, topic_of("ranges", values["tag_id"]), 50),
            Diagnostics(node),
        )
        executor, message, due_s, state = SingleThreadedExecutor(), Range(), 0.0, ""
        executor.add_node(node)
        with closing(Link(values["port"], values["set_update_rate"], values["record"])) as link:
            while True:
                # The port sets the pace, so that a line is stamped as it comes and not at a timer's tick.
                rounds = link.read()
                received_ns = node.get_clock().now().nanoseconds
                for ranges_m, age_s in rounds:
                    stamp_ns = received_ns - round((values["latency"] + age_s) * 1e9)
                    for anchor_id, range_m in ranges_m.items():
                        publisher.publish(fill(message, "ranges", stamp_ns, [range_m], anchor_id))
                if link.state != state:
                    state = link.state
                    node.get_logger().info("; ".join([f"Tag: {state}", *link.problems()]))
                if time.monotonic() >= due_s:
                    due_s = time.monotonic() + 1.0
                    diagnostics.publish([_health(link)])
                executor.spin_once(timeout_sec=0.0)
