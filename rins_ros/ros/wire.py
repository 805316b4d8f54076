"""Numbers out of serialised messages and into them, which costs a fifth of making the messages' objects.

The places of the numbers follow from the message's own definition, so they hold on any distribution.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message, serialize_message

_PLAIN_CDR, _HEAD = b"\x00\x01", 4  # little-endian; alignment counts from behind the head
_CODES = {
    "double": "d",
    "float": "f",
    "boolean": "?",
    "octet": "B",
    "letter": "s",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
}
_CODES |= {"uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_MOST_LAYOUTS = 64  # so that a driver that changes its strings' lengths cannot fill the memory
STAMP = "header.stamp"  # two numbers


def message_class(name: str) -> Any:
    """From a name such as sensor_msgs/msg/Imu, or sensor_msgs/Imu."""
    package, *_, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


class _Run(NamedTuple):
    """Numbers of one type in a row. With no path it is the length of a string or a sequence."""

    path: str
    at: int
    code: str
    length: int


class _Walk:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, _HEAD

    def _run(self, path: str, code: str, count: int) -> _Run:
        size = struct.calcsize(code)
        at = self._at + (-(self._at - _HEAD) % size if count else 0)
        self._at = at + size * count
        if self._at > len(self._data):
            raise ValueError("the message is cut short")
        return _Run(path, at, code, count)

    def runs(self, kind: str, path: str, count: int = 1) -> Iterator[_Run]:
        if match := re.fullmatch(r"(.+)\[(\d+)\]", kind):
            yield from self.runs(match[1], path, int(match[2]))
        elif kind in _CODES:
            yield self._run(path, _CODES[kind], count)
        elif kind == "string" or kind.startswith("sequence<"):
            for _ in range(count):
                yield (run := self._run("", "I", 1))
                length = int.from_bytes(self._data[run.at : self._at], "little")
                yield from self.runs("letter" if kind == "string" else kind[len("sequence<") : -1], path, length)
        else:
            for _ in range(count):
                yield from self.fields(message_class(kind), path)

    def fields(self, kind: Any, path: str = "") -> Iterator[_Run]:
        for name, own in kind.get_fields_and_field_types().items():
            yield from self.runs(own, f"{path}{name}.")


def _is_among(run: _Run, fields: Sequence[str]) -> bool:
    return run.path.startswith(tuple(f"{field}." for field in fields))


def _struct_of(runs: Sequence[_Run]) -> struct.Struct:
    layout, at = "<", 0
    for run in runs:
        layout += f"{run.at - at}x{run.length}{run.code}"
        at = run.at + run.length * struct.calcsize(run.code)
    return struct.Struct(layout)


class Reader:
    """Gives the numbers under these dotted `fields`, in the message's order. A string is bytes, with its zero."""

    def __init__(self, kind: Any, fields: Sequence[str]) -> None:
        self._kind, self._fields = kind, fields
        self._layouts: dict[int, tuple[struct.Struct, tuple[int, ...], struct.Struct]] = {}  # by the message's size

    def __call__(self, data: bytes) -> tuple[Any, ...]:
        """Raises ValueError for a message that is damaged."""
        if data[:2] != _PLAIN_CDR:
            try:
                data = serialize_message(deserialize_message(data, self._kind))
            except RuntimeError as error:
                raise ValueError(str(error)) from None
        layout = self._layouts.get(len(data))
        if layout is None or layout[0].unpack_from(data) != layout[1]:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            runs = list(_Walk(data).fields(self._kind))
            lengths = _struct_of([run for run in runs if not run.path])
            wanted = _struct_of([run for run in runs if _is_among(run, self._fields)])
            layout = self._layouts[len(data)] = lengths, lengths.unpack_from(data), wanted
        return layout[2].unpack_from(data)


class Writer:
    """Gives `message` serialised, with other numbers under its stamp and under these `fields`, in its order."""

    def __init__(self, message: Any, fields: Sequence[str], stamp: str = STAMP) -> None:
        self._data = bytearray(serialize_message(message))
        assert self._data.startswith(_PLAIN_CDR), "ROS 2 runs on little-endian machines alone"
        runs = list(_Walk(bytes(self._data)).fields(type(message)))
        self._stamp_at = next(run.at for run in runs if _is_among(run, [stamp]))
        spans: list[tuple[int, str, int]] = []  # without gaps: where, how, and how many
        for _, at, code, count in (run for run in runs if _is_among(run, fields)):
            if spans and spans[-1][0] + struct.calcsize(spans[-1][1]) == at:
                at, before, earlier = spans.pop()
                spans.append((at, f"{before}{count}{code}", earlier + count))
            else:
                spans.append((at, f"<{count}{code}", count))
        self._spans, start = [], 0
        for at, layout, count in spans:
            self._spans.append((struct.Struct(layout), at, slice(start, start := start + count)))

    def __call__(self, stamp_ns: int, values: Sequence[float] | bytes) -> bytes:
        """Bytes hold doubles, for fields that are all doubles."""
        data, (seconds, nanoseconds) = self._data, divmod(stamp_ns, 1_000_000_000)
        struct.pack_into("<II", data, self._stamp_at, seconds & 0xFFFFFFFF, nanoseconds)
        for layout, at, own in self._spans:
            if isinstance(values, bytes):
                data[at : at + layout.size] = values[8 * own.start : 8 * own.stop]
            else:
                layout.pack_into(data, at, *values[own])
        return bytes(data)
