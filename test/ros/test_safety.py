"""Live mistakes leave the autopilot's topic silent or right, and `rins_monitor` says so."""

import math
import os
import signal
import sys

import numpy as np
import pytest
from support import room, saved

from benchmarks.simulated import flight_of, only_the_room, without
from rins_ros.evaluation.scoring import Truth
from rins_ros.flights.streams import fill

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import CAPTURED, LATCHED, RestingImu, ends_cleanly, said, start_node
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range
from std_msgs.msg import Bool, UInt8
from visualization_msgs.msg import MarkerArray

from rins_ros.ros.rehearsal import poses_from
from rins_ros.ros.runtime import stamp_ns_of

START = {"initial.position": (0.5, 0.0, 0.1), "initial.yaw": 1.43, "autopilot.rate": 30.0}
PARAMETERS = only_the_room(room()).parameters | START
RANGES_M = {name[8:]: math.dist(at, START["initial.position"]) for name, at in PARAMETERS.items() if "anchors" in name}


def monitor(stage, imu=None):
    process = stage.start("rins_monitor", "--once", "--timeout", "6", **CAPTURED)
    assert (imu or stage).until(lambda: process.poll() is not None)
    return process.returncode, process.stdout.read()


@pytest.mark.study
def test_no_ranges_another_clock_a_wrong_pose_and_an_imu_that_stops(stage, tmp_path):
    fed, reports = stage.listen(Odometry, "rins/autopilot/odometry"), stage.listen(DiagnosticArray, "/diagnostics")
    markers = stage.listen(MarkerArray, "rins/markers")
    poses = stage.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    node, imu = start_node(stage, tmp_path, PARAMETERS, **CAPTURED), RestingImu(stage)
    assert imu.until(lambda: said(reports, "range.silent"))
    code, text = monitor(stage, imu)
    assert code == 1 and "range.silent" in text and text.endswith("NO GO\n")
    assert any("range.silent" in marker.text for marker in markers[-1].markers)

    imu.ranges_m, imu.lead_ns = RANGES_M, -400 * 10**9
    assert imu.until(lambda: said(reports, "clock.offset")) and not fed
    imu.lead_ns = 0
    assert imu.until(lambda: len(fed) > 60)
    code, text = monitor(stage, imu)
    assert code == 0 and text.endswith("\nGO\n") and "imu/data_raw" in text and "Bounds" in text, text

    pose = PoseWithCovarianceStamped()
    pose.pose.pose.position.x, pose.pose.pose.position.y = -2.0, 2.0
    poses.publish(pose)
    assert imu.until(lambda: said(reports, "start.pose"))
    imu.run(3.0)
    assert np.linalg.norm(poses_from(fed).position_m - START["initial.position"], axis=1).max() < 0.3

    stage.drain(fed)
    count, (code, text) = len(fed), monitor(stage)
    assert code == 1 and "the IMU has stopped" in text and "not heard" not in text and len(fed) == count
    assert ends_cleanly(node).count("range.silent") == 1


def test_a_node_that_keeps_up_feeds_at_the_rate_asked_for(stage, tmp_path):
    heard, fed = stage.listen(Odometry, "rins/odometry"), stage.listen(Odometry, "rins/autopilot/odometry")
    start_node(stage, tmp_path, PARAMETERS)
    imu = RestingImu(stage, RANGES_M)
    assert imu.until(lambda: heard and fed)
    began_ns = imu.now_ns
    for _ in range(400):  # each sample waits for its answer, so that the machine's speed does not count
        imu.run(0.01)
        assert stage.until(lambda: stamp_ns_of(heard[-1]) == imu.now_ns)
    stage.drain(fed)
    assert (poses_from(fed).stamps_ns > began_ns).sum() == pytest.approx(4.0 * START["autopilot.rate"], rel=0.05)


def test_a_restart_in_the_air(stage, tmp_path):
    flight = without(without(only_the_room(flight_of(duration_s=35.0)), "imu", 0, 12), "ranges", 0, 12)
    fed = stage.listen(Odometry, "rins/autopilot/odometry")
    start_node(stage, tmp_path, PARAMETERS)
    player = stage.start(
        "flight_player", str(saved(without(flight, "truth", 0, 12), tmp_path / "f")), "--rate", "4", "--no-clock"
    )
    assert stage.until(lambda: player.poll() == 0)
    errors = Truth(flight.streams["truth"]).errors(poses_from(fed))
    assert len(fed) > 60 and errors.nees[:, 0].max() < 16.0 and np.abs(errors.attitude_rad).max() < 0.5


def test_the_monitor_says_when_no_node_answers(stage):
    process = stage.start("rins_monitor", "--once", "--timeout", "1", **CAPTURED)
    assert "No node answers" in process.communicate(timeout=60)[0] and process.returncode == 1


@pytest.mark.parametrize("own_height", [False, True])
def test_each_part_has_its_topic_and_a_plugin_gets_the_parts_that_it_fuses(stage, tmp_path, own_height):
    """At rest in the anchors' plane, the ranges say nothing of the height."""
    level = {f"anchors.{name}": (*PARAMETERS[f"anchors.{name}"][:2], 0.1) for name in RANGES_M}
    told = {"initial.position_sigma": 1.0, "volume.enabled": False, "trust.position_sigma": 0.25}
    fed, markers = stage.listen(Odometry, "rins/autopilot/odometry"), stage.listen(MarkerArray, "rins/markers")
    parts = {
        name: stage.listen(Bool, f"rins/trusted{name}", LATCHED)
        for name in ("", "/horizontal", "/vertical", "/heading")
    }
    flyable = stage.listen(UInt8, "rins/flyable", LATCHED)
    start_node(stage, tmp_path, PARAMETERS | level | told | {"autopilot.own_height": own_height})
    imu = RestingImu(stage, {name[8:]: math.dist(at, START["initial.position"]) for name, at in level.items()})
    assert imu.until(lambda: flyable and flyable[-1].data == 5)
    code, text = monitor(stage, imu)
    assert [heard[-1].data for heard in parts.values()] == [False, True, False, True]
    assert bool(fed) == (code == 0) == own_height and "height not trusted" in text
    is_red = {marker.ns: marker.color.r > 0.8 for marker in markers[-1].markers}
    assert [is_red[name] for name in ("horizontal", "vertical", "heading")] == [False, True, False]
    assert stage.until(lambda: not (flyable[-1].data or parts["/horizontal"][-1].data))  # as the IMU has stopped


def test_a_stalled_node_loses_no_range(stage, tmp_path):
    """Fast DDS's shared memory would drop these as it renews its queue, and at times all that follow."""
    reports, ranges = stage.listen(DiagnosticArray, "/diagnostics"), stage.node.create_publisher(Range, "uwb/range", 9)
    node, message = start_node(stage, tmp_path, PARAMETERS), fill(Range(), "ranges", 10**9, [2.0], next(iter(RANGES_M)))

    def count():
        own = [status for report in reports for status in report.status if status.name == "rins: range"]
        return int(next(pair.value for pair in own[-1].values if pair.key == "messages")) if own else 0

    assert stage.until(lambda: ranges.publish(message) or count())
    reports.clear()
    assert stage.until(lambda: len(reports) >= 3)
    before = count()
    node.send_signal(signal.SIGSTOP)
    for _ in range(40):
        stage.until(lambda: False, 0.1)
        ranges.publish(message)
    node.send_signal(signal.SIGCONT)
    assert stage.until(lambda: count() == before + 40, 20.0), count() - before


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="it cannot switch discovery off")
@pytest.mark.parametrize(("chosen", "shares"), [({}, False), ({"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}, True)])
def test_no_shared_memory_is_used_unless_the_user_asks(stage, chosen, shares):
    """Under LOCALHOST, ROS would add it whatever we set; with discovery off, nothing is sent at all."""
    code = "from rins_ros.ros.runtime import running\nwith running('a', []): print(open('/proc/self/maps').read())"
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("FASTDDS", "FASTRTPS"))}
    process = stage.run(
        [sys.executable, "-c", code], env=plain | chosen | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, **CAPTURED
    )
    maps = process.communicate()[0]
    assert "libfast" in maps and ("/dev/shm/fast" in maps) == shares


def test_a_users_own_profile_for_fast_dds_is_kept(stage, tmp_path, monkeypatch):
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", str(tmp_path / "own.xml"))
    (tmp_path / "own.xml").write_text("<profiles><nonsense/></profiles>")
    assert "own.xml" in stage.start("rins_monitor", "--once", "--timeout", "1", **CAPTURED).communicate()[0]
