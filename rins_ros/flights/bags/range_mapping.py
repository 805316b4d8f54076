"""One field mapping for every driver's range message."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from rins_ros.errors import FileError
from rins_ros.flights.bags.topics import Topic
from rins_ros.flights.messages import first_stamp_ns, within_limits
from rins_ros.flights.streams import RANGE_TYPE
from rins_ros.settings.catalogue import PER_METRE
from rins_ros.textfiles import Key, read_yaml

_ID_FORMATS = {"decimal": "d", "hex": "04X"}


class Ranging(NamedTuple):
    tag: str
    anchor_id: str
    range_m: float
    stamp_ns: int | None


def _field(holder: Any, path: str) -> Any:
    """A port to ROS 2 must spell anchorId as anchor_id."""
    for name in path.split("."):
        is_there = hasattr(holder, name)
        holder = getattr(holder, name if is_there else re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
    return holder


@dataclass(frozen=True)
class RangeMapping:
    name: str
    type: str
    topic: str = ""
    array: str = ""
    id: str = ""
    range: str = ""
    tag: str = ""  # fields, joined by commas
    unit: str = "m"
    id_format: str = "decimal"

    def fits(self, topic: Topic) -> bool:
        wanted, actual = (name.replace("/msg/", "/") for name in (self.type, topic.type))
        return fnmatchcase(actual, wanted) and re.search(self.topic, topic.name) is not None

    def ranges(self, topic: Topic, message: Any) -> Iterator[Ranging]:
        match = re.search(self.topic, topic.name) if self.topic else None
        named = match.groupdict() if match else {}
        try:
            tag = (
                ".".join(str(_field(message, name)) for name in self.tag.split(","))
                if self.tag
                else named.get("tag", "")
            )
            for index, item in enumerate(_field(message, self.array) if self.array else [message]):
                value = float(_field(item, self.range) if self.range else item) / PER_METRE[self.unit]
                anchor = _field(item, self.id) if self.id else named.get("id", index if self.array else topic.name)
                if self.range or value != 0.0:  # in a bare array, zero marks an empty slot
                    text = (
                        anchor.strip() if isinstance(anchor, str) else format(int(anchor), _ID_FORMATS[self.id_format])
                    )
                    is_beyond = topic.type == RANGE_TYPE and math.isinf(within_limits(message))
                    yield Ranging(tag, text, math.inf if is_beyond else value, first_stamp_ns(item, message))
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise FileError(
                f"the range mapping {self.name} does not fit {topic.name} ({topic.type}): {error}"
            ) from None


def _mapping(name: Key, entry: Any, path: Path) -> RangeMapping:
    where = f"{path}, line {name.line}: {name}"
    if not isinstance(entry, dict):
        raise FileError(f"{where} must hold fields such as type, id and range")
    known, values = [field.name for field in fields(RangeMapping)][1:], {}
    for key, value in entry.items():
        if key.lower() not in known:
            raise FileError(f"{path}, line {key.line}: unknown field {key}; the fields are {', '.join(known)}")
        if key.lower() == "tag" and isinstance(value, list):
            value = ",".join(map(str, value))
        if not isinstance(value, str):
            raise FileError(f"{path}, line {key.line}: {key} must be text")
        values[key.lower()] = value.strip().lower() if key.lower() in ("unit", "id_format") else value.strip()
    if "type" not in values or not values.keys() & {"range", "array"}:
        raise FileError(f"{where} needs a type, and a range or an array")
    mapping = RangeMapping(str(name), **values)
    if mapping.unit not in PER_METRE or mapping.id_format not in _ID_FORMATS:
        raise FileError(f"{where}: unit is m, cm or mm, and id_format is decimal or hex")
    try:
        re.compile(mapping.topic)
    except re.error as error:
        raise FileError(f"{where}: topic is not a regular expression: {error}") from None
    return mapping


def load_mappings(own: Path | None = None) -> list[RangeMapping]:
    """The user's mappings, then the presets. The first that fits a topic is used."""
    paths = [*([own] if own else []), Path(__file__).with_name("range_presets.yaml")]
    return [_mapping(name, entry, path) for path in paths for name, entry in read_yaml(path).items()]
