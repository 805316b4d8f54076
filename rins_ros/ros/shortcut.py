"""A Unix socket between the node and `mavlink_bridge` on one computer, which spares the pose two trips through DDS.

It carries what their topics would, and those still serve every other program. Without it they use the topics.
Free of ROS. docs/how-it-works/programs.md has the rules.
"""

from __future__ import annotations

import hashlib
import marshal
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from rins_ros.pose_parts import Standing
from rins_ros.version import __version__

_FORMAT, _LARGEST = 1, 1 << 16
_MOST_ITEMS = 50  # in a packet, so that it is never too large
_SET_BACK_NS = 500_000_000  # a stamp so far before the wanted one is of a clock that was set back
# A topic's number, whether the topic has a copy of it, a stamp and values.
Item = tuple[int, bool, int, Sequence[float]]
Pose = tuple[int, Standing, int, bytes]  # a stamp, its standing, the jumps, and an odometry's doubles


def address_of(domain_id: int, odometry_topic: str) -> bytes:
    """An abstract one: it leaves no file, and ends with its owner."""
    owner = os.getuid(), domain_id, odometry_topic, __version__, _FORMAT, marshal.version
    return b"\0rins_ros-" + hashlib.sha256(repr(owner).encode()).hexdigest()[:32].encode()


def _new_socket() -> socket.socket:
    if sys.platform != "linux":
        raise OSError("abstract sockets are Linux's")
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)


class _End:
    """It never blocks and never raises. Whatever goes wrong closes it."""

    def __init__(self) -> None:
        self.socket: socket.socket | None = None
        self.is_open = False  # the two have greeted each other
        self._poller = select.poll()

    def _adopt(self, own: socket.socket) -> None:
        _, user, _ = struct.unpack("iII", own.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user != os.getuid():
            own.close()
            return
        own.setblocking(False)
        self.socket = own
        self._poller.register(own, select.POLLIN)

    def close(self) -> None:
        if self.socket:
            self._poller.unregister(self.socket)
            self.socket.close()
        self.socket, self.is_open = None, False

    def wait(self, timeout_s: float) -> None:
        self._poller.poll(1e3 * timeout_s)

    def _send(self, packet: Any) -> bool:
        try:
            return bool(self.socket and self.socket.send(marshal.dumps(packet), socket.MSG_NOSIGNAL))
        except BlockingIOError:  # the other has stalled for seconds
            return False
        except OSError:
            self.close()
            return False

    def _received(self) -> list[Any]:
        packets = []
        try:
            while self.socket and self._poller.poll(0):
                packets.append(marshal.loads(self.socket.recv(_LARGEST)))
        except (OSError, EOFError, ValueError, TypeError):
            self.close()
        return packets


class NodeEnd(_End):
    """It serves one bridge at a time."""

    def __init__(self, address: bytes) -> None:
        super().__init__()
        self._address = address
        self.own_topics: Collection[str] = ()
        self._listener: socket.socket | None = None
        self.topics: list[str] = []  # the bridge's, by their numbers
        self._wanted_ns, self._feeds, self._said = 0, False, (Standing(), -1)

    @property
    def takes_poses(self) -> bool:
        return self.is_open and self._feeds

    def look(self) -> None:
        """Call a few times a second."""
        if self._listener is None:
            with suppress(OSError):
                listener = _new_socket()
                try:
                    listener.bind(self._address)
                    listener.listen(4)
                    self._listener = listener
                finally:
                    if self._listener is None:
                        listener.close()
        elif self.socket is None:
            with suppress(OSError):
                self._adopt(self._listener.accept()[0])

    def take(self) -> list[tuple[int, list[Item]]]:
        """The items that have come, with when they were sent."""
        was_open, packets = self.is_open, self._received()
        if packets and not was_open:
            (self.topics, self._feeds), self._wanted_ns, self._said = packets[0], 0, (Standing(), -1)
            self.is_open = self._send([topic in self.own_topics for topic in self.topics])
            return []
        if packets:
            self._wanted_ns = packets[-1][2]
        return [packet[:2] for packet in packets]

    def wants(self, stamp_ns: int, standing: Standing, jumps: int) -> bool:
        """A pose that is due, or has news."""
        is_due = not 0 < self._wanted_ns - stamp_ns < _SET_BACK_NS
        return self.is_open and self._feeds and (is_due or (standing, jumps) != self._said)

    def give(self, stamp_ns: int, standing: Standing, jumps: int, numbers: bytes) -> None:
        if self._send((stamp_ns, *standing, jumps, numbers)):
            self._said = standing, jumps


class BridgeEnd(_End):
    def __init__(self, address: bytes, feeds: bool) -> None:
        super().__init__()
        self._address, self._feeds = address, feeds
        self._topics: list[str] = []
        self._are_taken: list[bool] = []
        self._items: list[Item] = []
        self.openings = self.dropped = 0

    def number_for(self, topic: str) -> int:
        self._topics.append(topic)
        return len(self._topics) - 1

    def look(self) -> None:
        """Call a few times a second."""
        if self.socket is None:
            with suppress(OSError):
                own = _new_socket()
                if own.connect_ex(self._address):
                    own.close()
                    return
                self._adopt(own)
                self._send((self._topics, self._feeds))

    def carries(self, number: int) -> bool:
        return self.is_open and self._are_taken[number]

    def add(self, item: Item) -> None:
        self._items.append(item)

    def flush(self, wanted_ns: int) -> None:
        """Send what was added, and from which stamp on the next pose is wanted."""
        while self._items:
            items, self._items = self._items[:_MOST_ITEMS], self._items[_MOST_ITEMS:]
            if not self._send((time.time_ns(), items, wanted_ns)):
                self.dropped += len(items)

    def take(self) -> list[Pose]:
        was_open, packets = self.is_open, self._received()
        if packets and not was_open:
            self._are_taken, self.is_open = packets.pop(0), self.socket is not None
            self.openings, self._items = self.openings + 1, []
        return [(stamp_ns, Standing(a, b), jumps, numbers) for stamp_ns, a, b, jumps, numbers in packets]
