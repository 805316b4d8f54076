"""Optical flow from every kind of recording. One motion, written as each source has it, must read the same."""

import numpy as np
import pytest
from recordings import FLIGHT, dataflash, standard, ulog, write
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import saved

from benchmarks.simulated import changed, flight_of
from rins_ros import RinsError
from rins_ros.cli.simulate import write_flight
from rins_ros.flights.bags.writer import blank_message
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.streams import fill

# Forward at 1 m/s and to the left at 0.5 m/s, 2 m up. In forward-right-down that is (−vy, vx) / d.
OURS, FRD = (0.25, -0.5, 0.8), (0.25, 0.5)
SPAN_US, STAMP_NS = 20_000, 2_000_000_000
ANGLES = [0.02 * rate for rate in FRD]
HEADER = "std_msgs/Header header\n"
PX4 = "uint64 timestamp\nuint64 timestamp_sample\nfloat32[2] pixel_flow\nuint32 integration_timespan_us\nuint8 quality"
PX4_FIELDS = {
    "timestamp_sample": STAMP_NS // 1000,
    "pixel_flow": np.float32(ANGLES),
    "integration_timespan_us": SPAN_US,
}
# The definition, its fields, and how long before the stamp the reading was taken.
TYPES = {
    "mavros_msgs/msg/OpticalFlowRad": (
        HEADER + "uint32 integration_time_us\nfloat32 integrated_x\nfloat32 integrated_y\nuint8 quality",
        {"integration_time_us": SPAN_US, "integrated_x": ANGLES[0], "integrated_y": -ANGLES[1]},
        10_000_000,
    ),
    "mavros_msgs/msg/OpticalFlow": (
        HEADER + "uint8 quality\nfloat32 flow_rate_x\nfloat32 flow_rate_y",
        {"flow_rate_x": FRD[0], "flow_rate_y": -FRD[1]},
        0,
    ),
    "px4_msgs/msg/VehicleOpticalFlow": (PX4, PX4_FIELDS, 10_000_000),
    "px4_msgs/msg/SensorOpticalFlow": (PX4, PX4_FIELDS, 10_000_000),
}
VECTOR, RAD = "geometry_msgs/msg/Vector3Stamped", "mavros_msgs/msg/OpticalFlowRad"


def bag_with(folder, topics, **fields):
    store = get_typestore(Stores.ROS2_JAZZY)
    for kind, (definition, _, _) in TYPES.items():
        store.register(get_types_from_msg(definition, kind))
    messages = list(standard(store))
    for topic, kind in topics.items():
        message = blank_message(store, kind)
        if kind == VECTOR:
            fill(message, "flow", STAMP_NS, (9.0, 9.0))
        else:
            vars(message).update(TYPES[kind][1] | {"quality": 204} | fields)
            if hasattr(message, "header"):
                message.header.stamp.sec = STAMP_NS // 10**9
        messages.append((topic, STAMP_NS + 5_000_000, message))
    return write(folder / "b", store, sorted(messages, key=lambda row: row[1]))


@pytest.mark.parametrize("kind", TYPES)
def test_mavros_and_px4_messages_in_a_bag(tmp_path, kind):
    flow = load_flight(bag_with(tmp_path, {"/x/optical_flow": kind})).streams["flow"]
    np.testing.assert_allclose(flow.values, [OURS], rtol=1e-6)
    assert flow.stamps_ns.tolist() == [STAMP_NS - TYPES[kind][2]]


def test_px4s_own_clock_gives_way_to_the_time_of_reception_and_no_span_is_no_quality(tmp_path):
    topics = {"/fmu/out/vehicle_optical_flow": "px4_msgs/msg/VehicleOpticalFlow"}
    flow = load_flight(bag_with(tmp_path, topics, timestamp_sample=10**9, integration_timespan_us=0)).streams["flow"]
    assert (flow.stamps_ns.tolist(), flow.values.tolist()) == ([STAMP_NS + 5_000_000], [[0.0, 0.0, 0.0]])


@pytest.mark.parametrize(
    ("topics", "wishes", "chosen"),
    [
        ({"/flow": VECTOR, "/px4flow/raw/optical_flow_rad": RAD}, {}, ["/flow"]),
        ({"/px4flow/raw/send": RAD, "/px4flow/raw/optical_flow_rad": RAD}, {}, ["/px4flow/raw/optical_flow_rad"]),
        ({"/a/optical_flow": RAD, "/b/optical_flow": RAD}, {}, None),
        ({"/a/optical_flow": RAD, "/b/optical_flow": RAD}, {"flow": "/b/*"}, ["/b/optical_flow"]),
        ({"/flow_in_pixels": VECTOR}, {}, None),
        ({"/camera": VECTOR}, {"flow": "camera"}, ["/camera"]),
    ],
)
def test_which_topic_is_taken_and_a_bag_with_several_still_opens(tmp_path, topics, wishes, chosen):
    flight = load_flight(bag_with(tmp_path, topics), ReadOptions(wishes))
    assert flight.topics.get("flow") == chosen and len(flight.streams["mag"]) == len(FLIGHT.streams["mag"])
    assert any("--topic flow=" in warning for warning in flight.warnings) == (len(topics) > 1 and not chosen)


def test_logs(tmp_path):
    stamp, t_us = "uint64_t timestamp;", STAMP_NS // 1000
    imu = {"sensor_combined": ("Q6f", stamp + "float[3] gyro_rad;float[3] accelerometer_m_s2;")}
    new = "float[2] pixel_flow;uint32_t integration_timespan_us;uint8_t quality;"
    old = "float pixel_flow_x_integral;float pixel_flow_y_integral;uint32_t integration_timespan;uint8_t quality;"
    rows = [("sensor_combined", t_us + 10_000 * k, 0, 0, 0, 0, 0, -9.8) for k in range(20)]
    logs = {
        f"{name}.ulg": ulog(
            imu | {name: ("Q2fIB", stamp + fields)}, [*rows, (name, t_us + 10_000, *ANGLES, SPAN_US, 204)]
        )
        for name, fields in (("vehicle_optical_flow", new), ("optical_flow", old))
    }
    formats = {"IMU": ("Qffffff", "TimeUS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"), "OF": ("QBff", "TimeUS,Qual,flowX,flowY")}
    logs["a.bin"] = dataflash(formats, [("OF", t_us, 204, *FRD), *(("IMU", *row[1:]) for row in rows)])
    for name, data in logs.items():
        (tmp_path / name).write_bytes(data)
        flow = load_flight(tmp_path / name, ReadOptions(needs_ranges=False)).streams["flow"]
        np.testing.assert_allclose(flow.values, [OURS], rtol=1e-6)
        assert flow.stamps_ns.tolist() == [STAMP_NS]


@pytest.mark.parametrize("as_bag", [False, True])
@pytest.mark.parametrize("columns", [2, 3])
def test_it_is_written_and_read_back_with_a_quality_of_zero_or_none(tmp_path, as_bag, columns):
    flight = changed(
        flight_of("flow", 2.0), "flow", lambda t, rows: np.where(t > 1, rows * [1, 1, 0], rows)[:, :columns]
    )
    write_flight(flight, tmp_path / "f", as_bag=as_bag)
    values = load_flight(tmp_path / "f").streams["flow"].values
    np.testing.assert_array_equal(values[:, :columns], flight.streams["flow"].values)
    assert (values[:, columns:] == 1.0).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,wx\n1,2\n", "flow.csv, line 1: no column named wy"),
        ("t,wx,wy,quality\n1,2,3,good\n", "flow.csv, line 2: quality is 'good'"),
        ("t,wx,wy,quality,quality\n1,2,3,1,0\n", "two columns are named quality"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, words):
    (saved(FLIGHT, tmp_path / "f") / "flow.csv").write_text(text)
    with pytest.raises(RinsError, match=words):
        load_flight(tmp_path / "f")


def test_a_folder_that_kept_another_flow_table_still_opens(tmp_path):
    (saved(FLIGHT, tmp_path / "f") / "flow.csv").write_text("t,dx_pixels,dy_pixels\n1,2,3\n")
    flight = load_flight(tmp_path / "f")
    assert "flow" not in flight.streams and "flow.csv, line 1: no column named wx, wy" in flight.warnings[0]
