"""`rins_monitor`: the node's state in a terminal, from /diagnostics."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from rins_ros.ros.dashboard import Row, screen
from rins_ros.ros.runtime import running

_STALE_S, _GATHER_S = 2.5, 1.2  # each node reports once a second
_CLEAR = "\x1b[H\x1b[2J"


class Listener:
    def __init__(self, node: Node, wanted: str) -> None:
        self._wanted = wanted.strip("/")
        self._reports: dict[str, tuple[float, dict[str, Row]]] = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 50)

    def _on_report(self, message: Any) -> None:
        rows = {}
        for status in message.status:
            if status.name.startswith(f"{status.hardware_id}: "):
                values = {pair.key: pair.value for pair in status.values}
                rows[status.name.partition(": ")[2]] = Row(status.level[0], status.message, values)
        if rows:
            self._reports[message.status[0].hardware_id] = time.monotonic(), rows

    def view(self) -> tuple[bool | None, str]:
        """GO or not, or None where no one node answers; and the text."""
        fresh = {name: rows for name, (at_s, rows) in self._reports.items() if time.monotonic() - at_s < _STALE_S}
        ours = sorted(name for name, rows in fresh.items() if "filter" in rows and "trusted" in rows["filter"].values)
        chosen = [name for name in ours if self._wanted in ("", name, name.rpartition("/")[0])]
        if len(chosen) > 1:
            return None, f"Several nodes answer: {', '.join(chosen)}. Choose one with --node.\nNO GO"
        if not chosen:
            others = f"; {', '.join(ours)} does" if ours else "; is it running, and ROS_DOMAIN_ID the same?"
            return (
                None,
                f"No node {f'named {self._wanted} ' * bool(self._wanted)}answers on /diagnostics{others}\nNO GO",
            )
        namespace = chosen[0].rpartition("/")[0]
        beside = (name for name in fresh if "bridge" in name and name.rpartition("/")[0] == namespace)
        bridges = {f"{name}: {part}": row for name in beside for part, row in fresh[name].items()}
        return screen(chosen[0], fresh[chosen[0]], bridges)


def watch(once: bool, wanted: str, timeout_s: float, ros_arguments: Sequence[str]) -> int:
    with running(f"rins_monitor_{os.getpid()}", ros_arguments) as (node, _):
        listener, until_s, is_answered, shown = Listener(node, wanted), time.monotonic() + timeout_s, False, ""
        while True:
            rclpy.spin_once(node, timeout_sec=0.2)
            is_go, text = listener.view()
            if is_go is not None and not is_answered:
                is_answered, until_s = True, time.monotonic() + _GATHER_S
            if once and time.monotonic() > until_s:
                print(text)
                return 0 if is_go else 1
            if not once and text != shown and (is_answered or time.monotonic() > until_s):
                shown = text
                print(_CLEAR + text if sys.stdout.isatty() else text + "\n", flush=True)
