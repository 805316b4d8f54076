"""For tests that run the programs on real rclpy."""

import math
import signal
import subprocess

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, Range

from rins_ros.flights.streams import fill
from rins_ros.ros.endpoints import listening
from rins_ros.settings.files import format_parameters

LATCHED = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CAPTURED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
RESTING = {"anchors.A": [3.0, 0.0, 0.0], "initial.position": [1.0, 2.0, 0.5], "initial.yaw": 0.0}


def start_node(stage, tmp_path, parameters, *more, **options):
    path = tmp_path / f"params{len(stage.processes)}.yaml"
    path.write_text(format_parameters(parameters, []))
    return stage.start("rins_node", "--ros-args", "--params-file", str(path), *more, **options)


def command_line(process, folder):
    """For a process of a launch plan, as launch would write it."""
    options = []
    for number, layer in enumerate(process.parameters):
        if isinstance(layer, dict):
            layer, values = folder / f"{process.executable}{number}.yaml", layer
            layer.write_text(format_parameters(values, []))
        options += ["--params-file", str(layer)]
    return [*process.arguments, "--ros-args", *options]


def call(stage, kind, name, **fields):
    client = stage.node.create_client(kind, name)
    assert stage.until(client.service_is_ready)
    future = client.call_async(kind.Request(**fields))
    assert stage.until(future.done)
    return future.result()


def said(reports, words):
    return any(words in f"{status.name} {status.message}" for report in reports for status in report.status)


def ends_cleanly(process, number=signal.SIGINT):
    process.send_signal(number)
    log = process.communicate(timeout=20)[0] or ""
    assert process.returncode == 0 and "Traceback" not in log, log
    return log


class RestingImu:
    """A best-effort publisher with all-zero covariances, and the ranges of `ranges_m` beside it."""

    def __init__(self, stage, ranges_m=()):
        self.stage, self.now_ns, self.ranges_m, self.lead_ns = stage, 500_000_000_000, dict(ranges_m), 0
        self.publisher = stage.node.create_publisher(Imu, "imu/data_raw", listening(100))
        self._ranges = stage.node.create_publisher(Range, "uwb/range", 100)

    def run(self, seconds):
        end_ns = self.now_ns + seconds * 1e9
        self.until(lambda: self.now_ns >= end_ns)

    def until(self, done):
        for _ in range(6000):
            self.now_ns += 10_000_000
            for name, range_m in self.ranges_m.items() if self.now_ns % 100_000_000 == 0 else ():
                noisy_m = range_m + 0.02 * math.sin(self.now_ns)
                self._ranges.publish(fill(Range(), "ranges", self.now_ns + self.lead_ns, [noisy_m], name))
            self.publisher.publish(fill(Imu(), "imu", self.now_ns, [0.0, 0.0, 0.0, 0.0, 0.0, 9.80665]))
            if self.stage.until(done, 0.003):
                return True
        return False
