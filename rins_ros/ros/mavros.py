"""MAVLink through mavros's router, on the two topics that mavros's own plugins use."""

from __future__ import annotations

import struct
import time
from collections.abc import Iterator
from typing import Any

from mavros_msgs.msg import Mavlink
from rclpy.node import Node

from rins_ros.ros.endpoints import Inbox, advertise, listening

_SOURCE, _SINK = "/mavlink_source", "/mavlink_sink"
_V2, _HEADER = 0xFD, 10
_RETRY_S = 0.1


def bytes_of(m: Any) -> bytes:
    """The frame that a mavros_msgs/Mavlink holds."""
    if m.magic == _V2:
        header = bytes([_V2, m.len, m.incompat_flags, m.compat_flags, m.seq, m.sysid, m.compid])
        header += m.msgid.to_bytes(4, "little")[:3]
    else:
        header = bytes([m.magic, m.len, m.seq, m.sysid, m.compid, m.msgid % 256])
    payload = struct.pack(f"<{len(m.payload64)}Q", *m.payload64)[: m.len]
    return header + payload + struct.pack("<H", m.checksum) + bytes(m.signature)


def messages_of(data: bytes) -> Iterator[Any]:
    """Of whole, unsigned MAVLink 2 frames."""
    while data:
        m, end = Mavlink(framing_status=Mavlink.FRAMING_OK), _HEADER + data[1]
        m.magic, m.len, m.incompat_flags, m.compat_flags, m.seq, m.sysid, m.compid = data[:7]
        m.msgid, m.checksum = int.from_bytes(data[7:_HEADER], "little"), int.from_bytes(data[end : end + 2], "little")
        words = (m.len + 7) // 8
        m.payload64 = struct.unpack(f"<{words}Q", data[_HEADER:end].ljust(8 * words, b"\0"))
        data = data[end + 2 :]
        yield m


class Tunnel:
    """Stands in for a port. The topics are named after the vehicle's system id, so they are looked for."""

    def __init__(self, node: Node, mavros: str) -> None:
        self._node, self._retry_s = node, 0.0
        self._mavros = (mavros if mavros.startswith("/") else f"{node.get_namespace().rstrip('/')}/{mavros}").rstrip(
            "/"
        )
        self.problem = f"mavros does not run as {self._mavros}; start it, or set mavros_namespace"
        self._source: Inbox | None = None
        self._sink: Any = None

    def _is_ours(self, topic: str) -> bool:
        readers = self._node.get_subscriptions_info_by_topic(topic)
        return any(self._mavros in (i.node_namespace, f"{i.node_namespace.rstrip('/')}/{i.node_name}") for i in readers)

    def read(self, wait_s: float) -> bytes:
        if self._source:
            self._source.wait(wait_s)
            return b"".join(bytes_of(m) for _, m in self._source.take() if m.framing_status == Mavlink.FRAMING_OK)
        time.sleep(wait_s)
        if time.monotonic() >= self._retry_s:
            self._retry_s = time.monotonic() + _RETRY_S
            topics = (name for name, _ in self._node.get_topic_names_and_types() if name.endswith(_SOURCE))
            if topic := next(filter(self._is_ours, topics), None):
                self._source, self.problem = Inbox(self._node, Mavlink, topic, 1000, bytes_of), ""
                self._sink = advertise(self._node, Mavlink, topic.removesuffix(_SOURCE) + _SINK, listening(100))
        return b""

    def write(self, data: bytes) -> None:
        for message in messages_of(data) if self._sink else ():
            self._sink.publish(message)

    def close(self) -> None:
        """The node owns the topics."""
