"""An emulated tag, with the quirks that the module's documents and users describe."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Mapping, Sequence

Ranges = Callable[[float], Mapping[str, float]]  # from seconds, to metres by anchor id

_BANNER = b"\r\n DWM1001 TWR Real Time Location System\r\n\r\n Help      :  ? or help\r\n\r\n"
_PROMPT = b"dwm> "
_STREAMS = ("lec", "les", "lep")


class Module:
    """Bytes and time in, bytes out. With `faults`, that share of lines is cut, spliced or missing.

    `noise` is the share of bytes, either way, that is lost or garbled.
    """

    def __init__(
        self, anchors: Mapping[str, Sequence[float]], ranges: Ranges, faults: float = 0.0, seed: int = 0
    ) -> None:
        self._anchors, self._ranges, self._faults, self._random = anchors, ranges, faults, random.Random(seed)
        self.periods = [1, 1]  # in tenths of a second, moving and at rest; kept in flash
        self.resting = self.asleep = self.newer_firmware = False
        self.noise = 0.0
        self.flash_writes = self.streams_stopped = 0
        self.power_on()

    def power_on(self) -> None:
        self.in_shell, self.last_command = False, ""
        self.streams: set[str] = set()
        self._typed, self._enter_s, self._due_s = "", -math.inf, -math.inf

    def start_in(self, mode: str) -> None:
        """As a previous user left it: binary, prompt, or one of the streams."""
        self.in_shell = mode != "binary"
        if mode in _STREAMS:
            self.streams, self.last_command = {mode}, mode

    def receive(self, data: bytes, now_s: float) -> bytes:
        reply, refused = b"", False
        for byte in self._through_the_wire(data):
            if self.asleep:
                self.asleep = False
            elif self.in_shell:
                reply += self._key(chr(byte))
            elif byte == 0x0D and now_s - self._enter_s < 1.0:
                self.in_shell, self._enter_s, reply = True, -math.inf, reply + _BANNER + _PROMPT
            elif byte == 0x0D:
                self._enter_s = now_s
            else:
                self._enter_s, refused = -math.inf, True
        return b"\x40\x01\x01" * refused + self._through_the_wire(reply)

    def _through_the_wire(self, data: bytes) -> bytes:
        chance, rng = self.noise, self._random
        if not chance:
            return data
        return b"".join(
            rng.choice([b"", rng.randbytes(1)]) if rng.random() < chance else bytes([byte]) for byte in data
        )

    def _key(self, key: str) -> bytes:
        if key != "\r":
            self._typed = (self._typed + key)[:80] if key.isprintable() else self._typed
            return key.encode() * key.isprintable()
        command, self._typed = self._typed.strip() or self.last_command, ""
        self.last_command = command
        text = self._execute(*command.split()) if command else ""
        return b"\r\n" + text.encode() + _PROMPT * self.in_shell

    def _execute(self, name: str, *arguments: str) -> str:
        moving, resting = self.periods
        if name in _STREAMS:
            self.streams_stopped += name in self.streams
            self.streams ^= {name}
        elif name == "reset":
            self.power_on()
        elif name == "quit":
            self.in_shell = False
        elif name == "si":
            return (
                "[000042.580 INF] mode: tn (act,twr,np,le)\r\n"
                "[000042.590 INF] cfg: sync=0 fwup=0 ble=1 leds=1 le=1 lp=0 stat_det=1 (sens=1) mode=0 "
                f"upd_rate_norm={moving} upd_rate_stat={resting} label=DW0001\r\n"
            )
        elif name == "aurg" and self.newer_firmware:
            return f"aurg: nom={moving} stat={resting}\r\n"
        elif name == "aurg":
            return f"err code: 0, upd rate: {moving}, {resting}(stat)\r\n"
        elif name == "aurs" and len(arguments) == 2 and all(a.isdecimal() and int(a) > 0 for a in arguments):
            self.periods, self.flash_writes, self._due_s = (
                [int(a) for a in arguments],
                self.flash_writes + 1,
                -math.inf,
            )
            return "err code: 0\r\n"
        else:
            return "unknown command\r\n"
        return ""

    def stream(self, now_s: float) -> bytes:
        """The lines that are due."""
        if now_s < self._due_s:
            return b""
        self._due_s = (math.floor(now_s * 10.0 + 1e-6) + self.periods[self.resting]) / 10.0
        heard = sorted(
            ((name, value) for name, value in self._ranges(now_s).items() if value > 0.0), key=lambda pair: pair[1]
        )[:4]
        self._random.shuffle(heard)
        if not (self.in_shell and heard):
            return b""
        return self._through_the_wire(b"".join(self._spoil(self._line(name, heard)) for name in sorted(self.streams)))

    def _line(self, style: str, heard: list[tuple[str, float]]) -> bytes:
        places = {name: ",".join(f"{x:.2f}" for x in self._anchors[name]) for name, _ in heard}
        fix = "0.00,0.00,0.00,50" if len(heard) > 2 else ""  # the location engine is not emulated
        if style == "lec":
            groups = "".join(f",AN{slot},{name},{places[name]},{value:.2f}" for slot, (name, value) in enumerate(heard))
            line = f"DIST,{len(heard)}{groups}" + (fix and f",POS,{fix}")
        elif style == "les":
            line = "".join(f"{name}[{places[name]}]={value:.2f} " for name, value in heard) + (
                fix and f"le_us=2900 est[{fix}]"
            )
        else:
            line = fix and f"POS,{fix}"
        return f"{line}\r\n".encode() if line else b""

    def _spoil(self, line: bytes) -> bytes:
        if self._random.random() >= self._faults:
            return line
        cut = self._random.randrange(max(len(line) - 2, 1))
        return self._random.choice([b"", line[:cut] + line, line[:cut] + b"\xff\x00\r\n"])
