"""`dwm1001_emulator`: the emulated tag on a pseudo-terminal, ranging along a flight."""

from __future__ import annotations

import argparse
import os
import re
import select
import signal
import time
import tty
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rins_ros.dwm1001.module import Module, Ranges
from rins_ros.errors import FileError, RinsError
from rins_ros.flights.flight import Flight
from rins_ros.flights.sources import open_source
from rins_ros.settings import Settings


class Terminal:
    """`link` points to the pseudo-terminal while the tag is plugged in."""

    def __init__(self, module: Module, link: Path) -> None:
        if link.exists() and not (link.is_symlink() and os.readlink(link).startswith("/dev/pts/")):
            raise FileError(f"{link} exists already; choose another --link")
        self._module, self._link = module, link
        self._ends: tuple[int, int] | None = None

    def plug(self) -> None:
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        try:
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(os.ttyname(self._ends[1]))
        except OSError as error:
            raise FileError(f"cannot make {self._link}: {error.strerror}") from None

    def unplug(self) -> None:
        """The tag is powered by its USB port, so it also restarts."""
        if self._ends:
            self._link.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
        self._ends = None
        self._module.power_on()

    def toggle(self) -> None:
        self.unplug() if self._ends else self.plug()

    def serve(self, zero_s: float = 0.0) -> None:
        """One turn of the loop. The module's time is the wall clock's less `zero_s`."""
        readable = select.select(self._ends[:1] if self._ends else [], [], [], 0.002)[0]
        if self._ends:
            now_s = time.time() - zero_s
            reply = self._module.receive(os.read(self._ends[0], 1024), now_s) if readable else b""
            with suppress(BlockingIOError):  # nobody is reading, and a UART does not wait
                os.write(self._ends[0], reply + self._module.stream(now_s))


def module_id(anchor_id: str) -> str:
    """Four upper-case hex digits, as the module prints them."""
    if not re.fullmatch(r"[0-9A-Fa-f]{1,4}", anchor_id):
        raise RinsError(f"anchor {anchor_id} cannot be a DWM1001's: its ids are four hex digits")
    return anchor_id.upper().zfill(4)


def ranges_along(flight: Flight, anchor_ids: Sequence[str]) -> Ranges:
    """Seconds count from the first IMU sample. Before and after the flight, the vehicle stands."""
    start_ns = flight.streams["imu"].stamps_ns[0]
    streams = {module_id(name): flight.with_anchors([name]).streams["ranges"] for name in anchor_ids}
    tracks = {
        name: ((stream.stamps_ns - start_ns) * 1e-9, stream.values[:, 0])
        for name, stream in streams.items()
        if len(stream)
    }
    return lambda now_s: {name: float(np.interp(now_s, *track)) for name, track in tracks.items()}


def run(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="dwm1001_emulator", description="An emulated DWM1001 tag. SIGUSR1 unplugs and replugs it."
    )
    add = parser.add_argument
    add("flight", nargs="?", default="hummingbird", help="a flight or a simulated scenario (default: hummingbird)")
    add("--link", type=Path, required=True, help="the port to give the bridge; made as a symbolic link")
    add("--mode", choices=["binary", "prompt", "lec", "les", "lep"], default="binary", help="how the tag was left")
    add("--slow-at-rest", action="store_true", help="factory settings and a resting tag: a round every 10 s")
    add("--faults", type=float, default=0.02, metavar="SHARE", help="of lines that are cut, spliced or missing")
    add("--start", type=float, metavar="EPOCH", help="when the flight begins, in seconds since 1970 (default: now)")
    arguments = parser.parse_args(argv)

    flight = open_source(arguments.flight)
    anchors = Settings(flight.parameters).anchors
    module = Module(
        {module_id(name): at for name, at in anchors.items()}, ranges_along(flight, list(anchors)), arguments.faults
    )
    module.start_in(arguments.mode)
    if arguments.slow_at_rest:
        module.periods, module.resting = [1, 100], True
    terminal, zero_s = Terminal(module, arguments.link), arguments.start or time.time()
    requests: list[int] = []
    signal.signal(signal.SIGUSR1, lambda number, _: requests.append(number))
    terminal.plug()
    print(f"Emulating a tag on {arguments.link}, with anchors {', '.join(map(module_id, anchors))}", flush=True)
    try:
        while True:
            if requests and requests.pop():
                terminal.toggle()
            terminal.serve(zero_s)
    finally:
        terminal.unplug()
