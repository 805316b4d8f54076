"""Writers of bags and logs, as other programs make them."""

import struct

from rosbags import rosbag1, rosbag2

from benchmarks.simulated import flight_of
from rins_ros.flights.bags.writer import blank_message
from rins_ros.flights.streams import STREAMS, fill

FLIGHT = flight_of(duration_s=4.0, magnetometer=True)
MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


def standard(store, names=("imu", "ranges", "mag", "truth")):
    for arrival_ns, _, name, stamp_ns, values, anchor_id, _ in FLIGHT.samples(truth=True):
        if name in names:
            yield (
                "/" + STREAMS[name].topic,
                arrival_ns,
                fill(blank_message(store, STREAMS[name].message_type), name, stamp_ns, values, anchor_id),
            )


def write(path, store, messages, plugin=MCAP, compression=None):
    ros1 = path.suffix == ".bag"
    writer = rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin)
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, arrival_ns, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                connections[topic], arrival_ns, (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
            )
    return path


def dataflash(formats, rows):
    numbers, data = {name: 200 + i for i, name in enumerate(formats)}, b""
    codes = {name: "<" + layout for name, (layout, _) in formats.items()}
    for name, (layout, labels) in formats.items():
        fields = numbers[name], 3 + struct.calcsize(codes[name]), name.encode(), layout.encode(), labels.encode()
        data += b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", *fields)
    return data + b"".join(bytes([0xA3, 0x95, numbers[name]]) + struct.pack(codes[name], *row) for name, *row in rows)


def ulog(formats, rows):
    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(message("F", f"{name}:{fields}".encode()) for name, (_, fields) in formats.items())
    data += b"".join(message("A", struct.pack("<BH", 0, i) + name.encode()) for i, name in enumerate(formats))
    parts = (struct.pack("<H" + formats[name][0], list(formats).index(name), *row) for name, *row in rows)
    return data + b"".join(message("D", part) for part in parts)
