"""Serialised messages, held to rclpy's own."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rins_ros.flights.streams import STREAMS, fill

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, JointState, MagneticField

from rins_ros.ros.endpoints import Inbox
from rins_ros.ros.inputs import input_of, taken
from rins_ros.ros.states import STATE_FIELDS, numbers_of, state_of
from rins_ros.ros.wire import STAMP, Reader, Writer, message_class

PLAIN = [name for name, kind in STREAMS.items() if kind.fields]
READERS = {name: Reader(message_class(STREAMS[name].message_type), (STAMP, *STREAMS[name].fields)) for name in PLAIN}
NUMBERS, TEXTS = st.floats(allow_nan=False), st.text(st.characters(min_codepoint=1, max_codepoint=0x4FF), max_size=20)


def message_of(name, stamp_ns, values, frame):
    message = fill(message_class(STREAMS[name].message_type)(), name, stamp_ns, values)
    message.header.frame_id = frame
    return message


@given(st.sampled_from(PLAIN), st.integers(0, 2 * 10**18), st.lists(NUMBERS, min_size=8, max_size=8), TEXTS)
def test_each_stream_is_read_and_written_as_rclpy_does(name, stamp_ns, numbers, frame):
    values = numbers[: len(frame) % 9 if name == "rotors" else len(STREAMS[name].columns)]
    message = message_of(name, stamp_ns, values, frame)
    assert READERS[name](serialize_message(message)) == (*divmod(stamp_ns, 10**9), *STREAMS[name].read(message))
    write = Writer(message_of(name, 0, [1.0] * len(values), frame), STREAMS[name].fields)
    for form in (values, np.array(values).tobytes()):
        assert deserialize_message(write(stamp_ns, form), type(message)) == message


def test_two_layouts_of_one_size_are_told_apart():
    read = Reader(JointState, ["velocity"])
    first, second = JointState(position=[1.0], velocity=[2.0, 3.0]), JointState(position=[1.0, 2.0], velocity=[3.0])
    data = [serialize_message(message) for message in (first, second, first)]
    assert len(data[0]) == len(data[1]) and [read(own) for own in data] == [(2.0, 3.0), (3.0,), (2.0, 3.0)]


@given(TEXTS, TEXTS)
def test_a_state_is_an_odometry(frame, child):
    numbers, blank = np.arange(85.0).tolist(), Odometry(child_frame_id=child)
    blank.header.frame_id, state = frame, state_of(7, numbers)
    message = deserialize_message(Writer(blank, STATE_FIELDS)(7, numbers_of(state)), Odometry)
    assert (message.header.frame_id, message.child_frame_id) == (frame, child)
    assert (message.pose.pose.position.z, message.pose.pose.orientation.w) == (state.position_m[2], 6.0)
    assert (message.twist.twist.linear.y, message.twist.twist.angular.x) == (state.velocity_m_s[1], state.rate_rad_s[0])
    assert (message.pose.covariance[8], message.twist.covariance[35]) == (state.pose_covariance[1, 2], 84.0)


def test_a_big_endian_message_is_read():
    data = b"\0\0\0\0" + struct.pack(">iII4s12d", 3, 4, 2, b"a", 1.0, 2.0, 3.0, *[0.0] * 9)
    assert Reader(MagneticField, [STAMP, "magnetic_field"])(data) == (3, 4, 1.0, 2.0, 3.0)


@pytest.mark.parametrize("size", [0, 3, 14, 200])
def test_a_message_that_is_cut_short_is_refused(size):
    with pytest.raises(ValueError):
        READERS["imu"](serialize_message(Imu())[:size])


def test_a_damaged_message_is_counted_and_the_next_is_read(stage):
    heard, good = [], serialize_message(fill(Imu(), "imu", 5, [1.0] * 6))
    inbox = Inbox(stage.node, Imu, "imu", 10, heard.append, [STAMP])
    publisher = stage.node.create_publisher(Imu, "imu", 10)
    for data in (good[:12] + b"\xff" * 4 + good[16:], good):
        publisher.publish(data)
    assert stage.until(lambda: inbox.poll() or heard)
    assert (heard, inbox.take_damaged(), inbox.take_damaged()) == ([(0, 5)], 1, 0)


@pytest.mark.parametrize(("range_m", "read_m"), [(2.5, 2.5), (9.0, np.inf)])
def test_a_range_keeps_its_anchor_and_its_limits(stage, range_m, read_m):
    kind, heard = STREAMS["ranges"], []
    own, message = input_of(stage.node, kind, "range", 10, print), message_of("ranges", 5, [range_m], "Ä1")
    message.max_range = 8.0
    stage.node.create_publisher(type(message), "range", 10).publish(message)
    assert stage.until(lambda: heard.extend(taken([own])) or heard) and heard[0][2] == (5, (read_m,), "Ä1")
