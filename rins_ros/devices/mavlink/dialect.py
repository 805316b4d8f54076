"""pymavlink's messages, and the one of PX4's that its dialects leave out."""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

ESC_STATUS = 291
_ESC_LAYOUT, _ESC_CRC_EXTRA = struct.Struct("<Q4i4f4fB"), 10

AUTOPILOTS = {mavlink.MAV_AUTOPILOT_PX4: "px4", mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: "ardupilot"}

__all__ = ["AUTOPILOTS", "ESC_STATUS", "Codec", "esc_status_bytes", "id_of", "mavlink", "read_esc_status"]


def id_of(name: str) -> int:
    return ESC_STATUS if name == "ESC_STATUS" else getattr(mavlink, f"MAVLINK_MSG_ID_{name}")


class _Choosy(mavlink.MAVLink):  # type: ignore[misc]
    """PX4 streams hundreds of messages a second that we have no use for, and decoding is most of the cost."""

    wanted: Collection[int] = ()
    _skipped = mavlink.MAVLink_bad_data(b"", "not wanted")

    def decode(self, frame: bytearray) -> Any:
        number = int.from_bytes(frame[7:10], "little") if frame[0] == mavlink.PROTOCOL_MARKER_V2 else frame[5]
        return super().decode(frame) if not self.wanted or number in self.wanted else self._skipped


class Codec:
    """Messages to bytes and back. What `mav` sends gathers until `take`. If any are `wanted`, only they are read."""

    def __init__(self, system: int, component: int, wanted: Collection[str] = ()) -> None:
        self.mav = _Choosy(self, system, component)
        self.mav.robust_parsing, self.mav.wanted = True, frozenset(map(id_of, wanted))
        self._out = b""

    def write(self, data: bytes) -> None:
        self._out += data

    def take(self) -> bytes:
        data, self._out = self._out, b""
        return data

    def command(self, ids: tuple[int, int], command: int, *values: float) -> None:
        self.mav.command_long_send(*ids, command, 0, *values, *[0.0] * (7 - len(values)))

    def ask_rate(self, ids: tuple[int, int], name: str, rate_hz: float) -> None:
        self.command(ids, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, id_of(name), 1e6 / rate_hz)

    def ask_once(self, ids: tuple[int, int], name: str) -> None:
        self.command(ids, mavlink.MAV_CMD_REQUEST_MESSAGE, id_of(name))

    def parse(self, data: bytes) -> list[Any]:
        return [message for message in self.mav.parse_buffer(data) or () if message.get_type() != "BAD_DATA"]


def _checksum(frame: bytes) -> bytes:
    return struct.pack("<H", mavlink.x25crc(frame[1:] + bytes([_ESC_CRC_EXTRA])).crc)


def read_esc_status(message: Any) -> tuple[int, Sequence[int], int, int] | None:
    """Its time in µs, four speeds, the index of the first, and the sender's system; None for another message."""
    if message.get_type() == "ESC_STATUS":
        return message.time_usec, message.rpm, message.index, message.get_srcSystem()
    frame = bytes(message.data) if message.get_type() == f"UNKNOWN_{ESC_STATUS}" else b""
    if len(frame) < 12 or frame[10 + frame[1] : 12 + frame[1]] != _checksum(frame[: 10 + frame[1]]):
        return None
    fields = _ESC_LAYOUT.unpack_from(frame[10 : 10 + frame[1]].ljust(_ESC_LAYOUT.size, b"\0"))
    return fields[0], fields[1:5], fields[-1], frame[5]


def esc_status_bytes(system: int, time_us: int, rpm: Sequence[int]) -> bytes:
    payload = _ESC_LAYOUT.pack(time_us, *rpm, *[0.0] * 8, 0).rstrip(b"\0") or b"\0"
    frame = bytes([0xFD, len(payload), 0, 0, 0, system, 1]) + ESC_STATUS.to_bytes(3, "little") + payload
    return frame + _checksum(frame)
