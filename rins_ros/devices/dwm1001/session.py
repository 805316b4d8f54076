"""Gets a tag streaming, from any state. Bytes and time in, rounds and bytes out.

`lec` toggles, and an empty Enter repeats the last command. So this listens first, asks only
harmless questions, and sends `lec` only right after a `reset`, when the stream is known to be off.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

from rins_ros.devices.dwm1001.reader import Reader
from rins_ros.devices.radio_link import Round

LISTEN_S = 1.2
_REPLY_S = 1.1  # over a second, so that a question's CR is not taken for the first of two
_KEY_S, _ECHO_S, _LINE_S, _STALL_S, _PATIENCE_S = 0.02, 0.15, 0.3, 3.0, 45.0
_SPOIL = b"zz\r"  # makes an unknown command of whatever has been typed
_LONGEST_LISTEN_S = 12.0

Script = Generator[bytes, None, bool]


class Session:
    """One per opening of the port. Call `feed` with what was read, even if nothing, and write `poll`."""

    def __init__(self, now_s: float, set_update_rate: bool = False) -> None:
        self.reader = Reader()
        self.state = "listening"
        self._now_s = self._byte_s = now_s
        self._echo = b""
        self._round_s = -float("inf")
        self._set_update_rate = set_update_rate
        self._script = self._run()

    @property
    def period_s(self) -> float:
        """The longest time between rounds that the tag is set to; 10 Hz until it has said."""
        moving, resting = self.reader.periods_s or (0.1, 0.1)
        return max(moving, resting) if self.reader.detects_rest else moving

    def feed(self, data: bytes, now_s: float) -> list[Round]:
        self._now_s = now_s
        if data:
            self._byte_s, self._echo = now_s, (self._echo + data)[-1024:]
        elif now_s - self._byte_s > _LINE_S:
            self.reader.note_silence()
        rounds = self.reader.feed(data)
        if rounds:
            self._round_s = now_s
        return rounds

    def poll(self) -> bytes:
        return next(self._script)

    def _wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> Script:
        end_s = self._now_s + seconds
        while self._now_s < end_s and not until():
            yield b""
        return until()

    def _send(self, data: bytes) -> Script:
        """Returns whether a prompt came back."""
        prompts = self.reader.prompts
        for byte in data:
            yield bytes([byte])
            yield from self._wait(_KEY_S)
        return (yield from self._wait(_REPLY_S, lambda: self.reader.prompts > prompts))

    def _type(self, text: bytes) -> Script:
        """A key at a time, as a burst loses some. Returns whether each was echoed."""
        for byte in text:
            self._echo = b""
            yield bytes([byte])
            yield from self._wait(_KEY_S)
            if not (yield from self._wait(_ECHO_S, lambda: byte in self._echo)):  # noqa: B023 - used at once
                return False
        return True

    def _command(self, text: bytes, tries: int = 3) -> Script:
        """Enter follows only a whole echo, so that no garbled command is run. Returns whether a prompt came back."""
        for _ in range(tries):
            if (yield from self._type(text)):
                if (yield from self._send(b"\r")):
                    return True
                if text == b"reset":  # which no prompt answers
                    return False
            if not (yield from self._send(_SPOIL)):
                return False
        return False

    def _enter_shell(self) -> Script:
        wake = b""
        while not (yield from self._send(wake + b"\r\r")):
            self.state = "no answer"
            if (yield from self._command(b"si")):
                break
            wake = b"" if wake else b"\x00"  # a sleeping module loses the first byte
        return (yield from self._wait(0.2))

    def _ask_rates(self) -> Script:
        for question in (b"si", b"aurg"):
            if self.reader.periods_s is None:
                yield from self._command(question)
        if self._set_update_rate and self.reader.periods_s not in (None, (0.1, 0.1)):
            self._set_update_rate = False  # once: flash wears
            yield from self._command(b"aurs 1 1")
            yield from self._command(b"aurg")
        return True

    def _hears_rounds(self, since_s: float, seconds: float) -> Script:
        return (yield from self._wait(seconds, lambda: self._round_s >= since_s))

    def _run(self) -> Generator[bytes, None, None]:
        # Until when the stream is taken to be on although it is silent, as it is while the anchors are off.
        on_until_s = self._now_s + _PATIENCE_S if (yield from self._hears_rounds(self._now_s, LISTEN_S)) else 0.0
        while True:
            began_s = self._now_s
            in_shell = (yield from self._command(b"si")) or self._round_s >= began_s
            if not in_shell:
                self.state, on_until_s = "opening the shell", 0.0
                yield from self._enter_shell()
            yield from self._ask_rates()
            if self._now_s >= on_until_s:
                # It may be streaming slowly, or take up a stream that `quit` interrupted.
                self.state = "listening"
                if not (yield from self._hears_rounds(began_s, min(self.period_s + LISTEN_S, _LONGEST_LISTEN_S))):
                    is_sure = yield from self._start_stream()
                    on_until_s = self._now_s + _PATIENCE_S * is_sure
            while (yield from self._hears_rounds(self._now_s + 1e-6, self.period_s + _STALL_S)):
                self.state, on_until_s = "streaming", self._now_s + _PATIENCE_S
            self.state = "no ranges" if self._now_s < on_until_s else "starting the stream"

    def _start_stream(self) -> Script:
        """Returns whether the shell is known to have taken `lec`."""
        self.state = "starting the stream"
        yield from self._command(b"reset")
        yield from self._enter_shell()
        return (yield from self._command(b"lec", tries=1))
