"""Starts a node, plays a simulated flight to it, and times the answers."""

from __future__ import annotations

import gc
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil
from nav_msgs.msg import Odometry

from rins_ros.flights.flight import Flight
from rins_ros.flights.streams import STREAMS, fill
from rins_ros.ros.endpoints import message_class
from rins_ros.ros.rehearsal import Stage, private_stage
from rins_ros.settings.files import format_parameters
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import simulate


def room_flight(duration_s: float, imu_hz: float = 200.0, name: str = "room") -> Flight:
    """With only the room given, so that the node runs on its defaults and starts from no pose."""
    room = SETUPS[name]
    flight = simulate(replace(room, duration_s=duration_s, hardware=replace(room.hardware, imu_hz=imu_hz))).flight
    given = {name: value for name, value in flight.parameters.items() if name.startswith(("anchors", "volume"))}
    return replace(flight, parameters=given)


class Driver:
    def __init__(self, stage: Stage, flight: Flight, process: subprocess.Popen[str]) -> None:
        self._stage, self._flight, self.process = stage, flight, psutil.Process(process.pid)
        kinds = {name: message_class(STREAMS[name].message_type) for name in flight.streams if name != "truth"}
        self._channels = {
            name: (stage.node.create_publisher(kind, STREAMS[name].topic, 1000), kind()) for name, kind in kinds.items()
        }
        self.imu = self._channels["imu"][0]
        self._answers = stage.node.create_subscription(Odometry, "rins/odometry", lambda _: None, 5000, raw=True)
        self.sent_s: dict[int, float] = {}
        self.answered_s: dict[int, float] = {}
        self.last_answer = b""

    def cpu_s(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def _collect(self, until_s: float) -> None:
        """Polls, as an executor here would cost more than what is measured."""
        while True:
            with self._answers.handle:
                taken = self._answers.handle.take_message(Odometry, True)
            if taken:
                self.last_answer = taken[0]
                seconds, nanoseconds = struct.unpack_from("<iI", taken[0], 4)
                self.answered_s[seconds * 10**9 + nanoseconds] = time.perf_counter()
            elif time.perf_counter() >= until_s:
                return
            else:
                time.sleep(1e-5)

    def play(self, rate: float = 1.0, pause_s: float = 1.0) -> Iterator[float]:
        """Yields the flight's time once per IMU message. Ranges come 20 ms late, as from the bridge."""
        if not self._stage.until(
            lambda: self.imu.get_subscription_count() and self._stage.node.count_publishers("rins/odometry")
        ):
            raise RuntimeError("the node did not come up")
        self._stage.until(lambda: False, pause_s)
        ranges = self._flight.streams["ranges"]
        flight = self._flight.with_streams(ranges=replace(ranges, arrivals_ns=ranges.arrivals_ns + 22_000_000))
        began_s = time.perf_counter()
        gc.freeze()
        for arrival_ns, _, name, stamp_ns, values, anchor_id, _ in flight.samples():
            self._collect(began_s + (arrival_ns * 1e-9 - 1.0) / rate)
            publisher, message = self._channels[name]
            fill(message, name, stamp_ns, values, anchor_id)
            if name == "imu":
                self.sent_s[stamp_ns] = time.perf_counter()
            publisher.publish(message)
            if name == "imu":
                yield stamp_ns * 1e-9 - 1.0
        self._collect(time.perf_counter() + 2.0)

    def lost(self) -> int:
        """IMU messages since the first answer that got none."""
        first_ns = min(self.answered_s)
        return sum(stamp_ns > first_ns and stamp_ns not in self.answered_s for stamp_ns in self.sent_s)


@contextmanager
def driven(flight: Flight, bare: bool = False, **environment: str) -> Iterator[Driver]:
    with private_stage() as stage, tempfile.TemporaryDirectory() as scratch:
        parameters = Path(scratch, "params.yaml")
        parameters.write_text(format_parameters(flight.parameters, []))
        if bare:
            process = stage.run([sys.executable, "-m", "benchmarks.bare_node"])
        else:
            arguments = ("--ros-args", "--params-file", str(parameters), "--log-level", "error")
            process = stage.start("rins_node", *arguments, env={**os.environ, **environment})
        yield Driver(stage, flight, process)
