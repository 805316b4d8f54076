"""The programs as real processes, on real rclpy."""

import math
import signal
import time

import numpy as np
import pytest
import yaml
from support import ROOT, fly

from benchmarks.simulated import changed, flight_of, only_the_room
from rins_ros.cli.simulate import write_flight
from rins_ros.evaluation.scoring import Truth
from rins_ros.flights.loading import load_flight
from rins_ros.flights.messages import xyz
from rins_ros.flights.streams import fill
from rins_ros.simulation.paths import blend, line

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped, Vector3Stamped
from live import CAPTURED, LATCHED, RESTING, RestingImu, call, ends_cleanly, said, start_node
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import FluidPressure, Range
from std_msgs.msg import Bool, UInt32
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from rins_ros.ros.rehearsal import poses_from


def test_the_node_publishes_what_replay_computes_on_a_real_flight(stage, tmp_path, flights):
    folder = flights / "iului-SquareBob"
    flight = load_flight(folder)
    expected = fly(flight, anchors=["0", "1", "3"])
    heard = stage.listen(Odometry, "rins/odometry")
    start_node(stage, tmp_path, expected.estimator._settings.changed(), "-p", "use_sim_time:=true")
    assert stage.until(lambda: stage.node.count_publishers("rins/odometry"))  # or the first poses go unheard
    player = stage.start("flight_player", str(folder), "--anchors", "0,1,3", "--rate", "6")
    assert stage.until(lambda: player.poll() == 0)
    stage.drain(heard)
    live = poses_from(heard)
    np.testing.assert_array_equal(live.stamps_ns, expected.poses.stamps_ns)
    # A range that overtakes its IMU message in the middleware is fused one sample later.
    assert (np.abs(live.position_m - expected.poses.position_m).max(axis=1) < 1e-9).mean() > 0.99
    np.testing.assert_allclose(live.covariance[-1], expected.poses.covariance[-1])


@pytest.mark.study
def test_flow_comes_in_and_advice_goes_out(stage, tmp_path):
    """The floor turns blank in a hover on one anchor."""
    flight = flight_of("flow", 30.0, path=blend(line((0.5, 0, 0.1)), line((0.5, 0, 1.5)), 3.0, 4.0))
    flight = only_the_room(changed(flight, "flow", lambda t, rows: np.where(t > 10.0, rows * [1, 1, 0], rows)))
    expected = fly(flight)
    write_flight(flight, tmp_path / "bag", as_bag=True)
    heard, drawn = stage.listen(Odometry, "rins/advice"), stage.listen(MarkerArray, "rins/markers")
    reports = stage.listen(DiagnosticArray, "/diagnostics")
    start_node(stage, tmp_path, expected.estimator._settings.changed(), "-p", "use_sim_time:=true")
    assert stage.until(lambda: stage.node.count_publishers("rins/advice"))
    player = stage.start("flight_player", str(tmp_path / "bag"), "--rate", "4")
    assert stage.until(lambda: player.poll() == 0)
    stage.drain(heard)
    last, advice = heard[-1], expected.estimates[-1].advice
    assert (last.header.frame_id, last.child_frame_id) == ("map", "map") and np.linalg.norm(advice) > 0.3
    np.testing.assert_allclose([xyz(last.pose.pose.position), xyz(last.twist.twist.linear)], advice, atol=0.05)
    arrows = [m for markers in drawn for m in markers.markers if m.ns == "advice"]
    assert arrows[0].action == arrows[0].DELETE and (arrows[-1].type, len(arrows[-1].points)) == (arrows[0].ARROW, 2)
    assert stage.until(lambda: said(reports, "flow.blind"))
    monitor = stage.start("rins_monitor", "--once", **CAPTURED)
    assert "Advice    to keep the position, sway" in monitor.communicate(timeout=60)[0]


@pytest.mark.study
def test_all_outputs_for_two_vehicles_and_the_rviz_configuration(stage, tmp_path):
    tf2 = pytest.importorskip("tf2_msgs.msg")
    flight = flight_of("hummingbird", 12.0, magnetometer=True)
    write_flight(flight, tmp_path / "bag", as_bag=True)
    kinds = {
        "odometry": Odometry,
        "pose": PoseWithCovarianceStamped,
        "autopilot/pose": PoseWithCovarianceStamped,
        "path": Path,
        "markers": MarkerArray,
        "autopilot/odometry": Odometry,
    }
    heard = {name: stage.listen(kind, f"/a/rins/{name}") for name, kind in kinds.items()}
    other, transforms = stage.listen(Odometry, "/b/rins/odometry"), stage.listen(tf2.TFMessage, "/tf")
    reports = stage.listen(DiagnosticArray, "/diagnostics")
    start_node(stage, tmp_path, flight.parameters | {"autopilot.rate": 30.0, "path.length": 8}, "-r", "__ns:=/a")
    start_node(stage, tmp_path, flight.parameters | {"tf.enabled": False}, "-r", "__ns:=/b")
    assert stage.until(lambda: said(reports, "a/rins: filter") and said(reports, "b/rins: filter"))
    players = [
        stage.start(
            "flight_player", str(tmp_path / "bag"), "--rate", "2", "--no-clock", "--ros-args", "-r", f"__ns:=/{name}"
        )
        for name in "ab"
    ]
    assert stage.until(lambda: all(player.poll() == 0 for player in players))
    stage.drain(heard["odometry"])

    expected, last = fly(flight, init=False).estimates, heard["odometry"][-1]
    assert len(heard["odometry"]) == len(heard["pose"]) == len(transforms) == len(other) == len(expected)
    assert (last.header.frame_id, last.child_frame_id, other[-1].child_frame_id) == (
        "map",
        "a/base_link",
        "b/base_link",
    )
    assert heard["pose"][-1].pose == last.pose and heard["pose"][-1].header == last.header
    (transform,) = transforms[-1].transforms
    assert (transform.transform.translation.y, transform.transform.rotation) == (
        last.pose.pose.position.y,
        last.pose.pose.orientation,
    )
    np.testing.assert_allclose(last.twist.covariance.reshape(6, 6), expected[-1].twist_covariance)
    assert (last.twist.twist.linear.x, last.twist.twist.angular.z) == pytest.approx(
        (expected[-1].velocity_body_m_s[0], expected[-1].rate_body_rad_s[2])
    )
    # On busy cores some are too old to be fed, so the rate has a test of its own.
    fed_ns, trusted_ns = poses_from(heard["autopilot/odometry"]).stamps_ns, {e.stamp_ns for e in expected if e.trusted}
    assert set(fed_ns) <= trusted_ns and 0 < len(fed_ns) < 1.05 * 0.3 * len(trusted_ns)
    assert heard["autopilot/odometry"][-1].child_frame_id == "base_link" and len(heard["path"][-1].poses) == 8
    assert heard["autopilot/pose"][-1].pose == heard["autopilot/odometry"][-1].pose
    drawn = {marker.ns for markers in heard["markers"] for marker in markers.markers if marker.action == marker.ADD}
    assert drawn >= {"anchors", "anchor_ids", "ranges", "covariance", "truth"}

    manager = yaml.safe_load((ROOT / "config" / "rins.rviz").read_text())["Visualization Manager"]
    assert (
        manager["Global Options"]["Fixed Frame"]
        == last.header.frame_id
        == heard["markers"][-1].markers[0].header.frame_id
    )
    for display in (display for display in manager["Displays"] if "Topic" in display):
        (info,) = stage.node.get_publishers_info_by_topic("/a/" + display["Topic"]["Value"])
        assert info.topic_type.rpartition("/")[2] == display["Class"].rpartition("/")[2]
        assert (
            info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            and display["Topic"]["Durability Policy"] == "Volatile"
        )
    (info,) = stage.node.get_subscriptions_info_by_topic("/a/" + manager["Tools"][-1]["Topic"]["Value"])
    assert info.topic_type.endswith("PoseWithCovarianceStamped")


def test_diagnostics_bad_messages_initialpose_reset_and_ctrl_c(stage, tmp_path):
    reports, heard = stage.listen(DiagnosticArray, "/diagnostics"), stage.listen(Odometry, "rins/odometry")
    trusted, jumps = stage.listen(Bool, "rins/trusted", LATCHED), stage.listen(UInt32, "rins/jumps", LATCHED)
    markers = stage.listen(MarkerArray, "rins/markers")
    node = start_node(stage, tmp_path, RESTING, "-p", "use_sim_time:=true", **CAPTURED)  # and no /clock comes
    assert stage.until(lambda: said(reports, "/imu/data_raw is silent"))
    (descriptor,) = call(stage, DescribeParameters, "rins/describe_parameters", names=["range.sigma"]).descriptors
    assert descriptor.description == "Least white noise of a range. [m]"

    imu = RestingImu(stage, {"A": 2.87})
    assert imu.until(lambda: trusted and trusted[-1].data)
    ranges, pressures = (
        stage.node.create_publisher(Range, "uwb/range", 10),
        stage.node.create_publisher(FluidPressure, "pressure", 10),
    )
    poses = stage.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)

    def spoil():
        for anchor_id, value in (("A", math.nan), ("BEEF", 2.0)):
            message = fill(Range(), "ranges", imu.now_ns, [value], anchor_id)
            message.variance = 3e38
            ranges.publish(message)
        pressures.publish(fill(FluidPressure(), "pressure", imu.now_ns, [math.inf]))
        return said(reports, "'BEEF'") and said(reports, "pressure sensor.dropped") and said(reports, "anchor A heard")

    assert imu.until(spoil)
    assert any(marker.ns == "unobservable" and marker.points for marker in markers[-1].markers)
    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "map", 5.0
    pose.pose.pose.position.y = 2.0
    poses.publish(pose)
    assert imu.until(lambda: heard[-1].pose.pose.position.x > 4.9 and jumps[-1].data)
    assert heard[-1].pose.pose.position.z == pytest.approx(0.5, abs=0.1)
    assert call(stage, Trigger, "rins/reset").success
    assert imu.until(lambda: heard[-1].pose.pose.position.x < 1.1 and trusted[-1].data)
    assert stage.until(lambda: not trusted[-1].data and said(reports, "the IMU has stopped"))
    assert np.isfinite(poses_from(heard).covariance).all()
    ends_cleanly(node)


def test_map_to_odom_beside_another_odometry(stage, tmp_path):
    transforms = stage.listen(pytest.importorskip("tf2_msgs.msg").TFMessage, "/tf")
    start_node(stage, tmp_path, RESTING | {"tf.odometry_topic": "vio"})
    imu, publisher, other = (
        RestingImu(stage),
        stage.node.create_publisher(Odometry, "vio", 10),
        Odometry(child_frame_id="base_link"),
    )
    other.header.frame_id, other.pose.pose.position.x = "odom", 1.0
    other.pose.pose.orientation.z = other.pose.pose.orientation.w = math.sqrt(0.5)

    def publish():
        other.header.stamp.sec, other.header.stamp.nanosec = divmod(imu.now_ns, 10**9)
        publisher.publish(other)
        return transforms

    assert imu.until(publish)
    (stamped,) = transforms[0].transforms
    at, turn = stamped.transform.translation, stamped.transform.rotation
    assert (stamped.header.frame_id, stamped.child_frame_id) == ("map", "odom")
    assert (at.x, at.y, at.z, turn.z * turn.w) == pytest.approx((1.0, 3.0, 0.5, -0.5), abs=1e-3)


@pytest.mark.parametrize(
    ("program", "argument", "words"),
    [
        ("rins_node", "range.sigam:=0.1", "range.sigam"),
        ("rins_node", "range.sigma:=-1.0", "range.sigma must lie"),
        ("mavlink_bridge", "url:=ttyUSB0", "url must be"),
        ("dwm1001_bridge", "prot:=x", "did you mean port"),
    ],
)
def test_a_bad_parameter_stops_start_up(stage, program, argument, words):
    process = stage.start(program, "--ros-args", "-p", argument, **CAPTURED)
    log = process.communicate(timeout=60)[0]
    assert process.returncode == 2 and words in log and "Traceback" not in log


def test_a_looping_player_with_its_clock(stage, tmp_path):
    from rosgraph_msgs.msg import Clock

    flight = flight_of(duration_s=3.0)
    write_flight(flight, tmp_path / "f", as_bag=False)
    clock, jumps = stage.listen(Clock, "/clock"), stage.listen(UInt32, "rins/jumps", LATCHED)
    trust = stage.listen(Bool, "rins/trusted", LATCHED)
    start = {"initial.position": flight.streams["truth"].values[0, :3].tolist(), "initial.yaw": 1.43}
    start_node(stage, tmp_path, flight.parameters | start, "-p", "use_sim_time:=true")
    player = stage.start("flight_player", str(tmp_path / "f"), "--loop", "--rate", "3", **CAPTURED)
    assert stage.until(
        lambda: (np.diff([tick.clock.sec for tick in clock]) < 0).sum() >= 2 and jumps and jumps[-1].data >= 2
    )
    assert stage.until(lambda: sum(word.data for word in trust) >= 3), "each lap loses trust, and earns it again"
    ends_cleanly(player, signal.SIGTERM)


@pytest.mark.study
def test_emulator_bridge_and_node_through_an_unplugging(stage, tmp_path):
    flight = flight_of(
        duration_s=36.0, anchors={"022E": (-3.5, -3, 0.2), "0123": (3.5, -3, 0.5), "1E10": (0, 3.5, 0.2)}
    )
    write_flight(flight, tmp_path / "f", as_bag=False)
    heard, reports = stage.listen(Odometry, "rins/odometry"), stage.listen(DiagnosticArray, "/diagnostics")
    start_node(stage, tmp_path, flight.parameters)
    bridge = stage.start(
        "dwm1001_bridge", "--ros-args", "-p", f"port:={tmp_path / 'tag'}", "-p", "latency:=0.0", **CAPTURED
    )
    assert stage.until(lambda: said(reports, "rins: filter") and said(reports, "tag does not exist"))

    start_s = round(time.time() + 10.0)
    emulator = stage.start(
        "dwm1001_emulator", str(tmp_path / "f"), "--link", str(tmp_path / "tag"), "--start", str(start_s), **CAPTURED
    )
    player = stage.start("flight_player", str(tmp_path / "f"), "--without", "ranges", "--start", str(start_s))
    for at_s in (16.0, 18.0):
        stage.until(lambda at_s=at_s: time.time() > start_s + at_s)
        emulator.send_signal(signal.SIGUSR1)
    assert stage.until(lambda: player.poll() == 0)

    live = poses_from(heard)
    live = live._replace(stamps_ns=live.stamps_ns - (start_s - 1) * 10**9)
    errors, t_s = Truth(flight.streams["truth"]).errors(live), live.stamps_ns * 1e-9 - 1.0
    for during in ((t_s > 10) & (t_s < 16), t_s > 29):
        assert np.sqrt((errors.position_m[during] ** 2).sum(axis=1).mean()) < 0.2
    assert np.nanmean(errors.nees[:, 0]) < 6.0 and said(reports, "/uwb/range has gone silent")
    assert ends_cleanly(bridge).count("Tag: streaming") == 2
    ends_cleanly(emulator)
    assert not (tmp_path / "tag").is_symlink()


def test_without_anchors_it_runs_and_names_the_ids_that_it_hears(stage):
    reports = stage.listen(DiagnosticArray, "/diagnostics")
    stage.start("rins_node")
    assert RestingImu(stage, {"C3D2": 4.0}).until(lambda: said(reports, "'C3D2'") and said(reports, "no anchors"))


@pytest.mark.study
@pytest.mark.parametrize("name", ["two-tags", "all-sensors"])
def test_several_tags_and_every_input_go_through_a_bag_the_player_and_the_node(stage, tmp_path, name):
    flight = flight_of(name, 14.0)
    write_flight(flight, tmp_path / "bag", as_bag=True)
    heard, winds = stage.listen(Odometry, "rins/odometry"), stage.listen(TwistWithCovarianceStamped, "rins/wind")
    bounds, reports = stage.listen(Vector3Stamped, "rins/bounds"), stage.listen(DiagnosticArray, "/diagnostics")
    start_node(stage, tmp_path, flight.parameters)
    assert stage.until(lambda: said(reports, "rins: filter"))
    player = stage.start("flight_player", str(tmp_path / "bag"), "--rate", "4", "--no-clock")
    assert stage.until(lambda: player.poll() == 0)
    stage.drain(heard)
    expected = fly(flight, init=False)
    np.testing.assert_allclose(poses_from(heard).position_m[-1], expected.poses.position_m[-1], atol=0.02)
    assert bounds[-1].vector.z == pytest.approx(expected.estimates[-1].vertical_bound_m, rel=0.1)
    assert winds[-1].twist.covariance[0] == pytest.approx(expected.estimates[-1].wind_covariance[0, 0], rel=0.2)
