"""Writes a flight as a rosbag2 with standard messages, in MCAP."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from rins_ros.flights.bags.decoding import standard_types
from rins_ros.flights.flight import Flight
from rins_ros.flights.streams import STREAMS, fill, topic_of


def blank_message(store: Typestore, type_name: str) -> Any:
    """rosbags' messages have no defaults. Fixed arrays are taken to be of float64."""
    values: dict[str, Any] = {}
    for name, (kind, detail) in store.fielddefs[type_name][1]:
        description: Any = detail
        if kind == Nodetype.NAME:
            values[name] = blank_message(store, description)
        elif kind == Nodetype.BASE:
            values[name] = "" if description[0] == "string" else 0
        else:
            values[name] = (
                np.zeros(description[1]) if kind == Nodetype.ARRAY or description[0][1] == ("float64", 0) else []
            )
    return store.types[type_name](**values)


def write_bag(flight: Flight, folder: Path) -> None:
    """`folder` must not exist."""
    store = standard_types()
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        channels: dict[str, tuple[Any, Any]] = {}
        for arrival_ns, _, name, stamp_ns, values, anchor_id, tag_id in flight.samples(truth=True):
            topic, kind = topic_of(name, tag_id), STREAMS[name].message_type
            if topic not in channels:
                channels[topic] = writer.add_connection(f"/{topic}", kind, typestore=store), blank_message(store, kind)
            connection, message = channels[topic]
            data = store.serialize_cdr(fill(message, name, stamp_ns, values, anchor_id), connection.msgtype)
            writer.write(connection, arrival_ns, data)
