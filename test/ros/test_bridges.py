"""Both autopilot bridges as real processes, on real rclpy."""

import math
import sys
import time

import numpy as np
import pytest
from autopilots import ORIGIN, ROUNDING, TILTED, WORLD, check_pose, emulated, shipped, state_at, wired

from rins_ros.devices.frames import to_ned
from rins_ros.flights.messages import set_pose, set_xyz
from rins_ros.flights.streams import STREAMS, fill

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from live import CAPTURED, LATCHED, RESTING, ends_cleanly, said, start_node
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range
from std_msgs.msg import Bool, UInt8

from rins_ros.ros.endpoints import listening, message_class
from rins_ros.ros.runtime import stamp_ns_of


class Outputs:
    """The node's topics, with a known pose on them."""

    def __init__(self, stage):
        self.odometry = stage.node.create_publisher(Odometry, "rins/odometry", 10)
        self.trusted = stage.node.create_publisher(Bool, "rins/trusted", LATCHED)

    def publish(self, x_m=1.0):
        state, message = state_at(time.time_ns(), x_m), Odometry()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(state.stamp_ns, 10**9)
        set_pose(message.pose.pose, [*state.position_m, *state.quaternion_xyzw.tolist()])
        set_xyz(message.twist.twist.linear, state.velocity_m_s)
        set_xyz(message.twist.twist.angular, state.rate_rad_s)
        message.pose.covariance[:], message.twist.covariance[:] = (
            state.pose_covariance.flat,
            state.twist_covariance.flat,
        )
        self.odometry.publish(message)


def sensors_of(stage):
    return {
        name: stage.listen(message_class(STREAMS[name].message_type), STREAMS[name].topic, listening(5))
        for name in WORLD
    }


def check_sensors(heard):
    for name, values in WORLD.items():
        np.testing.assert_allclose(STREAMS[name].read(heard[name][-1]), values, rtol=ROUNDING)
    assert abs(stamp_ns_of(heard["imu"][-1]) - time.time_ns()) < 5e9


@pytest.mark.parametrize(("kind", "serial"), [("px4", False), ("ardupilot", True)])
def test_from_an_autopilots_imu_through_the_node_and_back_over_mavlink(stage, tmp_path, kind, serial):
    world, reports, heard = dict(WORLD), stage.listen(DiagnosticArray, "/diagnostics"), sensors_of(stage)
    with wired(emulated(kind, lambda _: world), tmp_path if serial else None) as wire:
        options = "-p", f"url:={wire.url}", "-p", f"origin:={list(ORIGIN)}"
        bridge = stage.start("mavlink_bridge", "--ros-args", *options, **CAPTURED)
        assert stage.until(lambda: all(heard.values()))
        check_sensors(heard)

        world.update(imu=(0.0, 0.0, 0.0, 0.0, 0.0, 9.81), rotors=(0.0,) * 4, height=(0.1,))
        start_node(stage, tmp_path, RESTING)
        assert stage.until(lambda: said(reports, "have not confirmed the start")) and not wire.autopilot.fused
        assert kind == "px4" or stage.until(lambda: wire.autopilot.can_arm(time.time_ns()))
        ranges = stage.node.create_publisher(Range, "uwb/range", 10)

        def is_fed():
            ranges.publish(fill(Range(), "ranges", time.time_ns(), [2.87 + 0.01 * math.sin(time.time_ns())], "A"))
            return len(wire.autopilot.fused) > 20

        assert stage.until(is_fed)
        last = wire.autopilot.fused[-1]
        down_m = -0.5 - ORIGIN[2] * (kind == "px4")
        assert (last.x, last.y, last.z, *np.abs(last.q)) == pytest.approx((2, 1, down_m, 0.707, 0, 0, 0.707), abs=0.05)
        assert f"Autopilot: {kind}" in ends_cleanly(bridge)


@pytest.mark.parametrize("own_clock", [False, True])
def test_px4_over_its_own_messages(stage, own_clock):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not built")
    lead_us = time.time_ns() // 1000 - 40_000_000 if own_clock else 0
    flip = np.array([1.0, -1.0, -1.0], dtype=np.float32)
    messages = {
        "sensor_combined": px4.SensorCombined(
            gyro_rad=(flip * WORLD["imu"][:3]).tolist(), accelerometer_m_s2=(flip * WORLD["imu"][3:]).tolist()
        ),
        "vehicle_magnetometer": px4.VehicleMagnetometer(magnetometer_ga=(1e4 * flip * WORLD["mag"]).tolist()),
        "vehicle_air_data": px4.VehicleAirData(baro_pressure_pa=WORLD["pressure"][0]),
        "distance_sensor": px4.DistanceSensor(
            max_distance=9.0, current_distance=1.25, signal_quality=-1, orientation=25
        ),
        "esc_status": px4.EscStatus(esc_count=4),
        "vehicle_optical_flow": px4.VehicleOpticalFlow(
            pixel_flow=[0.005, 0.01], integration_timespan_us=20_000, quality=204
        ),
    }
    for report, speed in zip(messages["esc_status"].esc, WORLD["rotors"], strict=False):
        report.esc_rpm = round(speed * 60 / math.tau)
    publishers = {
        name: stage.node.create_publisher(type(m), f"/fmu/out/{name}", listening(5)) for name, m in messages.items()
    }
    fed = stage.listen(px4.VehicleOdometry, "/fmu/in/vehicle_visual_odometry", listening(50))
    heard, outputs, reports = sensors_of(stage), Outputs(stage), stage.listen(DiagnosticArray, "/diagnostics")
    bridge = stage.start("px4_bridge", **CAPTURED)

    def until(done, x_m=1.0):
        def step():
            if time.monotonic() > step.due_s:
                step.due_s = time.monotonic() + 0.05
                for name, message in messages.items():
                    message.timestamp = time.time_ns() // 1000 - lead_us
                    publishers[name].publish(message)
                outputs.publish(x_m)
            return done()

        step.due_s = 0.0
        return stage.until(step)

    assert until(lambda: all(heard.values()) and said(reports, "not trusted")) and not fed
    check_sensors(heard)
    outputs.trusted.publish(Bool(data=True))
    assert until(lambda: len(fed) > 5)
    last, covariance = fed[-1], state_at(0).pose_covariance
    check_pose(last.position, last.q, last.velocity, last.angular_velocity)
    in_body = TILTED.as_matrix().T @ covariance[3:, 3:] @ TILTED.as_matrix()
    np.testing.assert_allclose(
        [last.position_variance, last.orientation_variance],
        [covariance.diagonal()[[1, 0, 2]], in_body.diagonal()],
        rtol=1e-5,
    )
    assert (last.pose_frame, last.velocity_frame, last.reset_counter) == (1, 3, 0)
    assert abs(last.timestamp_sample + lead_us - time.time_ns() // 1000) < 5e6
    assert until(lambda: fed[-1].position[1] == 3.0, x_m=3.0) and fed[-1].reset_counter == 1
    ends_cleanly(bridge)


def test_px4s_origin_and_armed_state_over_its_own_messages(stage):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not built")
    place = px4.VehicleLocalPosition(xy_valid=True, x=2.0, y=1.0, z=-3.0, xy_global=True, z_global=True)
    place.ref_lat, place.ref_lon, place.ref_alt = 47.0, 8.0, 500.0
    messages = {
        "sensor_combined": px4.SensorCombined(gyro_integral_dt=5000),
        "vehicle_control_mode": px4.VehicleControlMode(flag_armed=True),
        "vehicle_attitude": px4.VehicleAttitude(q=np.roll(to_ned(state_at(0)).quaternion_xyzw, 1).tolist()),
        "vehicle_local_position_v1": place,
    }
    publishers = {name: stage.node.create_publisher(type(m), f"/fmu/out/{name}", 5) for name, m in messages.items()}
    fed = stage.listen(px4.VehicleOdometry, "/fmu/in/vehicle_visual_odometry", listening(50))
    commands = stage.listen(px4.VehicleCommand, "/fmu/in/vehicle_command", listening(5))
    words, reports = stage.listen(Odometry, "rins/autopilot/estimate"), stage.listen(DiagnosticArray, "/diagnostics")
    outputs, silent = Outputs(stage), {"vehicle_local_position_v1"}
    outputs.trusted.publish(Bool(data=True))
    versioned = "import px4_msgs.msg as m; m.VehicleLocalPosition.MESSAGE_VERSION = 1"  # as from 1.16
    stage.run([sys.executable, "-c", f"{versioned}; from rins_ros.programs import px4_bridge; px4_bridge()"])

    def until(done):
        for _ in range(3000):
            for name in messages.keys() - silent:
                messages[name].timestamp = time.time_ns() // 1000
                publishers[name].publish(messages[name])
            outputs.publish()
            if stage.until(done, 0.03):
                return True
        return False

    assert until(lambda: said(reports, "vehicle_local_position_v1 is silent") and said(reports, "skips")) and not fed
    silent.clear()
    assert until(lambda: len(fed) > 5 and words and words[-1].pose.covariance[0] < 1.0) and not commands
    assert {m.position[2] for m in fed} == {-503.0} and words[-1].pose.pose.position.z == pytest.approx(3.0, abs=0.3)
    place.ref_alt = 20.0
    assert until(lambda: commands and said(reports, "origin was moved"))
    assert (commands[0].command, commands[0].param5, commands[0].param7) == (100_000, 47.0, 500.0)
    assert {m.position[2] for m in fed} == {-503.0}


@pytest.mark.parametrize("route", ["mavlink", "px4"])
def test_a_bridge_feeds_by_parts_and_a_wide_pose_only_when_armed(stage, route):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not built")
    outputs, reports = Outputs(stage), stage.listen(DiagnosticArray, "/diagnostics")
    level = [stage.node.create_publisher(Bool, f"rins/trusted/{name}", LATCHED) for name in ("horizontal", "heading")]
    flyable = stage.node.create_publisher(UInt8, "rins/flyable", LATCHED)
    modes = stage.node.create_publisher(px4.VehicleControlMode, "/fmu/out/vehicle_control_mode", 5)
    with wired(emulated("px4", **shipped("px4_own_height.params"))) as wire:
        if route == "mavlink":
            fed = wire.autopilot.fused
            stage.start("mavlink_bridge", "--ros-args", "-p", f"url:={wire.url}")
        else:
            fed = stage.listen(px4.VehicleOdometry, "/fmu/in/vehicle_visual_odometry", listening(50))
            stage.start("px4_bridge", "--ros-args", "-p", "autopilot.own_height:=true")

        def until(done):
            for _ in range(3000):
                modes.publish(px4.VehicleControlMode(flag_armed=wire.autopilot.firmware.is_armed))
                outputs.publish()
                if stage.until(done, 0.03):
                    return True
            return False

        flyable.publish(UInt8(data=5))
        assert until(lambda: sum(said([report], "not trusted") for report in reports) > 2) and not fed
        wire.autopilot.firmware.is_armed = True
        assert until(lambda: len(fed) > 5 and said(reports, "uncertain, and is fed all the same"))
        wire.autopilot.firmware.is_armed = False
        reports.clear()
        assert until(lambda: said(reports, "not trusted"))
        count = len(fed)
        for publisher in level:
            publisher.publish(Bool(data=True))
        assert until(lambda: len(fed) > count + 20)
