"""`flight_player`: a flight folder, a bag or a simulated scenario as live topics, with /clock."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock

from rins_ros.flights.flight import Flight
from rins_ros.flights.options import read_options
from rins_ros.flights.streams import STREAMS, fill, topic_of
from rins_ros.ros.endpoints import message_class
from rins_ros.ros.player_flags import player_parser
from rins_ros.ros.runtime import running
from rins_ros.simulation.sources import open_source

_CLOCK_EVERY_NS, _TRUTH_EVERY_NS = 20_000_000, 100_000_000
_SETTLE_S = 0.5  # a subscriber learns of the match a moment after the publisher does


class Player:
    def __init__(self, node: Node, flight: Flight, with_clock: bool) -> None:
        self._node, self._flight = node, flight
        self._channels = {}
        for name, stream in flight.streams.items():
            kind = message_class(STREAMS[name].message_type)
            # A lone tag that no parameter places is the vehicle's only one.
            has_tags = len(stream.tags) > 1 or any(key.startswith("tags.") for key in flight.parameters)
            for tag_id in ("", *stream.tags):
                self._channels[name, tag_id] = (
                    node.create_publisher(kind, topic_of(name, tag_id * has_tags), 1000),
                    kind(),
                )
        self._clock = node.create_publisher(Clock, "/clock", 10) if with_clock else None

    def wait_for_listener(self) -> None:
        imu = self._channels["imu", ""][0]
        self._node.get_logger().info(f"Waiting for a subscriber to {imu.topic_name}")
        # A recorder may subscribe long before the estimator has compiled, and does not count.
        while not (
            imu.get_subscription_count()
            and any(
                "rosbag" not in info.node_name and "UNKNOWN" not in info.node_name
                for info in self._node.get_subscriptions_info_by_topic(imu.topic_name)
            )
        ):
            time.sleep(0.05)
        time.sleep(_SETTLE_S)

    def play(self, rate: float, start_s: float | None) -> None:
        first = self._flight.streams["imu"][:1]
        zero_ns = int(first.arrivals_ns[0])
        shift_ns = round(start_s * 1e9) - int(first.stamps_ns[0]) if start_s else 0
        began_s = time.monotonic() + (start_s - time.time() if start_s else 0.0)
        tick, clock_ns, truth_ns = Clock(), -math.inf, -math.inf
        for arrival_ns, _, name, stamp_ns, values, anchor_id, tag_id in self._flight.samples(truth=True):
            if name == "truth":  # only for show, and every message costs the node time
                if arrival_ns - truth_ns < _TRUTH_EVERY_NS:
                    continue
                truth_ns = arrival_ns
            if (early_s := began_s + (arrival_ns - zero_ns) * 1e-9 / rate - time.monotonic()) > 0.0:
                time.sleep(early_s)
            if self._clock and name == "imu" and arrival_ns - clock_ns >= _CLOCK_EVERY_NS * max(rate, 1.0):
                clock_ns = arrival_ns
                tick.clock.sec, tick.clock.nanosec = divmod(max(stamp_ns, 0), 1_000_000_000)
                self._clock.publish(tick)
            publisher, message = self._channels[name, tag_id]
            publisher.publish(fill(message, name, stamp_ns + shift_ns, values, anchor_id))

    def flush(self) -> None:
        for publisher, _ in self._channels.values():
            publisher.wait_for_all_acked(Duration(seconds=1))
        time.sleep(_SETTLE_S)


def run(argv: Sequence[str]) -> None:
    parser = player_parser()
    arguments = parser.parse_args(remove_ros_args(["flight_player", *argv])[1:])
    if arguments.start and (arguments.loop or arguments.rate != 1.0):
        parser.error("--start plays once, in real time")
    flight = open_source(arguments.flight, read_options(arguments, arguments.anchors or []))
    if arguments.anchors:
        flight = flight.with_anchors(arguments.anchors)
    flight = flight.with_streams(**dict.fromkeys(arguments.without))
    with running("flight_player", argv) as (node, _):
        for warning in flight.warnings:
            node.get_logger().warning(warning)
        player = Player(node, flight, with_clock=not (arguments.no_clock or arguments.start))
        if not arguments.no_wait:
            player.wait_for_listener()
        node.get_logger().info(
            f"Playing {flight.name}{' (simulated)' * flight.simulated} at {arguments.rate:g} times real time"
        )
        for _ in itertools.count() if arguments.loop else range(1):
            player.play(arguments.rate, arguments.start)
        player.flush()
