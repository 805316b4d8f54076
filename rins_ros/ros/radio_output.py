"""What the radios' bridges share: the range topics, the choice of a tag, the log and the diagnostics."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import closing
from typing import Any, Protocol

from rclpy.node import Node
from sensor_msgs.msg import Range

from rins_ros.devices.radio_link import RadioLink
from rins_ros.flights.streams import fill, topic_of
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.endpoints import Chores, advertise
from rins_ros.ros.entries import ERROR, WARN, Entry, entry

_OTHER_TAG_S = 5.0


class Source(Protocol):
    counters: Counter[str]

    @property
    def state(self) -> str: ...

    def problems(self) -> list[str]: ...


class RadioOutput:
    """Each of the `placed` tags has its own topic. Of others, one is passed on: `radio.tag`, or the first heard."""

    def __init__(self, node: Node, source: Source, values: Mapping[str, Any], placed: Collection[str] = ()) -> None:
        self._node, self._source, self._diagnostics = node, source, Diagnostics(node)
        topics = {"": values["tag_id"], **{tag: tag for tag in placed}}
        self._publishers = {tag: advertise(node, Range, topic_of("ranges", name), 50) for tag, name in topics.items()}
        self._chosen = self._kept = values.get("radio.tag", "")
        self._other, self._other_s, self._passed_s = "", -_OTHER_TAG_S, -_OTHER_TAG_S
        self._message, self._due_s, self._state = Range(), 0.0, ""

    @property
    def topics(self) -> set[str]:
        return {publisher.topic_name for publisher in self._publishers.values()}

    def publish(self, stamp_ns: int, tag: str, anchor_id: str, range_m: float) -> None:
        if tag not in self._publishers:
            self._kept = self._kept or (tag if len(self._publishers) == 1 else "")
            if tag != self._kept:
                self._source.counters["other_tag"] += 1
                self._other, self._other_s = tag[:32], time.monotonic()
                return
        self._passed_s = time.monotonic()
        publisher = self._publishers.get(tag, self._publishers[""])
        publisher.publish(fill(self._message, "ranges", stamp_ns, [range_m], anchor_id))

    def report(self) -> None:
        """Call often."""
        if self._source.state != self._state:
            self._state = self._source.state
            self._node.get_logger().info("; ".join([f"Tag: {self._state}", *self._source.problems()]))
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + 1.0
            self._diagnostics.publish([self._health()])

    def _health(self) -> Entry:
        state, now_s = self._source.state, time.monotonic()
        problems = [(WARN if state == "streaming" else ERROR, text) for text in self._source.problems()]
        if state != "streaming" and not problems:
            problems.append((WARN, state))
        if now_s - self._other_s < _OTHER_TAG_S:
            if self._kept != self._chosen:  # the first may be another vehicle's
                problems.append((ERROR, f"the tags {self._kept} and {self._other} are heard; choose with radio.tag"))
            elif now_s - self._passed_s > _OTHER_TAG_S:
                problems.append((ERROR, f"the tag {self._other} is heard, which radio.tag and tags.<id> do not name"))
        return entry("tag", problems, state, {"state": state, "rounds": 0, "dropped": 0, **self._source.counters})


def serve(node: Node, link: RadioLink[Any], values: Mapping[str, Any]) -> None:
    """A serial port's ranges, until the program is stopped."""
    output, chores = RadioOutput(node, link, values), Chores(node)
    with closing(link):
        while True:
            # The port sets the pace, so that a line is stamped as it comes and not at a timer's tick.
            rounds = link.read()
            received_ns = node.get_clock().now().nanoseconds
            for ranges_m, age_s, tag in rounds:
                for anchor_id, range_m in ranges_m.items():
                    output.publish(received_ns - round((values["latency"] + age_s) * 1e9), tag, anchor_id, range_m)
            output.report()
            chores.do()
