"""The emulated tag on a pseudo-terminal."""

from __future__ import annotations

import os
import re
import select
import time
import tty
from contextlib import suppress
from pathlib import Path

from rins_ros.devices.dwm1001.module import Module
from rins_ros.errors import FileError, RinsError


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
