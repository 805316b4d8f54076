"""Messages of numbers as tuples, by pymavlink's definitions. Its own objects cost five times as much to make."""

from __future__ import annotations

from functools import cache
from operator import itemgetter
from typing import Any, ClassVar

from pymavlink.dialects.v20.ardupilotmega import x25crc


class _Light(tuple[Any, ...]):
    """The fields, then the frame. It answers as pymavlink's message does."""

    __slots__ = ()
    _name: ClassVar[str]
    _layout: ClassVar[Any]
    _crc_extra: ClassVar[bytes]

    @classmethod
    def of(cls, frame: bytes) -> _Light | None:
        """From an unsigned MAVLink 2 frame; None if that is damaged."""
        if x25crc(frame[1:-2] + cls._crc_extra).crc != frame[-2] | frame[-1] << 8:
            return None
        return cls((*cls._layout.unpack_from(frame[10:-2].ljust(cls._layout.size, b"\0")), frame))

    def get_type(self) -> str:
        return self._name

    def get_srcSystem(self) -> int:  # noqa: N802
        return self[-1][5]

    def get_srcComponent(self) -> int:  # noqa: N802
        return self[-1][6]

    def get_msgbuf(self) -> bytes:
        return self[-1]


@cache
def light_kind(kind: Any) -> Any:
    members = {"__slots__": (), "_name": kind.msgname, "_layout": kind.unpacker, "_crc_extra": bytes([kind.crc_extra])}
    start = 0
    for name, length in zip(kind.ordered_fieldnames, kind.lengths, strict=True):
        members[name] = property(itemgetter(start if length == 1 else slice(start, start + length)))
        start += length
    return type(kind.msgname, (_Light,), members)
