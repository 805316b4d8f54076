"""Publishes entries on /diagnostics, and logs each new problem."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from rins_ros.ros.endpoints import advertise
from rins_ros.ros.entries import OK, Entry

_GRACE_S = 2.5  # everything is silent while the other nodes start
_FORGET_S = 30.0


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node, self._publisher = node, advertise(node, DiagnosticArray, "/diagnostics", 10)
        self._prefix = node.get_fully_qualified_name().lstrip("/")
        self._quiet_until_s = time.monotonic() + _GRACE_S
        self._seen_s: dict[tuple[str, str], float] = {}

    def publish(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if entry.level != OK:
                self._log(entry)
        if not self._publisher.get_subscription_count():
            return
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        for entry in entries:
            values = [KeyValue(key=key, value=_text(value)) for key, value in entry.values.items()]
            name = f"{self._prefix}: {entry.name}"
            message.status.append(
                DiagnosticStatus(
                    level=bytes([entry.level]),
                    name=name,
                    message=entry.message,
                    hardware_id=self._prefix,
                    values=values,
                )
            )
        self._publisher.publish(message)

    def _log(self, entry: Entry) -> None:
        """Each problem once, whatever its numbers say, until it has been gone for a while."""
        now_s = time.monotonic()
        if now_s < self._quiet_until_s:
            return
        self._seen_s = {key: seen_s for key, seen_s in self._seen_s.items() if now_s - seen_s < _FORGET_S}
        for problem in entry.problems:
            key = entry.name, re.sub(r"[-+]?[\d.]+", "", problem)
            if key not in self._seen_s:
                self._node.get_logger().warning(f"{entry.name}: {problem}")
            self._seen_s[key] = now_s
