"""Bags as users record them. The third-party definitions hold only the fields that we read."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from recordings import FLIGHT, MCAP, SQLITE, standard, write
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from rins_ros import RinsError
from rins_ros.flights.bags.writer import blank_message
from rins_ros.flights.loading import load_flight
from rins_ros.flights.messages import set_pose, set_xyz
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.streams import STREAMS, fill

S = 1_000_000_000


def assert_is_the_flight(flight, least_share=1.0):
    for name, whole in FLIGHT.streams.items():
        stream = flight.streams[name]
        assert len(stream) >= least_share * len(whole)
        np.testing.assert_array_equal(stream.stamps_ns, whole.stamps_ns[: len(stream)])
        np.testing.assert_allclose(stream.values, whole.values[: len(stream)], rtol=1e-6)


@pytest.fixture
def store():
    return get_typestore(Stores.ROS2_JAZZY)


@pytest.mark.parametrize(
    ("plugin", "compression"), [(p, c) for p in (MCAP, SQLITE) for c in (None, "FILE", "MESSAGE")] + [(MCAP, "STORAGE")]
)
def test_every_storage_with_and_without_metadata(tmp_path, store, plugin, compression):
    bag = write(tmp_path / "b", store, standard(store), plugin, compression)
    assert_is_the_flight(load_flight(bag))
    (bag / "metadata.yaml").unlink()
    assert_is_the_flight(load_flight(bag))
    assert not load_flight(next(bag.iterdir())).warnings


def test_ros1(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    bag = write(tmp_path / "b.bag", store, standard(store))
    assert_is_the_flight(load_flight(bag))
    bag.write_bytes(bag.read_bytes()[:20_000])
    with pytest.raises(RinsError, match="rosbag reindex"):
        load_flight(bag)


@pytest.mark.parametrize("plugin", [MCAP, SQLITE])
def test_split(tmp_path, store, plugin):
    messages, whole = list(standard(store)), tmp_path / "whole"
    whole.mkdir()
    for part in range(12):
        bag = write(tmp_path / f"p{part}", store, messages[part * 90 : (part + 1) * 90], plugin)
        (file,) = bag.glob("p*")
        file.rename(whole / f"b_{part}{file.suffix}")
    assert_is_the_flight(load_flight(whole))


@pytest.mark.parametrize("plugin", [MCAP, SQLITE])
def test_cut_off_by_a_power_loss(tmp_path, store, plugin):
    bag = write(tmp_path / "b", store, standard(store), plugin)
    (bag / "metadata.yaml").unlink()
    (file,) = bag.iterdir()
    file.write_bytes(cut := file.read_bytes()[: file.stat().st_size * 2 // 3])
    flight = load_flight(bag)
    assert_is_the_flight(flight, least_share=0.4)
    assert "cut off" in flight.warnings[0] and list(bag.iterdir()) == [file] and file.read_bytes() == cut


def forget_definitions(bag):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DROP TABLE message_definitions")
    return bag


@pytest.mark.parametrize("distribution", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_standard_messages_without_definitions(tmp_path, distribution):
    store = get_typestore(distribution)
    assert_is_the_flight(load_flight(forget_definitions(write(tmp_path / "b", store, standard(store), SQLITE))))


HEADER = "std_msgs/Header header\n"
# The message, its element if it has one, and the values that say: anchor 7 is 2.5 m away.
DRIVERS = {
    "localizer_dwm1001/msg/Anchor": ("string id\nfloat64 distanceFromTag", None, {"id": "7", "distanceFromTag": 2.5}),
    "dwm1001_ros_interfaces/msg/UWBMeas": ("Item[] measurements", "string id\nfloat32 dist", {"id": "7", "dist": 2.5}),
    "ros_decawave/msg/AnchorArray": (HEADER + "Item[] anchors", HEADER + "float64 distance", {"distance": 2.5}),
    "nlink_parser/msg/LinktrackNodeframe3": ("Item[] nodes", "uint8 id\nfloat32 dis", {"id": 7, "dis": 2.5}),
    "nlink_parser/msg/LinktrackTagframe0": ("float64[8] dis_arr", None, {"dis_arr": np.eye(8)[7] * 2.5}),
    "uwb_ros/msg/RangeStamped": (
        HEADER + "float32 range\nuint8 from_id\nuint8 to_id",
        None,
        {"to_id": 7, "range": 2.5},
    ),
    "uwb_msgs/msg/TwoWayRangeStamped": (
        HEADER + "float64 range_corr\nint16 UWB_ID1\nint16 UWB_ID2",
        None,
        {"UWB_ID2": 7, "range_corr": 2.5},
    ),
    "mdek_uwb_driver/msg/Uwb": (HEADER + "Item[] ranges", "string id\nfloat64 distance", {"id": "7", "distance": 2.5}),
    "uwb_driver/msg/UwbRange": (
        HEADER + "float64 distance\nint8 requester_id\nint8 responder_id\nint8 antenna",
        None,
        {"responder_id": 7, "distance": 2.5},
    ),
    "gtec_msgs/msg/Ranging": ("uint16 anchorId\nuint16 tagId\nint32 range", None, {"anchorId": 7, "range": 2500}),
}


def driver_message(store, kind, definition, element, values):
    item = kind.rpartition("/")[0] + "/Item"
    store.register(get_types_from_msg(definition, kind) | (get_types_from_msg(element, item) if element else {}))
    message = blank_message(store, kind)
    target = blank_message(store, item) if element else message
    vars(target).update(values)
    if element:
        getattr(message, definition.split()[-1]).append(target)
    if element and hasattr(target, "header"):
        target.header.frame_id = "7"
    return message


def with_imu(store, *more):
    return [*standard(store, ["imu"]), *((topic, 2 * S, message) for topic, message in more)]


def ranges_in(bag, **options):
    ranges = load_flight(bag, ReadOptions(**options)).streams["ranges"]
    return list(zip(ranges.stamps_ns, ranges.anchor_ids, ranges.values[:, 0], strict=True))


@pytest.mark.parametrize("kind", DRIVERS)
def test_presets(tmp_path, store, kind):
    message = driver_message(store, kind, *DRIVERS[kind])
    assert ranges_in(write(tmp_path / "b", store, with_imu(store, ("/uwb", message)))) == [(2 * S, "7", 2.5)]


def test_a_topic_per_anchor_with_no_header_on_another_clock(tmp_path, store):
    floats = [
        (f"/dwm1001/tag/t/to/anchor/AN{i}/distance", store.types["std_msgs/msg/Float64"](i + 1.0)) for i in range(2)
    ]
    bag = write(tmp_path / "b", store, [(topic, at + 1000 * S, m) for topic, at, m in with_imu(store, *floats)])
    assert ranges_in(bag) == [(2 * S, "AN0", 1.0), (2 * S, "AN1", 2.0)]


def test_a_users_own_mapping_and_definition(tmp_path, store):
    definition = "uint16 peer\nfloat32 cm"
    message = driver_message(store, "lab/msg/Ping", definition, None, {"peer": 0x22E, "cm": 250.0})
    bag = forget_definitions(write(tmp_path / "b", store, with_imu(store, ("/ping", message)), SQLITE))
    with pytest.raises(RinsError, match=r"lab/msg/Ping.*--mapping"):
        load_flight(bag)
    mapping = tmp_path / "map.yaml"
    mapping.write_text("ours: {type: lab/Ping, id: peer, id_format: hex, range: cm, unit: cm}")
    with pytest.raises(RinsError, match="--msg-path"):
        ranges_in(bag, mapping=mapping)
    (tmp_path / "Ping.msg").write_text(definition)
    assert ranges_in(bag, mapping=mapping, msg_paths=[tmp_path]) == [(2 * S, "022E", 2.5)]
    for text, words in (
        ("range: dist", "does not fit /ping"),
        ("rang: cm", "line 1: unknown field rang"),
        ("range: cm, unit: ft", "unit is"),
    ):
        mapping.write_text(f"ours: {{type: lab/Ping, {text}}}")
        with pytest.raises(RinsError, match=words):
            ranges_in(bag, mapping=mapping, msg_paths=[tmp_path])


def test_two_tags_must_be_told_apart(tmp_path, store):
    kind = "gtec_msgs/msg/Ranging"
    tags = [
        ("/toa", driver_message(store, kind, DRIVERS[kind][0], None, {"tagId": tag, "range": 1000 * tag}))
        for tag in (1, 2)
    ]
    bag = write(tmp_path / "b", store, with_imu(store, *tags))
    with pytest.raises(RinsError, match=r"/toa:1, /toa:2\. Choose with --topic ranges=NAME"):
        load_flight(bag)
    assert ranges_in(bag, topics={"ranges": "/toa:2"}) == [(2 * S, "0", 2.0)]


def test_other_types_for_magnetometer_and_truth_and_the_choice_between_them(tmp_path, store):
    kinds = {
        "/mag": "geometry_msgs/msg/Vector3Stamped",
        "/odom": "nav_msgs/msg/Odometry",
        "/vicon": "geometry_msgs/msg/TransformStamped",
    }
    mag, odometry, transform = (blank_message(store, kind) for kind in kinds.values())
    set_xyz(mag.vector, [1.0, 2.0, 3.0])
    set_pose(odometry.pose.pose, [4.0, 0, 0, 0, 0, 0, 1.0])
    transform.transform.translation.x, transform.transform.rotation.w = 5.0, 1.0
    laser = fill(blank_message(store, STREAMS["height"].message_type), "height", 2 * S, [1.5])
    more = [*zip(kinds, (mag, odometry, transform), strict=True), ("/rins/odometry", odometry), ("/front", laser)]
    bag = write(tmp_path / "b", store, [*with_imu(store, *more), *standard(store, ["ranges"])])
    with pytest.raises(RinsError, match=r"truth: /odom, /vicon\. Choose with --topic truth=NAME"):
        load_flight(bag)
    for topic, x in (("/odom", 4.0), ("vicon", 5.0)):
        flight = load_flight(bag, ReadOptions({"truth": topic}))
        assert flight.streams["truth"].values[0, 0] == x and flight.streams["mag"].values.tolist() == [[1, 2, 3]]
        assert any("--topic height=/front" in warning for warning in flight.warnings)
    streams = load_flight(bag, ReadOptions({"truth": "none", "height": "/front"})).streams
    assert "truth" not in streams and streams["height"].values[0, 0] == 1.5


@pytest.mark.parametrize("name", ["x.mcap", "x.db3", "x.bag", "x.db3.zstd", "x.txt"])
@pytest.mark.parametrize("data", [b"", b"\x89MCAP0\r\n" + b"\x07" * 500])
def test_what_is_no_bag_is_refused_by_name(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(RinsError, match=name):
        load_flight(tmp_path / name)
