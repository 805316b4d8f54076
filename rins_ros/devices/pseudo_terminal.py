"""The serial port of an emulated device."""

from __future__ import annotations

import os
import select
import tty
from contextlib import suppress
from pathlib import Path

from rins_ros.errors import FileError


class PseudoTerminal:
    """`link` points to it while it is plugged in."""

    def __init__(self, link: Path) -> None:
        if link.exists() and not (link.is_symlink() and os.readlink(link).startswith("/dev/pts/")):
            raise FileError(f"{link} exists already; choose another --link")
        self._link = link
        self._ends: tuple[int, ...] = ()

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
        if self._ends:
            self._link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def toggle(self) -> None:
        self.unplug() if self._ends else self.plug()

    def read(self, wait_s: float) -> bytes:
        return os.read(self._ends[0], 4096) if select.select(self._ends[:1], [], [], wait_s)[0] else b""

    def write(self, data: bytes) -> None:
        if data and self._ends:
            with suppress(BlockingIOError):  # nobody is reading, and a UART does not wait
                os.write(self._ends[0], data)
