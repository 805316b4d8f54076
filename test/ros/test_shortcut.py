"""The socket between the node and `mavlink_bridge`: its two ends, and then the real programs."""

import math
import os
import signal
import time

import numpy as np
import pytest
from autopilots import ORIGIN, WORLD, emulated, wired

from rins_ros.flights.streams import fill
from rins_ros.pose_parts import ALL, Standing
from rins_ros.ros.shortcut import BridgeEnd, NodeEnd, address_of

TRUSTED = Standing(ALL, ALL)


def node_end(topic="/a"):
    end = NodeEnd(address_of(os.getpid(), topic))
    end.own_topics = {"/imu"}
    end.look()
    return end


def greeted(node, topic="/a", feeds=True):
    bridge = BridgeEnd(address_of(os.getpid(), topic), feeds)
    assert [bridge.number_for(name) for name in ("/imu", "/aside/mag")] == [0, 1]
    for call in (bridge.look, node.look, node.take, bridge.take):
        call()
    return bridge


def test_it_carries_the_nodes_own_topics_and_no_other_vehicles():
    node = node_end()
    assert not greeted(node, "/b").is_open
    bridge = greeted(node)
    assert bridge.carries(0) and not bridge.carries(1)
    for stamp_ns in range(120):
        bridge.add((0, False, stamp_ns, (1.0, math.inf)))
    bridge.flush(0)
    assert [item for _, items in node.take() for item in items] == [(0, False, k, (1.0, math.inf)) for k in range(120)]


def test_a_pose_goes_when_it_is_due_or_has_news():
    node = node_end()
    bridge = greeted(node)
    node.give(1, TRUSTED, 0, b"pose")
    assert bridge.take() == [(1, TRUSTED, 0, b"pose")]
    bridge.add((0, False, 2, ()))
    bridge.flush(10**10)
    node.take()
    early_ns = 10**10 - 1
    assert not node.wants(early_ns, TRUSTED, 0) and node.wants(10**10, TRUSTED, 0)
    assert node.wants(early_ns, Standing(), 0) and node.wants(early_ns, TRUSTED, 1) and node.wants(5, TRUSTED, 0)
    bridge.close()
    node.take()
    assert greeted(node, feeds=False).is_open and not node.wants(10**10, TRUSTED, 0)


def test_a_second_bridge_waits_and_a_stalled_node_holds_nobody_up():
    node = node_end()
    first, second = greeted(node), greeted(node)
    assert first.is_open and not second.is_open
    for _ in range(5000):
        first.add((0, False, 0, ()))
        first.flush(0)
    assert 0 < first.dropped == 5000 - len(node.take()) and first.is_open
    first.close()
    for call in (node.take, node.look, node.take, second.take):
        call()
    assert second.is_open
    node.close()
    assert second.take() == [] and not second.is_open


def test_another_user_is_refused(monkeypatch):
    node, bridge = node_end(), BridgeEnd(address_of(os.getpid(), "/a"), True)
    bridge.look()
    monkeypatch.setattr(os, "getuid", lambda own=os.getuid(): own + 1)  # noqa: B008
    node.look()
    assert node.socket is None and bridge.take() == [] and bridge.socket is None


def test_a_bridge_that_dies_as_a_pose_is_sent_leaves_the_node_waiting_on_the_topic(stage, monkeypatch):
    from rins_ros import Estimator, Settings
    from rins_ros.ros.subscriptions import Subscriptions

    node, settings = node_end(), Settings({"anchors.A": [1.0, 0.0, 0.0]})
    inputs = Subscriptions(stage.node, Estimator(settings), settings, lambda *_: None, [], node)
    bridge, waits = BridgeEnd(address_of(os.getpid(), "/a"), True), []
    monkeypatch.setattr(node, "wait", waits.append)
    bridge.number_for("/imu/data_raw")
    for call in (bridge.look, inputs.poll, bridge.take):
        call()
    bridge.add((0, False, 1, (0.0, 0.0, 0.0, 0.0, 0.0, 9.81)))
    bridge.flush(0)
    for _ in range(2):
        inputs.follow(0.0)
    assert len(waits) == 1
    bridge.close()
    node.give(1, TRUSTED, 0, b"pose")
    for _ in range(5):
        inputs.follow(0.0)
    assert not node.is_open and len(waits) == 2


@pytest.mark.parametrize("shortcut", [True, False])
def test_by_either_way_each_sample_counts_once_whoever_listens_and_a_new_node_is_fed(stage, tmp_path, shortcut):
    from diagnostic_msgs.msg import DiagnosticArray
    from live import RESTING, start_node
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu, Range

    from rins_ros.ros.runtime import stamp_ns_of

    world = WORLD | {"imu": (0.0, 0.0, 0.0, 0.0, 0.0, 9.81), "rotors": (0.0,) * 4, "height": (0.5,)}
    reports, ranges = stage.listen(DiagnosticArray, "/diagnostics"), stage.node.create_publisher(Range, "uwb/range", 10)
    stage.node.create_timer(
        0.05,
        lambda: ranges.publish(fill(Range(), "ranges", time.time_ns(), [2.87 + 0.01 * math.sin(time.time_ns())], "A")),
    )

    def values(name):
        found = (status for report in reversed(reports) for status in report.status if status.name.endswith(name))
        return next(({pair.key: pair.value for pair in status.values} for status in found), {})

    def is_fed(count):
        before = len(wire.autopilot.fused)
        return stage.until(lambda: len(wire.autopilot.fused) > before + count)

    with wired(emulated("ardupilot", lambda _: world)) as wire:
        options = "-p", f"url:={wire.url}", "-p", f"origin:={list(ORIGIN)}", "-p", f"shortcut:={shortcut}"
        stage.start("mavlink_bridge", "--ros-args", *options)
        node = start_node(stage, tmp_path, RESTING)
        assert is_fed(30) and stage.until(lambda: values(": autopilot").get("shortcut") == str(shortcut))
        samples, poses = stage.listen(Imu, "imu/data_raw"), stage.listen(Odometry, "rins/odometry")
        assert stage.until(lambda: len(samples) > 150 and len(poses) > 150)
        assert not {"duplicate", "out_of_order"} & values("rins: imu").keys()
        last, by_stamp = wire.autopilot.fused[-5], {stamp_ns_of(pose) // 1000: pose for pose in poses}
        assert len(by_stamp.keys() & {stamp_ns_of(sample) // 1000 for sample in samples}) > 100
        pose = by_stamp[last.time_usec].pose
        np.testing.assert_allclose((last.y, last.pose_covariance[0]), (pose.pose.position.x, pose.covariance[7]), 1e-6)
        if shortcut:
            node.send_signal(signal.SIGKILL)
            node.wait()
            start_node(stage, tmp_path, RESTING)
            assert is_fed(30) and wire.autopilot.fused[-1].reset_counter != last.reset_counter
