"""The tag's bytes as rounds of ranges and as facts about its shell."""

from __future__ import annotations

import re
from collections import Counter

from rins_ros.devices.dwm1001.lines import parse_ranges
from rins_ros.devices.radio_link import Round

MAX_LINE_BYTES = 512
BYTE_S = 10 / 115200
_PROMPT = re.compile(rb"(?:dwm|leaps)> ?")
_BINARY_REFUSAL = b"\x40\x01\x01"
_SHELL_TALK = re.compile(
    r"\[\d+\.\d+ [A-Z]{3}\]|DWM1001 |Copyright|License|Compiled|Help|err code"
    r"|(si|aurg(: .*)?|aurs:? .*|unknown command|le[csp]|reset)$"
)
_RATES = re.compile(
    r"upd_rate_norm=(\d{1,5}) upd_rate_stat=(\d{1,5})|upd rate: *(\d{1,5}), *(\d{1,5}) ?\(stat\)"
    r"|aurg: *nom=(\d{1,5}) +stat=(\d{1,5})"
)


class Reader:
    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()
        self.prompts = 0
        self.periods_s: tuple[float, float] | None = None  # moving, and at rest
        self.detects_rest = True
        self._buffer = b""
        self._mid_line = True  # the port may have been opened in the middle of a line

    def note_silence(self) -> None:
        """After a pause, the next byte begins a line."""
        self.counters["dropped"] += bool(self._buffer.strip()) and _BINARY_REFUSAL not in self._buffer
        self._buffer, self._mid_line = b"", False

    def feed(self, data: bytes) -> list[Round]:
        *lines, self._buffer = (self._buffer + data).split(b"\n")
        rounds, later_bytes = [], sum(len(line) + 1 for line in lines) + len(self._buffer)
        for line in lines:
            later_bytes -= len(line) + 1
            if ranges := self._line(line):
                rounds.append(Round(ranges, later_bytes * BYTE_S))
        self._buffer = self._after_prompt(self._buffer)
        if len(self._buffer) > MAX_LINE_BYTES:
            self._buffer, self._mid_line = self._buffer[-8:], True  # a prompt may have begun
        return rounds

    def _after_prompt(self, text: bytes) -> bytes:
        *before, rest = _PROMPT.split(text)
        if before:
            self.prompts += len(before)
            self.counters["dropped"] += any(b"=" in part or b"DIST" in part for part in before)
            self._mid_line = False
        return rest

    def _line(self, raw: bytes) -> dict[str, float] | None:
        line = self._after_prompt(raw).decode("ascii", errors="replace").strip("\r ")
        # The tail of a `les` line can pass for a whole one; that of a `lec` line cannot.
        whole, self._mid_line = not self._mid_line or line.startswith("DIST"), False
        if whole and (ranges := parse_ranges(line)) is not None:
            self.counters["rounds"] += 1
            return ranges
        if match := _RATES.search(line):
            moving, resting = (int(group) / 10.0 for group in match.groups() if group)
            self.periods_s = moving, resting
        if match := re.search(r"stat_det=([01])", line):
            self.detects_rest = match[1] == "1"
        if line.startswith("POS,"):
            self.counters["positions_only"] += 1
        elif line and not _SHELL_TALK.match(line):
            self.counters["dropped"] += 1
        return None
