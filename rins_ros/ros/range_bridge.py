"""`range_bridge`: another driver's range messages on uwb/range, by the mappings that bags use."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from rins_ros.errors import FileError, SettingsError
from rins_ros.flights.bags.range_mapping import RangeMapping, load_mappings
from rins_ros.flights.bags.topics import Topic, is_wished
from rins_ros.flights.streams import RANGE_TYPE
from rins_ros.ros.endpoints import listening, message_class
from rins_ros.ros.radio_output import RadioOutput
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import RANGE_PARAMETERS

_LOOK_S, _PATIENCE_S = 0.5, 3.0
_MOST_LINKS = 4096  # so that a babbling driver cannot fill the memory


def _mappings(values: Mapping[str, Any]) -> list[RangeMapping]:
    mappings = load_mappings(Path(values["radio.mapping"]).expanduser() if values["radio.mapping"] else None)
    name = values["radio.preset"].lower()
    if not (chosen := [mapping for mapping in mappings if name in ("", mapping.name.lower())]):
        raise SettingsError(f"radio.preset must be one of {', '.join(m.name for m in mappings)}, not {name!r}")
    return chosen


class Relay:
    """It follows the topics as drivers come and go."""

    def __init__(self, node: Node, values: Mapping[str, Any], placed: Collection[str]) -> None:
        self._node, self._mappings, self._wish = node, _mappings(values), values["radio.topic"]
        self._home = node.get_namespace().rstrip("/") + "/"
        self._latency_ns = round(values["latency"] * 1e9)
        self.counters: Counter[str] = Counter()
        self.output = RadioOutput(node, self, values, placed)
        self._followed: set[str] = set()
        self._owners: dict[tuple[str, str], tuple[str, float]] = {}  # of each tag and anchor: its topic, and when
        self._problems: dict[str, tuple[str, float]] = {}  # by topic
        self._began_s, self._heard_s = time.monotonic(), -math.inf

    @property
    def state(self) -> str:
        now_s = time.monotonic()
        if now_s - self._heard_s < _PATIENCE_S:
            return "streaming"
        return "listening" if now_s - self._began_s < _PATIENCE_S else "no ranges" if self._followed else "no topic"

    def problems(self) -> list[str]:
        found = [text for text, at_s in self._problems.values() if time.monotonic() - at_s < _PATIENCE_S]
        if self.state == "no topic" and not found:
            which = f"matches {self._wish} and " * bool(self._wish)
            found.append(f"no topic {which}fits a mapping; start the radio's driver, or describe it in radio.mapping")
        elif self.state == "no ranges" and not found:
            found.append(f"{', '.join(sorted(self._followed))} gives no ranges; are its driver and the anchors on?")
        return found

    def _mapping_for(self, topic: Topic) -> RangeMapping | None:
        if self._wish:
            is_wanted = any(is_wished(name, self._wish) for name in (topic.name, topic.name.removeprefix(self._home)))
        else:  # a Range may be a rangefinder's, and a topic outside our namespace another vehicle's
            is_wanted = topic.type != RANGE_TYPE and topic.name.startswith(self._home)
        fitting = (mapping for mapping in self._mappings if mapping.fits(topic))
        return next(fitting, None) if is_wanted and topic.name not in self.output.topics else None

    def look(self) -> None:
        for name, kinds in self._node.get_topic_names_and_types():
            topic = Topic(name, kinds[0])
            if name in self._followed or not (mapping := self._mapping_for(topic)):
                continue
            try:
                take = partial(self._take, topic, mapping)
                self._node.create_subscription(message_class(topic.type), name, take, listening(100))
            except (ImportError, AttributeError):
                self._complain(
                    topic, f"{name} is a {topic.type}, which is not installed; source the driver's workspace"
                )
            else:
                self._followed.add(name)

    def _complain(self, topic: Topic, text: str) -> None:
        self._problems[topic.name] = text, time.monotonic()

    def _take(self, topic: Topic, mapping: RangeMapping, message: Any) -> None:
        now_s, received_ns = time.monotonic(), self._node.get_clock().now().nanoseconds
        try:
            found = [sample for sample in mapping.ranges(topic, message) if 0.0 < sample.range_m < math.inf]
        except FileError as error:
            self.counters["dropped"] += 1
            self._complain(topic, str(error))
            return
        self.counters["rounds" if found else "empty"] += 1
        if len(self._owners) > _MOST_LINKS:
            self._owners.clear()
        for tag, anchor_id, range_m, stamp_ns in found:
            owner, at_s = self._owners.get((tag, anchor_id), (topic.name, now_s))
            if owner != topic.name and now_s - at_s < _PATIENCE_S:
                self.counters["doubled"] += 1
                self._complain(topic, f"{topic.name} is left out, as {owner} has the same anchors; set radio.topic")
                continue
            self.counters["connections"] += now_s - self._heard_s >= _PATIENCE_S
            self._owners[tag, anchor_id], self._heard_s = (topic.name, now_s), now_s
            self.output.publish(stamp_ns or received_ns - self._latency_ns, tag, anchor_id, range_m)


def run(argv: Sequence[str]) -> None:
    with running("range_bridge", argv) as (node, given):
        placed = [name.removeprefix("tags.") for name, at in given.items() if name.startswith("tags.") and at]
        relay, executor = Relay(node, declared(node, given, RANGE_PARAMETERS), placed), SingleThreadedExecutor()
        executor.add_node(node)
        look_s = 0.0
        while True:
            if time.monotonic() >= look_s:
                look_s = time.monotonic() + _LOOK_S
                relay.look()
            executor.spin_once(timeout_sec=0.1)
            relay.output.report()
