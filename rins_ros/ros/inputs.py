"""The node's input topics, each with the way from its messages to a stamp and values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from rclpy.node import Node

from rins_ros.flights.streams import RANGE_TYPE, StreamKind
from rins_ros.ros.endpoints import Inbox, message_class
from rins_ros.ros.runtime import stamp_ns_of
from rins_ros.ros.wire import STAMP

Sample = tuple[int, Sequence[float], str]  # a stamp, values, and the anchor of a range
Handler = Callable[[int, Sequence[float], str], Any]
_RANGE_FIELDS = STAMP, "header.frame_id", "min_range", "max_range", "range"


def stamped(numbers: Sequence[Any]) -> Sample:
    return numbers[0] * 1_000_000_000 + numbers[1], numbers[2:], ""


class Input:
    """`opened` gets the numbers under `fields`, or without those the message. Drops are counted under `sensor`."""

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        depth: int,
        handle: Handler,
        fields: Sequence[str],
        opened: Callable[[Any], Sample] = stamped,
        sensor: str = "",
    ) -> None:
        self.inbox, self.handle, self.sensor = Inbox(node, kind, topic, depth, opened, fields), handle, sensor
        self.opened = opened


Arrival = tuple[int, Input, Sample]  # when it was sent, and where it came


def taken(inputs: Sequence[Input]) -> list[Arrival]:
    arrivals = []
    for own in inputs:
        if first := own.inbox.take_first():
            for sent_ns, message in own.inbox.take(first):
                arrivals.append((sent_ns, own, own.opened(message)))
    return arrivals


def input_of(node: Node, kind: StreamKind, topic: str, depth: int, handle: Handler) -> Input:
    def as_range(numbers: Sequence[Any]) -> Sample:
        seconds, nanoseconds, frame, least_m, most_m, range_m = numbers
        values = kind.read(SimpleNamespace(min_range=least_m, max_range=most_m, range=range_m))
        anchor_id = frame.partition(b"\0")[0].decode(errors="replace") if kind.sensor == "range" else ""
        return seconds * 1_000_000_000 + nanoseconds, values, anchor_id

    def as_vector(numbers: Sequence[Any]) -> Sample:
        seconds, nanoseconds, x, y, z = numbers
        values = kind.read(SimpleNamespace(vector=SimpleNamespace(x=x, y=y, z=z)))
        return seconds * 1_000_000_000 + nanoseconds, values, ""

    def as_object(message: Any) -> Sample:
        return stamp_ns_of(message), kind.read(message), ""

    fields, opened = ((STAMP, *kind.fields), stamped) if kind.fields else ((), as_object)
    if kind.message_type == RANGE_TYPE:
        fields, opened = _RANGE_FIELDS, as_range
    elif kind.message_type == "geometry_msgs/msg/Vector3Stamped":
        fields, opened = (STAMP, "vector"), as_vector
    return Input(node, message_class(kind.message_type), topic, depth, handle, fields, opened, kind.sensor)
