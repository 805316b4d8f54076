"""Gets a tag streaming, from any state. Bytes and time in, rounds and bytes out.

`lec` toggles, and an empty Enter repeats the last command. So this listens first, asks only
harmless questions, and sends `lec` only right after a `reset`, when the stream is known to be off.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

from rins_ros.devices.dwm1001.reader import Reader, Round

LISTEN_S = 1.2
_REPLY_S = 1.1  # over a second, so that a question's CR is not taken for the first of two
_BOOT_S, _LINE_S, _STALL_S = 1.0, 0.3, 3.0
_LONGEST_LISTEN_S = 12.0

Script = Generator[bytes, None, bool]


class Session:
    """One per opening of the port. Call `feed` with what was read, even if nothing, and write `poll`."""

    def __init__(self, now_s: float, set_update_rate: bool = False) -> None:
        self.reader = Reader()
        self.state = "listening"
        self._now_s = self._byte_s = now_s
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
            self._byte_s = now_s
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

    def _command(self, text: bytes) -> Script:
        """Returns whether a prompt came back."""
        prompts = self.reader.prompts
        yield text
        return (yield from self._wait(_REPLY_S, lambda: self.reader.prompts > prompts))

    def _enter_shell(self) -> Script:
        wake = b""
        while not (yield from self._command(wake + b"\r\r")):
            self.state = "no answer"
            if (yield from self._command(b"si\r")):
                break
            wake = b"" if wake else b"\x00"  # a sleeping module loses the first byte
        return (yield from self._wait(0.2))

    def _ask_rates(self) -> Script:
        for question in (b"si\r", b"aurg\r"):
            if self.reader.periods_s is None:
                yield from self._command(question)
        if self._set_update_rate and self.reader.periods_s not in (None, (0.1, 0.1)):
            self._set_update_rate = False  # once: flash wears
            yield from self._command(b"aurs 1 1\r")
            yield from self._command(b"aurg\r")
        return True

    def _hears_rounds(self, since_s: float, seconds: float) -> Script:
        return (yield from self._wait(seconds, lambda: self._round_s >= since_s))

    def _run(self) -> Generator[bytes, None, None]:
        known_on = yield from self._hears_rounds(self._now_s, LISTEN_S)
        while True:
            began_s = self._now_s
            in_shell = (yield from self._command(b"si\r")) or self._round_s >= began_s
            if not in_shell:
                self.state, known_on = "opening the shell", False
                yield from self._enter_shell()
            yield from self._ask_rates()
            if not known_on:
                # It may be streaming slowly, or take up a stream that `quit` interrupted.
                self.state = "listening"
                if not (yield from self._hears_rounds(began_s, min(self.period_s + LISTEN_S, _LONGEST_LISTEN_S))):
                    yield from self._start_stream()
            known_on = True
            while (yield from self._hears_rounds(self._now_s + 1e-6, self.period_s + _STALL_S)):
                self.state = "streaming"
            self.state = "no ranges"

    def _start_stream(self) -> Script:
        self.state = "starting the stream"
        prompts = self.reader.prompts
        yield b"reset\r"
        yield from self._wait(_BOOT_S)
        if self.reader.prompts == prompts:
            yield from self._enter_shell()
        return (yield from self._command(b"lec\r"))
