"""`sitl_radio`, the bridge and the node as real processes, behind an emulated simulator."""

import math
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from autopilots import WORLD, emulated, wired
from support import ROOT

from benchmarks.firmware.station import Station, check_loopback, slowest_pace
from rins_ros import RinsError
from rins_ros.devices.frames import heading_rad
from rins_ros.ros.launching import processes

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from live import CAPTURED, command_line, said
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range
from std_msgs.msg import Float64

from rins_ros.ros.endpoints import listening
from rins_ros.ros.runtime import stamp_ns_of

HOME = (47.0, 8.0, 300.0)
STANDING = WORLD | {"imu": (0.0,) * 5 + (9.81,), "rotors": (0.0,) * 4, "truth": (*HOME, 1.0, 0.0, 0.0, 0.0)}


class Rehearsal:
    """Starts what sitl.launch.py would."""

    def __init__(self, stage, folder, wire, standby):
        self.stage, self.folder, self.autopilot = stage, folder, wire.autopilot
        arguments = {name: default for name, (default, _) in processes.SITL_ARGUMENTS.items()} | {
            "url": wire.url,
            "standby": standby,
        }
        (folder / "bare.yaml").write_text("height.enabled: false\nrotors.enabled: false\nmag.enabled: false")
        arguments["params_file"] = f"sitl,{folder / 'bare.yaml'}"
        self.plan = {process.executable: process for process in processes.sitl_plan(arguments, ROOT, folder)}
        self.reports = stage.listen(DiagnosticArray, "/diagnostics")
        self.running = {name: self.start(name) for name in self.plan}

    def start(self, name):
        return self.stage.start(name, *command_line(self.plan[name], self.folder))

    def says(self, words):
        def ask():
            process = self.stage.start("rins_monitor", "--once", **CAPTURED)
            assert self.stage.until(lambda: process.poll() is not None)
            self.text = process.stdout.read()
            assert (process.returncode == 0) == self.text.endswith("\nGO\n")
            return words in self.text

        return any(ask() for _ in range(10))

    def is_fed(self, count=15):
        before = len(self.autopilot.fused)
        return self.stage.until(lambda: len(self.autopilot.fused) > before + count)


@contextmanager
def rehearsing(stage, folder, kind, world, standby="false"):
    with wired(emulated(kind, lambda _: world)) as wire:
        wire.autopilot.has_station = True
        yield Rehearsal(stage, folder, wire, standby)


@pytest.mark.study
def test_go_needs_the_autopilot_a_starved_node_feeds_nothing_stale_and_a_blackout_is_told(stage, tmp_path):
    ranges = stage.listen(Range, "uwb/range")
    with rehearsing(stage, tmp_path, "px4", STANDING) as rehearsal:
        autopilot, node = rehearsal.autopilot, rehearsal.running["rins_node"]
        assert rehearsal.says("\nGO\n"), rehearsal.text
        last = autopilot.fused[-1]
        assert (last.x, last.y, last.z) == pytest.approx((0.0, 0.0, -0.1), abs=0.25)
        from_a = [m.range for m in ranges if m.header.frame_id == "A"]
        assert np.median(from_a) == pytest.approx(math.hypot(3.5, 3.0), abs=0.5) and 0.02 < np.std(from_a) < 1.0
        stamps_us = [m.time_usec for m in autopilot.forwarded if m.get_type() == "ODOMETRY"]
        assert np.median(np.diff(stamps_us[-10:])) > 150_000  # slowed for the ground station's radio

        poses = stage.listen(Odometry, "rins/odometry")
        node.send_signal(signal.SIGSTOP)
        stage.until(lambda: False, 3.0)
        poses.clear()
        woken_ns = time.time_ns()
        node.send_signal(signal.SIGCONT)
        assert rehearsal.is_fed() and said(rehearsal.reports, "estimate.late") and not said(rehearsal.reports, "clock.")
        assert max(m.arrival_ns - m.time_usec * 1000 for m in autopilot.fused) < 1.5e9
        assert sum(stamp_ns_of(m) < woken_ns - 5e8 for m in poses) <= 1  # it may have been stopped with one in hand

        autopilot.parameters["EKF2_EV_CTRL"] = 0
        assert rehearsal.says("the autopilot says that it has no position") and '"no valid local pos"' in rehearsal.text
        autopilot.parameters["EKF2_EV_CTRL"] = 15

        blackout = stage.node.create_publisher(Float64, "sitl_radio/blackout", 1)
        assert stage.until(lambda: blackout.publish(Float64(data=60.0)) or said(rehearsal.reports, "radio blackout"))
        assert stage.until(lambda: any(getattr(m, "text", "") == "RINS: range.silent" for m in autopilot.forwarded))
        rehearsal.running["mavlink_bridge"].kill()
        assert rehearsal.says("its bridge does not answer")


def test_a_node_that_starts_under_an_armed_vehicle_resumes_from_the_autopilot(stage, tmp_path):
    world, half = dict(STANDING), math.radians(130.0) / 2.0
    with rehearsing(stage, tmp_path, "ardupilot", world) as rehearsal:
        firmware = rehearsal.autopilot.firmware
        assert rehearsal.is_fed()
        for name in ("rins_node", "mavlink_bridge"):
            rehearsal.running[name].kill()
            rehearsal.running[name].wait()
        # Meanwhile it rises by 2.2 m, and turns right by 130°. Our map's x is the simulator's north.
        world["truth"] = (*HOME[:2], HOME[2] + 2.2, math.cos(half), 0.0, 0.0, math.sin(half))
        stage.until(lambda: False, 0.3)
        firmware.is_armed, firmware.position_m = True, [0.0, 0.0, -2.3]
        firmware.quaternion_wxyz = [math.cos(half + math.pi / 4), 0.0, 0.0, math.sin(half + math.pi / 4)]
        firmware.has_position = lambda _: True  # however slowly this machine starts them
        count = len(rehearsal.autopilot.fused)
        for name in ("rins_node", "mavlink_bridge"):
            rehearsal.start(name)
        assert rehearsal.is_fed(5)
        for m in rehearsal.autopilot.fused[count:]:
            assert (m.x, m.y, m.z) == pytest.approx((0.0, 0.0, -2.3), abs=0.6)
            assert math.degrees(heading_rad((*m.q[1:], m.q[0]))) == pytest.approx(-140.0, abs=10.0)


@pytest.mark.study
def test_the_standby_is_silent_until_the_node_dies_and_then_they_change_places(stage, tmp_path):
    with rehearsing(stage, tmp_path, "px4", STANDING, standby="true") as rehearsal:
        assert rehearsal.is_fed(30) and stage.node.count_publishers("rins/odometry") == 1
        for dying, heir in (("rins_node", "rins_standby"), ("rins_standby", "rins_node")):
            rehearsal.running[dying].kill()
            rehearsal.running[dying].wait()
            assert rehearsal.is_fed(6) and rehearsal.running[heir].poll() is None
            rehearsal.running[dying] = rehearsal.start(dying)
        assert rehearsal.is_fed(30)
        rehearsal.running["rins_standby"].send_signal(signal.SIGINT)
        assert rehearsal.running["rins_standby"].wait(20.0) == 0
    for arguments in ((), ("--turns", str(tmp_path / "none"))):
        process = stage.start("rins_standby", *arguments, **CAPTURED)
        assert "--turns" in process.communicate()[0] and process.returncode == 2


def test_through_mavros_the_bridge_is_the_same(stage):
    mavros_msgs = pytest.importorskip("mavros_msgs.msg", reason="mavros_msgs is not built")
    from sensor_msgs.msg import Imu

    from rins_ros.ros.mavros import bytes_of, messages_of

    autopilot, reports = emulated("px4"), stage.listen(DiagnosticArray, "/diagnostics")
    heard, sink = (
        stage.listen(Imu, "imu/data_raw"),
        stage.listen(mavros_msgs.Mavlink, "/uas7/mavlink_sink", listening(500)),
    )
    source = stage.node.create_publisher(mavros_msgs.Mavlink, "/uas7/mavlink_source", listening(500))
    other = stage.node.create_publisher(mavros_msgs.Mavlink, "/uas1/mavlink_source", listening(5))
    stage.start("mavlink_bridge", "--ros-args", "-p", "url:=mavros:rehearsal", "-p", "origin:=[47.0, 8.0, 9.0]")
    assert stage.until(lambda: said(reports, "mavros does not run as /rehearsal"))
    stage.listen(mavros_msgs.Mavlink, "/uas7/mavlink_source", listening(1))  # as mavros's own node does

    def route():
        data, sink[:] = b"".join(map(bytes_of, sink)), []
        for message in messages_of(autopilot.exchange(data, time.time_ns())):
            source.publish(message)
        return len(heard) > 20 and autopilot.firmware.origin

    assert stage.until(route) and not other.get_subscription_count()
    assert heard[-1].linear_acceleration.x == pytest.approx(WORLD["imu"][3], rel=0.01)


@pytest.mark.parametrize(
    "url", ["udpin:0.0.0.0:14540", "tcp:192.0.2.1:5760", "udpout:localhost.example:1", "/dev/ttyACM0", "x:127.0.0.1:1"]
)
def test_the_benchmark_refuses_all_but_loopback(url):
    with pytest.raises(RinsError, match="arms the vehicle"):
        check_loopback(url)


@pytest.mark.parametrize("kind", ["px4", "ardupilot"])
def test_the_benchmark_refuses_an_autopilot_that_is_no_simulator(kind):
    with wired(emulated(kind)) as wire, pytest.raises(RinsError, match="no simulator"):
        Station(wire.url, (0.0, 0.0, 0.1), 0.0, patience_s=4.0)
    assert {m.command for m in wire.autopilot.received if m.get_type() == "COMMAND_LONG"} == {511}
    with wired(emulated(kind, lambda _: STANDING)) as wire:
        station = Station(wire.url, (1.0, 2.0, 0.1), 0.5)
        station.close()
    first = station.track[0]
    assert (*first.position_m, heading_rad(first.quaternion_xyzw)) == pytest.approx((1.0, 2.0, 0.1, 0.5))


def test_the_benchmark_measures_the_pace_of_the_simulators_clock():
    theirs_s = np.cumsum([1.0] * 20 + [0.8] * 10 + [1.0] * 20)
    clocks_ns = [(second * 10**9, round(at_s * 1e9)) for second, at_s in enumerate(theirs_s)]
    assert slowest_pace(clocks_ns) == pytest.approx(0.8)
    assert slowest_pace(clocks_ns[:20]) == slowest_pace(clocks_ns[20:25]) == slowest_pace([]) == 1.0
    with wired(emulated("px4", lambda _: STANDING)) as wire:
        station = Station(wire.url, (0.0, 0.0, 0.1), 0.0)
        assert station.until(lambda: len(station.clocks_ns) >= 2, 20.0)
        station.close()
    assert station.clocks_ns[1][1] > station.clocks_ns[0][1]
