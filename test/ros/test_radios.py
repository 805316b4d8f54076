"""`serial_bridge` and `range_bridge` as real processes, on real rclpy."""

import time
from types import SimpleNamespace

import pytest

from rins_ros.devices.pseudo_terminal import PseudoTerminal
from rins_ros.flights.bags.range_mapping import load_mappings
from rins_ros.flights.bags.topics import Topic
from rins_ros.flights.streams import fill

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from live import CAPTURED, ends_cleanly, said
from sensor_msgs.msg import Range
from std_msgs.msg import Float32MultiArray, Float64, String

from rins_ros.ros.runtime import stamp_ns_of


def start(stage, tmp_path, program, text, *more):
    (tmp_path / "radio.yaml").write_text(text)
    return stage.start(program, "--ros-args", "--params-file", str(tmp_path / "radio.yaml"), *more, **CAPTURED)


def repeating(stage, send, done):
    return any(send() or stage.until(done, 0.05) for _ in range(1200))


def values_of(reports):
    return {pair.key: pair.value for pair in reports[-1].status[0].values} if reports else {}


def test_a_board_is_read_counted_and_found_again(stage, tmp_path):
    heard, reports = stage.listen(Range, "uwb/range"), stage.listen(DiagnosticArray, "/diagnostics")
    board, line = (
        PseudoTerminal(tmp_path / "board"),
        b"AT+RANGE=tid:%d,mask:01,seq:1,range:(%d,0,0,0),ancid:(0,1,2,3)\r\n",
    )
    text = f"port: {tmp_path / 'board'}\nradio.preset: mauwb\nrecord: {tmp_path / 'raw'}"
    bridge = start(stage, tmp_path, "serial_bridge", text)
    assert stage.until(lambda: said(reports, "does not exist"))
    for connections in ("1", "2"):
        board.plug()
        heard.clear()
        assert repeating(
            stage,
            lambda: board.write(b"OK\r\n" + line % (1, 342)),
            lambda: heard and values_of(reports).get("connections") == connections,  # noqa: B023 - used at once
        )
        assert (heard[-1].header.frame_id, heard[-1].range) == ("0", pytest.approx(3.42))
        assert 0 < time.time_ns() - stamp_ns_of(heard[-1]) < 5e9
        reports.clear()
        assert repeating(stage, lambda: board.write(line % (2, 999)), lambda: said(reports, "tags 1 and 2 are heard"))
        assert max(message.range for message in heard) < 4.0 and int(values_of(reports)["dropped"]) > 0
        board.unplug()
        assert stage.until(lambda: values_of(reports)["state"] == "no port")
    ends_cleanly(bridge)
    assert line % (1, 342) in (tmp_path / "raw").read_bytes()


@pytest.mark.parametrize(
    ("program", "text", "words"),
    [
        ("serial_bridge", "port: /dev/x", "set radio.pattern, or radio.preset"),
        ("serial_bridge", "radio.preset: dw1000", "set port"),
        ("range_bridge", "radio.preset: dw1000", "must be one of"),
        ("range_bridge", "radio.mapping: nowhere.yaml", "no such file"),
    ],
)
def test_wrong_parameters_end_a_bridge_with_their_name(stage, tmp_path, program, text, words):
    bridge = start(stage, tmp_path, program, text)
    assert words in bridge.communicate(timeout=60)[0] and bridge.returncode == 2


def test_a_drivers_topics_are_found_as_they_come_and_only_our_own_tags_pass(stage, tmp_path):
    reports, heard = stage.listen(DiagnosticArray, "/diagnostics"), stage.listen(Range, "/uav/uwb/tag_T1/range")
    strays = stage.listen(Range, "/uav/uwb/range")
    bridge = start(stage, tmp_path, "range_bridge", "tags.T1: [0, 0, 0]", "-r", "__ns:=/uav")
    assert stage.until(lambda: said(reports, "no topic fits"))
    topics = {"/uav/d/tag/T1/to/anchor/AN0": 3.0, "/uav/d/tag/T2/to/anchor/AN0": 7.0, "/d/tag/T1/to/anchor/AN1": 8.0}
    drivers = {stage.node.create_publisher(Float64, f"{name}/distance", 5): m for name, m in topics.items()}
    laser = stage.node.create_publisher(Range, "/uav/height", 5)

    def send():
        laser.publish(fill(Range(), "height", 1, [1.0]))
        for driver, range_m in drivers.items():
            driver.publish(Float64(data=range_m))

    assert repeating(stage, send, lambda: len(heard) > 20 and "other_tag" in values_of(reports))
    assert {(m.header.frame_id, m.range) for m in heard} == {("AN0", 3.0)} and not strays
    assert 0 < time.time_ns() - stamp_ns_of(heard[-1]) < 5e9
    assert stage.until(lambda: said(reports, "gives no ranges"))
    assert repeating(stage, send, lambda: int(values_of(reports)["connections"]) > 1)
    ends_cleanly(bridge)


def test_own_mappings_a_message_that_does_not_fit_and_a_doubled_topic(stage, tmp_path):
    reports, heard = stage.listen(DiagnosticArray, "/diagnostics"), stage.listen(Range, "uwb/range")
    own = "list: {type: std_msgs/Float32MultiArray, array: data, unit: cm}\ntext: {type: std_msgs/String, range: data}"
    (tmp_path / "own.yaml").write_text(own)
    bridge = start(stage, tmp_path, "range_bridge", f"radio.mapping: {tmp_path / 'own.yaml'}\nradio.topic: '/radio/*'")
    messages = {
        "a": Float32MultiArray(data=[0.0, 250.0, float("nan")]),
        "b": Float32MultiArray(data=[0.0, 250.0]),
        "c": String(data="far"),
        "d": fill(Range(), "ranges", 123, [4.0], "X"),
    }
    drivers = {name: stage.node.create_publisher(type(m), f"/radio/{name}", 5) for name, m in messages.items()}

    def send():
        for name, message in messages.items():
            drivers[name].publish(message)

    def is_told():
        return said(reports, "has the same anchors") and said(reports, "text does not fit /radio/c")

    assert repeating(stage, send, lambda: is_told() and len({m.header.frame_id for m in heard}) > 1)
    assert {(m.header.frame_id, m.range) for m in heard} == {("1", 2.5), ("X", 4.0)}
    assert {stamp_ns_of(m) for m in heard if m.header.frame_id == "X"} == {123}
    ends_cleanly(bridge)


def test_a_preset_reads_a_ros_2_port_of_its_driver():
    topic = Topic("/toa", "gtec_msgs/msg/Ranging")
    mapping = next(mapping for mapping in load_mappings() if mapping.fits(topic))
    assert list(mapping.ranges(topic, SimpleNamespace(tag_id=1, anchor_id=2, range=3420))) == [("1", "2", 3.42, None)]
