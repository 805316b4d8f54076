"""pymavlink's messages, and those of PX4's that its dialects leave out."""

from __future__ import annotations

import struct
from collections.abc import Collection
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from rins_ros.devices.mavlink.light import light_kind

_V1, _V2 = mavlink.PROTOCOL_MARKER_V1, mavlink.PROTOCOL_MARKER_V2
_OLD_HEAD, _HEAD, _SIGNATURE = 6, 10, mavlink.MAVLINK_SIGNATURE_BLOCK_LEN


class Missing(NamedTuple):
    """A message that the dialect lacks. Its fields are in their order on the wire."""

    name: str
    number: int
    crc_extra: int
    layout: struct.Struct

    def read(self, frame: bytes) -> tuple[Any, ...] | None:
        """None for another message, or a damaged one."""
        end = 10 + frame[1]
        if int.from_bytes(frame[7:10], "little") != self.number or frame[end : end + 2] != self._checksum(frame[:end]):
            return None
        return self.layout.unpack_from(frame[10:end].ljust(self.layout.size, b"\0"))

    def frame(self, system: int, *fields: Any) -> bytes:
        payload = self.layout.pack(*fields).rstrip(b"\0") or b"\0"
        frame = bytes([0xFD, len(payload), 0, 0, 0, system, 1]) + self.number.to_bytes(3, "little") + payload
        return frame + self._checksum(frame)

    def _checksum(self, frame: bytes) -> bytes:
        return struct.pack("<H", mavlink.x25crc(frame[1:] + bytes([self.crc_extra])).crc)


ESC_STATUS = Missing("ESC_STATUS", 291, 10, struct.Struct("<Q4i4f4fB"))  # µs, rpm, volts, amperes, the first's index
EVENT = Missing("EVENT", 410, 160, struct.Struct("<IIHBBB40s"))  # id, ms, sequence, to whom, log levels, arguments
_MISSING = {missing.number: missing for missing in (ESC_STATUS, EVENT)}
AUTOPILOTS = {mavlink.MAV_AUTOPILOT_PX4: "px4", mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: "ardupilot"}

__all__ = ["AUTOPILOTS", "ESC_STATUS", "EVENT", "Codec", "id_of", "mavlink"]


def id_of(name: str) -> int:
    return next((m.number for m in _MISSING.values() if m.name == name), 0) or getattr(
        mavlink, f"MAVLINK_MSG_ID_{name}"
    )


class _Choosy(mavlink.MAVLink):  # type: ignore[misc]
    """PX4 streams hundreds of messages a second that we have no use for, and decoding is most of the cost."""

    wanted: Collection[int] = ()
    _skipped = mavlink.MAVLink_bad_data(b"", "not wanted")

    def decode(self, frame: bytearray) -> Any:
        number = int.from_bytes(frame[7:10], "little") if frame[0] == mavlink.PROTOCOL_MARKER_V2 else frame[5]
        if self.wanted and number not in self.wanted:
            return self._skipped
        if number not in _MISSING:
            return super().decode(frame)
        message = mavlink.MAVLink_message(number, _MISSING[number].name)
        message._header = mavlink.MAVLink_header(number, srcSystem=frame[5], srcComponent=frame[6])
        message.fields = _MISSING[number].read(bytes(frame))
        return message if message.fields else self._skipped


class Codec:
    """Messages to bytes and back. What `mav` sends gathers until `take`. If any are `wanted`, only they are read."""

    def __init__(self, system: int, component: int, wanted: Collection[str] = ()) -> None:
        self.mav = _Choosy(self, system, component)
        self.mav.robust_parsing, self.mav.wanted = True, frozenset(map(id_of, wanted))
        self._out = self._rest = b""
        kinds = (mavlink.mavlink_map[number] for number in self.mav.wanted if number not in _MISSING)
        self._light = {kind.id: light_kind(kind) for kind in kinds if "char" not in kind.fieldtypes}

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
        """As pymavlink does, a damaged frame is passed over at the length that it claims."""
        data, at, messages, wanted = self._rest + data, 0, [], self.mav.wanted
        while len(data) - at > 2:
            if data[at] == _V2:
                end = at + _HEAD + data[at + 1] + 2 + _SIGNATURE * (data[at + 2] & mavlink.MAVLINK_IFLAG_SIGNED)
            elif data[at] == _V1:
                end = at + _OLD_HEAD + data[at + 1] + 2
            else:
                at += 1
                continue
            if end > len(data):
                break
            frame, at = data[at:end], end
            number = frame[7] | frame[8] << 8 | frame[9] << 16 if frame[0] == _V2 else frame[5]
            if (not wanted or number in wanted) and (message := self._decoded(number, frame)) is not None:
                messages.append(message)
        self._rest = data[at:]
        return messages

    def _decoded(self, number: int, frame: bytes) -> Any:
        if frame[0] == _V2 and not frame[2] and (light := self._light.get(number)):
            return light.of(frame)
        if frame[0] == _V2 and frame[2] & ~mavlink.MAVLINK_IFLAG_SIGNED:
            return None
        try:
            message = self.mav.decode(bytearray(frame))
        except mavlink.MAVError:
            return None
        return None if message.get_type() == "BAD_DATA" else message
