"""`sitl_radio`: a simulator's true position, read over MAVLink, as ranges."""

from __future__ import annotations

import gc
import select
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import Range
from std_msgs.msg import Float64

from rins_ros.devices.frames import State, position_at, rotation_of
from rins_ros.devices.mavlink.port import Port
from rins_ros.devices.mavlink.truth import Truth
from rins_ros.errors import SettingsError
from rins_ros.flights.streams import STREAMS, fill, topic_of
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.endpoints import Chores, Inbox, advertise
from rins_ros.ros.entries import ERROR, WARN, Entry, entry
from rins_ros.ros.runtime import declared, running
from rins_ros.settings import Settings
from rins_ros.settings.catalogue import SITL_PARAMETERS
from rins_ros.simulation.live import LiveRadio

_ROUND_S, _WAIT_S = 0.1, 0.005
_ON_LEGS_M = 0.1


class Radio:
    """The room is laid so that the vehicle stands on its mark when it is first seen."""

    def __init__(self, node: Node, settings: Settings, values: Mapping[str, Any]) -> None:
        if not settings.anchors:
            raise SettingsError("no anchors are configured: set anchors.<id> to [x, y, z]")
        floor_m = (settings["volume.min"] or (0.0, 0.0, 0.0))[2]
        self.truth = Truth(
            settings["initial.position"] or (0.0, 0.0, floor_m + _ON_LEGS_M), settings["initial.yaw"] or 0.0
        )
        self._radio, self._clock = LiveRadio(settings, values["seed"]), node.get_clock()
        self._ranges = {tag: advertise(node, Range, topic_of("ranges", tag), 50) for tag in settings.tags or [""]}
        self._poses = advertise(node, PoseStamped, STREAMS["truth"].topic, 10)
        self._blackouts = Inbox(node, Float64, "~/blackout", 5, self._on_blackout)
        self._range, self._pose, self._dark_until_s, self._rounds = Range(), PoseStamped(), 0.0, 0

    def _on_blackout(self, message: Any) -> None:
        self._dark_until_s = time.monotonic() + (message.data if message.data > 0.0 else 0.0)

    def hear(self, data: bytes) -> bytes:
        """Returns what to send the simulator."""
        return self.truth.exchange(data, self._clock.now().nanoseconds)

    def _fresh(self) -> State | None:
        state = self.truth.state
        return state if state and abs(self._clock.now().nanoseconds - state.stamp_ns) < 2e8 else None

    def publish(self) -> None:
        self._blackouts.poll()
        if not (state := self._fresh()):
            return
        now_ns = self._clock.now().nanoseconds
        position_m = np.array(position_at(state, now_ns))
        self._poses.publish(
            fill(self._pose, "truth", now_ns, [*position_m.tolist(), *map(float, state.quaternion_xyzw)])
        )
        if time.monotonic() >= self._dark_until_s:
            self._rounds += 1
            for tag_id, anchor_id, range_m in self._radio.round(position_m, rotation_of(state.quaternion_xyzw)):
                self._ranges[tag_id].publish(fill(self._range, "ranges", now_ns, [range_m], anchor_id))

    def health(self, problem: str) -> Entry:
        if not (problem or self._fresh()):
            problem = "no true position comes; is the simulator running, and is it PX4's or ArduPilot's?"
        problems = [(ERROR, problem)] * bool(problem) + [(WARN, "blackout")] * (time.monotonic() < self._dark_until_s)
        return entry("radio", problems, "sending simulated ranges", {"rounds": self._rounds})


def run(argv: Sequence[str]) -> None:
    with running("sitl_radio", argv) as (node, given):
        values = declared(node, given, SITL_PARAMETERS)
        simulator, relay = Port(values["simulator"], "simulator"), values["relay"] and Port(values["relay"], "relay")
        radio, diagnostics, chores = Radio(node, Settings(given), values), Diagnostics(node), Chores(node)
        ports, round_s, report_s = [port for port in (simulator, relay) if port], 0.0, 0.0
        gc.freeze()
        with closing(simulator):
            while True:
                select.select([port.connection.fd for port in ports if port.connection], [], [], _WAIT_S)
                data = simulator.read(0.0)
                if relay:
                    relay.write(data)
                    simulator.write(relay.read(0.0))
                simulator.write(radio.hear(data))
                if (now_s := time.monotonic()) >= round_s:
                    round_s = max(round_s + _ROUND_S, now_s + 0.5 * _ROUND_S)
                    radio.publish()
                    chores.do()
                elif now_s >= report_s:
                    report_s = now_s + 1.0
                    diagnostics.publish([radio.health(simulator.problem)])
