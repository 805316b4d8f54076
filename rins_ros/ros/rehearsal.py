"""Runs our programs as real processes on a private ROS domain, for the demo, tests and benchmarks."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile

from rins_ros.errors import RinsError
from rins_ros.evaluation.scoring import Poses
from rins_ros.ros.runtime import stamp_ns_of


class Stage:
    """A node that listens, and the processes around it."""

    def __init__(self) -> None:
        self.node = Node("rehearsal")
        self.processes: list[subprocess.Popen[str]] = []
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)

    def run(self, command: Sequence[str], **options: Any) -> subprocess.Popen[str]:
        self.processes.append(subprocess.Popen(command, text=True, **options))
        return self.processes[-1]

    def start(self, program: str, *arguments: str, **options: Any) -> subprocess.Popen[str]:
        code = f"import sys; from rins_ros.programs import {program}; sys.exit({program}())"
        return self.run([sys.executable, "-c", code, *arguments], **options)

    def listen(self, kind: type, topic: str, qos: QoSProfile | int = 5000) -> list[Any]:
        """A list that fills during `until`."""
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, done: Callable[[], object], timeout_s: float = 90.0) -> bool:
        end_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < end_s:
            self._executor.spin_once(timeout_sec=0.02)
        return bool(done())

    def drain(self, heard: list[Any]) -> None:
        """Until nothing more comes."""
        count = -1
        while count != len(heard):
            count = len(heard)
            self.until(lambda: False, 1.0)

    def close(self) -> None:
        for process in self.processes:
            process.send_signal(signal.SIGINT)
        for process in self.processes:
            try:
                process.communicate(timeout=10.0)
            except (subprocess.TimeoutExpired, ValueError):
                process.kill()
        self._executor.shutdown()
        self.node.destroy_node()


@contextmanager
def private_stage() -> Iterator[Stage]:
    """No traffic leaves the machine, or meets a vehicle's on it."""
    domain = 30 + os.getpid() % 70
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_STATIC_PEERS="", ROS_DOMAIN_ID=str(domain))
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    stage = Stage()
    try:
        yield stage
    finally:
        stage.close()
        rclpy.try_shutdown()


def poses_from(messages: Sequence[Odometry]) -> Poses:
    poses = [(message.pose.pose.position, message.pose.pose.orientation) for message in messages]
    return Poses(
        np.array([stamp_ns_of(message) for message in messages]),
        np.array([(p.x, p.y, p.z) for p, _ in poses]),
        np.array([(q.x, q.y, q.z, q.w) for _, q in poses]),
        np.array([message.pose.covariance for message in messages]).reshape(-1, 6, 6),
    )


def fly_live(flight: Path, rate: float, ros_arguments: Sequence[str]) -> Poses:
    """What `rins_node` publishes while `flight_player` plays the flight."""
    with private_stage() as stage:
        heard = stage.listen(Odometry, "/rins/odometry")
        node = stage.start("rins_node", "--ros-args", *ros_arguments)
        player = stage.start("flight_player", str(flight), "--rate", str(rate))
        stage.until(lambda: player.poll() is not None or node.poll() is not None, timeout_s=600.0)
        stage.drain(heard)
    if not heard:
        raise RinsError("the node published nothing; its messages are above")
    return poses_from(heard)
