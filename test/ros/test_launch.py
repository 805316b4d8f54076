"""What the launch files start. They run for real where `ros2 launch` is installed."""

import shutil
import signal
import subprocess
from dataclasses import replace

import pytest
from support import ROOT

from rins_ros import RinsError, load_settings
from rins_ros.ros.launching import processes


def given(declared, **arguments):
    return {name: default for name, (default, _) in declared.items()} | arguments


def plan(**arguments):
    return processes.vehicle_plan("two_anchors", given(processes.VEHICLE_ARGUMENTS, **arguments), ROOT, ROOT)


def vehicle(**arguments):
    return {p.name or p.executable: p for p in plan(**arguments) if isinstance(p, processes.Process)}


def notices(**arguments):
    return " ".join(p.text for p in plan(**arguments) if isinstance(p, processes.Notice))


def test_by_default_the_bridge_and_the_node():
    started = vehicle(port="/dev/x")
    assert list(started) == ["rins_node", "dwm1001_bridge"]
    assert started["rins_node"].parameters[0] == ROOT / "config" / "two_anchors.yaml"
    assert started["dwm1001_bridge"].parameters[-1] == {"port": "/dev/x", "use_sim_time": False}


def test_mavros_rviz_and_recording(tmp_path, monkeypatch):
    (tmp_path / "lib" / "rviz2" / "rviz2").mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    started = vehicle(
        mavros="true", bridge="false", rviz="True", record=str(tmp_path / "b"), namespace="uav1", mag_topic="/compass"
    )
    assert dict(started["rins_node"].remappings) == {
        "imu/data_raw": "mavros/imu/data_raw",
        "imu/mag": "/compass",
        "pressure": "mavros/imu/static_pressure",
        "~/autopilot/odometry": "mavros/odometry/out",
    }
    assert started["rins_node"].parameters[0] == {"autopilot.rate": 30.0} and "rviz2" in started
    assert {"/uav1/mavros/imu/data_raw", "/compass", "/uav1/uwb/range", "/diagnostics"} < set(started["ros2"].arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [("rviz", "ture"), ("params_file", "nowhere.yaml"), ("record", "."), ("autopilot", "pixhawk"), ("port", "a=,b=x")],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(RinsError, match=name):
        vehicle(**{name: value})


def test_the_examples_anchors_and_a_missing_rviz_are_warned_of(monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", "")
    assert "made-up anchors" in notices() and not notices(params_file="thesis")
    assert "rviz2 is not installed" in notices(rviz="true") and "rviz2" not in vehicle(rviz="true")


@pytest.mark.parametrize("route", ["mavros", "mavlink", "px4"])
def test_without_feed_no_route_sends_a_pose(route):
    started = vehicle(autopilot=route, feed="false", url="/dev/x")
    assert started["rins_node"].parameters[-1] == {"autopilot.rate": 0.0}
    assert route == "mavros" or started[f"{route}_bridge"].parameters[-1]["feed"] is False


@pytest.mark.parametrize(("distribution", "flags"), [("humble", 0), ("jazzy", 1), ("lyrical", 1)])
def test_recording_suits_the_distribution(tmp_path, monkeypatch, distribution, flags):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    arguments = vehicle(record=str(tmp_path / "b"))["ros2"].arguments
    assert arguments.count("--topics") == flags and {"/initialpose", "/rotors", "/odometry"} < set(arguments)


def test_mavros_is_gone_through_by_mavlink_where_it_is_installed(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert "PX4 does not arm" in notices(mavros="true") and "HGT_REF" in notices(
        mavros="true", mavros_via="vision_pose"
    )
    remappings = vehicle(mavros="true", mavros_via="vision_pose")["rins_node"].remappings
    assert ("~/autopilot/pose", "mavros/vision_pose/pose_cov") in remappings
    (tmp_path / "lib" / "mavros" / "mavros_node").mkdir(parents=True)
    started = vehicle(mavros="true", mavros_namespace="/uav/mavros")
    assert started["mavlink_bridge"].parameters[-1]["url"] == "mavros:/uav/mavros"
    assert started["rins_node"].parameters[0] == {"autopilot.bridge": True} and not started["rins_node"].remappings


@pytest.mark.parametrize("route", ["mavlink", "px4"])
def test_a_dead_program_is_started_again_unless_its_parameters_are_wrong(route):
    for process in vehicle(autopilot=route).values():
        assert process.respawns and [code for code in (-9, 0, 1, 2) if process.ends_the_launch(code)] == [2]


def test_a_standby_runs_only_while_an_autopilot_is_fed():
    started = vehicle(autopilot="mavros", imu_topic="x")
    assert started["rins_standby"] == replace(started["rins_node"], executable="rins_standby")
    assert started["rins_node"].arguments == ["--turns", str(ROOT)]
    for arguments in ({}, {"autopilot": "px4", "feed": "false"}, {"autopilot": "px4", "standby": "false"}):
        assert "rins_standby" not in vehicle(**arguments) and not vehicle(**arguments)["rins_node"].arguments


def test_the_simulators_port_is_shared_and_anchors_can_be_left_out(tmp_path):
    arguments = given(processes.SITL_ARGUMENTS, url="tcp:127.0.0.1:5763", anchors="A,B", seed="3")
    radio, node, _, bridge = processes.sitl_plan(arguments, ROOT, tmp_path)
    relay = bridge.parameters[-1]["url"].replace("udpin", "udpout")
    assert radio.parameters[-1] == {"simulator": "tcp:127.0.0.1:5763", "relay": relay, "seed": 3}
    assert list(load_settings(node.parameters[1]).anchors) == ["A", "B"] and "origin" in node.parameters[1].read_text()
    for name, value in (("anchors", "A,Z"), ("seed", "x")):
        with pytest.raises(RinsError, match=name):
            processes.sitl_plan(arguments | {name: value}, ROOT, tmp_path)


def test_a_bridge_for_each_tag():
    started = vehicle(port="8=/dev/a, left=/dev/b")
    topics = [started[f"dwm1001_bridge_{i}"].remappings[0][1] for i in range(2)]
    assert topics == ["uwb/tag_8/range", "uwb/tag_left/range"]


def test_replay_hands_the_flights_parameters_to_the_node(tmp_path):
    node, player = processes.replay_plan(
        given(processes.REPLAY_ARGUMENTS, anchors="0,1", init="truth", loop="true"), ROOT, tmp_path
    )
    settings = load_settings(node.parameters[0])
    assert list(settings.anchors) == ["0", "1"] and settings["initial.position"] == (0, 0, 0.1)
    assert player.arguments == ["hummingbird", "--rate", "1.0", "--loop", "--anchors", "0,1"]


@pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2 launch` is not on the path")
@pytest.mark.parametrize("name", ["one_anchor", "two_anchors", "three_anchors", "replay"])
def test_under_ros2_launch(stage, tmp_path, name):
    from nav_msgs.msg import Odometry

    heard, options = stage.listen(Odometry, "/uav/rins/odometry"), []
    if name != "replay":
        options = [f"port:={tmp_path / 'no_tag'}"]
        stage.start("flight_player", "hummingbird", "--without", "ranges", "--ros-args", "-r", "__ns:=/uav")
    if name == "three_anchors":  # it has no start pose, so it needs ranges
        (tmp_path / "p.yaml").write_text("initial.position: [0, 0, 0.1]")
        options.append(f"params_file:={ROOT / 'config' / 'three_anchors.yaml'},{tmp_path / 'p.yaml'}")
    command = ["ros2", "launch", str(ROOT / "launch" / f"{name}.launch.py"), "namespace:=uav", *options]
    launch = stage.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert stage.until(lambda: len(heard) > 100) and heard[0].child_frame_id == "uav/base_link"
    if name == "two_anchors":
        subprocess.run(["pkill", "-9", "-P", str(launch.pid), "-f", "rins_node"], check=True)
        heard.clear()
        assert stage.until(lambda: len(heard) > 500)
    launch.send_signal(signal.SIGINT)
    log = launch.communicate(timeout=30)[0]
    assert launch.returncode == 0 and "Traceback" not in log and log.count("has died") == (name == "two_anchors"), log


@pytest.mark.parametrize(
    ("radio", "program", "preset"),
    [
        ("MaUWB", "serial_bridge", "mauwb"),
        ("serial", "serial_bridge", None),
        ("nooploop_nodes", "range_bridge", "nooploop_nodes"),
        ("topic", "range_bridge", None),
    ],
)
def test_one_argument_chooses_the_radio(radio, program, preset):
    started = vehicle(radio=radio)
    assert list(started) == ["rins_node", program] and started[program].respawns
    assert started[program].parameters[-1].get("radio.preset") == preset


def test_a_radio_or_an_emulation_that_cannot_be_is_refused():
    for words, arguments in {
        "radio must be one of .*mauwb": {"radio": "mauw"},
        "give the port to that driver": {"radio": "topic", "port": "/dev/x"},
        "emulate must be one of": {"emulate": "hover"},
        "leave radio:=": {"emulate": "true", "radio": "mauwb"},
    }.items():
        with pytest.raises(RinsError, match=words):
            vehicle(**arguments)


def test_an_emulation_opens_no_real_port_and_brings_its_own_room(tmp_path):
    arguments = given(processes.VEHICLE_ARGUMENTS, emulate="true", port="/dev/a", url="/dev/b")
    _, emulator, node, *others = processes.vehicle_plan("two_anchors", arguments, ROOT, tmp_path)
    assert emulator.essential and "/dev/" not in str(others) and len(load_settings(node.parameters[1]).anchors) == 2
