"""What PX4 says of itself on px4_msgs: whether it is armed, where it is, and its origin."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import px4_msgs.msg as px4
from rclpy.node import Node

from rins_ros.devices.frames import from_autopilot
from rins_ros.devices.handover import Handover
from rins_ros.devices.report import Origin, Report
from rins_ros.pose_parts import VERTICAL, fused_by
from rins_ros.ros.endpoints import Inbox, advertise, listening
from rins_ros.ros.entries import ERROR, WARN, Problem

_KINDS = ("VehicleControlMode", "VehicleAttitude", "VehicleLocalPosition", "VehicleCommand")
_SET_ORIGIN, _AGAIN_S = 100_000, 0.1


def topic_of(root: str, name: str, kind: type) -> str:
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{root.rstrip('/')}/{name}" + (f"_v{version}" if version else "")


class Px4State:
    """`ours` turns PX4's time in µs into a stamp."""

    def __init__(
        self, node: Node, values: Mapping[str, Any], ours: Callable[[int], int], counters: Counter[str]
    ) -> None:
        self._clock, self._ours, self._counters, self._feeds = node.get_clock(), ours, counters, values["feed"]
        self._fused = fused_by(values)
        self._inboxes: list[Inbox] = []
        self._attitude: Any = None
        self._placed_s = self._put_back_s = -math.inf
        self._takes_altitude = False
        if all(hasattr(px4, name) for name in _KINDS):
            # Messages got versions in the release in which our z became an altitude.
            self._takes_altitude = hasattr(px4.VehicleLocalPosition, "MESSAGE_VERSION")
            self._inboxes = [
                Inbox(node, kind, topic_of(values["fmu"], f"out/{name}", kind), 5, callback)
                for kind, name, callback in (
                    (px4.VehicleControlMode, "vehicle_control_mode", self._on_mode),
                    (px4.VehicleAttitude, "vehicle_attitude", lambda m: setattr(self, "_attitude", m)),
                    (px4.VehicleLocalPosition, "vehicle_local_position", self._on_position),
                )
            ]
            if self._feeds:
                topic = topic_of(values["fmu"], "in/vehicle_command", px4.VehicleCommand)
                self._commands = advertise(node, px4.VehicleCommand, topic, listening(5))
        self.forget()

    def forget(self) -> None:
        """As after its reboot."""
        takes_altitude = self._takes_altitude
        report = Report("px4", has_answered=not takes_altitude, takes_altitude=takes_altitude, follows_plan=self._feeds)
        report.fused, report.follows_height = self._fused, None if self._fused & VERTICAL else False
        self.handover = Handover(report, self._counters)

    def _on_mode(self, m: Any) -> None:
        self.handover.report.is_armed = m.flag_armed

    def _on_position(self, m: Any) -> None:
        report, self._placed_s = self.handover.report, time.monotonic()
        report.has_answered, report.has_position = True, m.xy_valid
        if math.isfinite(m.ref_lat + m.ref_lon + m.ref_alt) and m.xy_global and m.z_global:
            report.origin = Origin(m.ref_lat, m.ref_lon, m.ref_alt)
        if self._attitude:
            report.state = from_autopilot(
                self._ours(m.timestamp), (m.x, m.y, m.z), self._attitude.q, (m.vx, m.vy, m.vz)
            )
            self.handover.compare(self._clock.now().nanoseconds)

    def poll(self) -> None:
        for inbox in self._inboxes:
            inbox.poll()
        if self._feeds and (before := self.handover.datum.displaced()) and time.monotonic() > self._put_back_s:
            self._put_back_s = time.monotonic() + _AGAIN_S
            command = px4.VehicleCommand(command=_SET_ORIGIN, from_external=True)
            command.param5, command.param6, command.param7 = map(float, before)
            self._commands.publish(command)

    def problems(self) -> Iterator[Problem]:
        if not self._inboxes:
            yield WARN, "px4_msgs lacks PX4's own state, so its position and origin are not checked"
        elif time.monotonic() - self._placed_s > 1.0:
            yield ERROR, f"{self._inboxes[-1].topic} is silent; is px4_msgs of the firmware's branch?"
        else:
            yield from ((ERROR, text) for text in self.handover.objections(self._clock.now().nanoseconds))
