"""Message bytes to objects, with definitions from the bag, from ROS, or from .msg files."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from rins_ros.errors import FileError
from rins_ros.flights.bags.topics import Topic

_IDL_SEPARATOR = "=" * 80 + "\nIDL: "


@cache
def standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


def _parse(topic: Topic) -> dict[str, Any]:
    if _IDL_SEPARATOR not in topic.definition:
        return get_types_from_msg(topic.definition, topic.type)
    types: dict[str, Any] = {}
    for part in topic.definition.split(_IDL_SEPARATOR)[1:]:
        types |= get_types_from_idl(part.split("\n", 1)[1])
    return types


def _complete(types: dict[str, Any], name: str, folders: Sequence[Path]) -> None:
    """Add the type `name` and all that it is made of."""
    if name not in types:
        package, _, short = name.split("/")
        installed = [
            Path(prefix, "share", package) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if prefix
        ]
        if name in standard_types().fielddefs:
            types[name] = standard_types().fielddefs[name]
        elif found := [file for folder in (*folders, *installed) for file in sorted(folder.rglob(f"{short}.msg"))]:
            best = next((file for file in found if package in file.parts), found[0])
            types |= get_types_from_msg(best.read_text(encoding="utf-8-sig", errors="replace"), name)
        else:
            raise FileError(
                f"the bag does not define {name}; source its package, or give --msg-path the folder with {short}.msg"
            )
    for _, (kind, detail) in types[name][1]:
        inner_kind, inner = detail[0] if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (kind, detail)
        if inner_kind == Nodetype.NAME:
            _complete(types, inner, folders)


def decoder_for(topic: Topic, folders: Sequence[Path]) -> Callable[[bytes], Any]:
    """Each topic gets its own type store: Range, for one, differs between distributions."""
    store = get_typestore(Stores.EMPTY)
    try:
        types = _parse(topic) if topic.definition else {}
        if not types and topic.type == "sensor_msgs/msg/Range":
            return _any_range()
        _complete(types, topic.type, folders)
        store.register(types)
    except (TypesysError, RecursionError) as error:
        raise FileError(f"the definition of {topic.type} on {topic.name} cannot be read: {error}") from None
    return partial(store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr, typename=topic.type)


def _any_range() -> Callable[[bytes], Any]:
    """Later distributions add a variance. Padding gives Humble's message one too."""

    def decode(data: bytes) -> Any:
        try:
            return standard_types().deserialize_cdr(data, "sensor_msgs/msg/Range")
        except SerdeError:
            return standard_types().deserialize_cdr(data + bytes(4), "sensor_msgs/msg/Range")

    return decode
