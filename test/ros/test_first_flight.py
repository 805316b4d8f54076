"""docs/first-flight.md from its first command to GO, on the emulated tag and autopilot."""

import json
import re
import shlex
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from support import ROOT

from rins_ros import load_settings
from rins_ros.flights.bags.decoding import standard_types
from rins_ros.flights.streams import STREAMS
from rins_ros.ros.launching import processes
from rins_ros.simulation.first_flight import setup_of

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from live import CAPTURED, command_line, ends_cleanly
from rosbags.rosbag2 import StoragePlugin, Writer

from rins_ros.ros.endpoints import listening, message_class

MANUAL = (ROOT / "docs" / "first-flight.md").read_text()


def commands(heading):
    """Of a section's shell blocks."""
    section = re.search(rf"(?ms)^## {heading}.*?(?=^## )", MANUAL)[0]
    text = "".join(re.findall(r"(?s)```sh\n(.*?)```", section)).replace("\\\n", "")
    return re.findall(r"(?s)cat >.*?\nEND\n|[^\n]+", text)


class Launch:
    """What `ros2 launch` would start, but for `ros2 bag record`, in whose place the stage records."""

    def __init__(self, stage, folder, command, motion):
        _, _, _, name, *pairs = shlex.split(command)
        arguments = {name: default for name, (default, _) in processes.VEHICLE_ARGUMENTS.items()}
        arguments |= dict(pair.split(":=") for pair in pairs) | {"emulate": motion}
        self.stage, self.bag, self.heard, self.subscriptions = stage, arguments["record"], [], []
        plan = processes.vehicle_plan(name.partition(".")[0], arguments, ROOT, folder)
        plan = {process.executable: process for process in plan if isinstance(process, processes.Process)}
        recorder = plan.pop("ros2", None)
        for kind in STREAMS.values() if recorder else ():
            assert f"/{kind.topic}" in recorder.arguments
            self.subscriptions.append(self.listen(kind))
        self.log = folder / "launch.log"
        with self.log.open("w") as log:
            streams = {"stdout": log, "stderr": subprocess.STDOUT}
            self.running = [stage.start(name, *command_line(plan[name], folder), **streams) for name in plan]

    def listen(self, kind):
        def keep(data):
            self.heard.append((kind, self.stage.node.get_clock().now().nanoseconds, data))

        return self.stage.node.create_subscription(
            message_class(kind.message_type), kind.topic, keep, listening(2000), raw=True
        )

    def until_it(self, words):
        assert self.stage.until(lambda: words in self.log.read_text(), 180.0), self.log.read_text()

    def monitor(self):
        process = self.stage.start("rins_monitor", "--once", **CAPTURED)
        assert self.stage.until(lambda: process.poll() is not None)
        return process.stdout.read()

    def save(self):
        with Writer(self.bag, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            kinds = {kind.topic: kind.message_type for kind, *_ in self.heard}
            channels = {
                t: writer.add_connection(f"/{t}", name, typestore=standard_types()) for t, name in kinds.items()
            }
            for kind, arrival_ns, data in self.heard:
                writer.write(channels[kind.topic], arrival_ns, data)


@contextmanager
def launched(stage, folder, command, motion):
    launch = Launch(stage, folder, command, motion)
    yield launch
    for process in launch.running:
        ends_cleanly(process)
    for subscription in launch.subscriptions:
        stage.node.destroy_subscription(subscription)
    assert "Traceback" not in launch.log.read_text() and not (folder / "tag").is_symlink()
    if launch.bag:
        launch.save()


def follow(rins, lines):
    """Those that end by themselves, which must all succeed."""
    said = ""
    for line in lines:
        if line.startswith("rins "):
            code, text = rins(*shlex.split(line, comments=True)[1:])
            assert code == 0, text
            said += text
        else:
            subprocess.run(line, shell=True, check=True)
    return said


@pytest.mark.study
def test_three_anchors_from_nothing_to_go(stage, rins, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    monkeypatch.chdir(tmp_path)
    *before, command = commands("2")
    follow(rins, before)
    with launched(stage, tmp_path, command, "walk") as launch:
        launch.until_it("is carried")
        screen = launch.monitor()
        assert "'0A01', '0A02', '0A03'" in screen and "range." not in screen, screen
        launch.until_it("is back on its mark")

    said = follow(rins, commands("3"))
    found, true = load_settings("room.yaml").anchors, setup_of("walk", 3).anchors
    assert np.abs(np.subtract([*found.values()], [*true.values()])).max() < 0.3 and "lacked" not in said
    assert "Fit to fly on" in follow(rins, commands("4"))

    command, _, *after = commands("5")
    with launched(stage, tmp_path, command, "flight") as launch:
        launch.until_it("is back on its mark")
    follow(rins, after)
    metrics = json.loads((tmp_path / "report" / "metrics.json").read_text())
    assert metrics["verdict"]["fit"] and "calibrate" not in str(metrics["findings"]), metrics["findings"]
    assert not [fault for fault in metrics["faults"] if fault["blocks_trust"]]
    assert load_settings("learned.yaml").is_set("drag.coefficients")

    *before, command, _ = commands("6")
    follow(rins, before)
    with launched(stage, tmp_path, command, "flight") as launch:
        assert any(launch.monitor().endswith("\nGO\n") for _ in range(15)), launch.monitor()


@pytest.mark.study
@pytest.mark.parametrize("heading", ["With two anchors", "With one anchor"])
def test_fewer_anchors_from_a_tape_to_go(stage, rins, tmp_path, monkeypatch, heading):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    monkeypatch.chdir(tmp_path)
    write, command, check = commands(heading)
    follow(rins, [commands("2")[0], write])
    with launched(stage, tmp_path, command, "flight") as launch:
        launch.until_it("flies")
        screen = launch.monitor()
        assert screen.endswith("\nGO\n") and "sensor." not in screen, screen
        launch.until_it("is back on its mark")
    assert "Fit to fly on" in follow(rins, [check])
