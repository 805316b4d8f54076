"""The board's bytes as rounds of ranges, and what to tell the user when there are none."""

from __future__ import annotations

import math
import re
import time
from collections import Counter, deque
from contextlib import suppress

import serial

from rins_ros.devices.radio_link import RadioLink, Round
from rins_ros.devices.serial_port import open_port
from rins_ros.devices.text_radio.patterns import PRESETS, Pattern

MAX_LINE_BYTES = 2048
_PAUSE_S, _PATIENCE_S = 0.3, 3.0


class Listener:
    """One per opening of the port. It never writes."""

    def __init__(self, pattern: Pattern, lone_id: str, baud: int, counters: Counter[str], now_s: float) -> None:
        self._pattern, self._lone_id, self._byte_s, self._counters = pattern, lone_id, 10.0 / baud, counters
        self._buffer, self._mid_line = b"", True  # the tail of a line could pass for another anchor's
        self._heard_s = self._round_s = now_s
        self._unread: deque[str] = deque(maxlen=8)  # since the last round
        self.state = "listening"

    def poll(self) -> bytes:
        return b""

    def feed(self, data: bytes, now_s: float) -> list[Round]:
        self._mid_line &= bool(data or self._buffer) or now_s - self._heard_s < _PAUSE_S
        self._heard_s = now_s if data else self._heard_s
        *lines, self._buffer = re.split(rb"[\r\n]", self._buffer + data)
        rounds, later_bytes = [], sum(len(line) + 1 for line in lines) + len(self._buffer)
        for line in lines:
            later_bytes -= len(line) + 1
            is_whole, self._mid_line = not self._mid_line and len(line) <= MAX_LINE_BYTES, False
            if is_whole and (text := line.decode("ascii", "replace").strip()):
                rounds += self._rounds(text, later_bytes * self._byte_s)
        if len(self._buffer) > MAX_LINE_BYTES:
            self._drop(self._buffer.decode("ascii", "replace"))
            self._buffer, self._mid_line = self._buffer[-1:], True
        if rounds:
            self.state, self._round_s = "streaming", now_s
            self._unread.clear()
        elif now_s - self._round_s > _PATIENCE_S:
            self.state = "no ranges"
        return rounds

    def _drop(self, text: str) -> None:
        self._counters["dropped"] += 1
        self._unread.append(text)

    def _rounds(self, text: str, age_s: float) -> list[Round]:
        found: list[tuple[str, str, float]] = []
        with suppress(ValueError):
            found = list(self._pattern.ranges(text)) if text.replace("\t", " ").isprintable() and text.isascii() else []
        if not found or len({(tag, name) for tag, name, _ in found}) < len(found):  # two lines, spliced
            self._drop(text)
            return []
        rounds: dict[str, Round] = {}
        for tag, anchor_id, range_m in found:
            if 0.0 < range_m < math.inf:  # boards print zero or less for an anchor that did not answer
                rounds.setdefault(tag, Round({}, age_s, tag)).ranges_m[anchor_id or self._lone_id] = range_m
        self._counters["rounds" if rounds else "empty"] += 1
        return list(rounds.values())

    def complaint(self) -> str:
        if self.state != "no ranges":
            return ""
        if not self._unread:
            return "the board gives no ranges; is it a tag, and are the anchors on and in reach?"
        if sum(not line.isascii() for line in self._unread) > len(self._unread) / 2:
            return "the board's bytes are not text; set radio.baud to its rate"
        others = (name for name, preset in PRESETS.items() if any(map(preset.expression.search, self._unread)))
        cure = next((f"radio:={name} would" for name in others), "are the anchors on, and is radio.pattern right?")
        return f"no line fits, such as {max(self._unread, key=len)[:120]!r}; {cure}"


class TextLink(RadioLink[Listener]):
    def __init__(self, port_name: str, baud: int, pattern: Pattern, lone_id: str = "0", record: str = "") -> None:
        super().__init__(record)
        self._port_name, self._baud, self._pattern, self._lone_id = port_name, baud, pattern, lone_id

    def _open(self) -> tuple[serial.Serial, Listener]:
        port = open_port(self._port_name, self._baud)
        return port, Listener(self._pattern, self._lone_id, self._baud, self.counters, time.monotonic())

    def _complaints(self, session: Listener) -> list[str]:
        return [session.complaint()]
