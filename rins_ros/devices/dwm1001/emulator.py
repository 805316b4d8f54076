"""The emulated tag on a pseudo-terminal."""

from __future__ import annotations

import re
import time
from pathlib import Path

from rins_ros.devices.dwm1001.module import Module
from rins_ros.devices.pseudo_terminal import PseudoTerminal
from rins_ros.errors import RinsError


class Terminal(PseudoTerminal):
    def __init__(self, module: Module, link: Path) -> None:
        super().__init__(link)
        self._module = module

    def unplug(self) -> None:
        """The tag is powered by its USB port, so it also restarts."""
        super().unplug()
        self._module.power_on()

    def serve(self, zero_s: float = 0.0) -> None:
        """One turn of the loop. The module's time is the wall clock's less `zero_s`."""
        data, now_s = self.read(0.002), time.time() - zero_s
        if self._ends:
            self.write(self._module.receive(data, now_s) + self._module.stream(now_s))


def module_id(anchor_id: str) -> str:
    """Four upper-case hex digits, as the module prints them."""
    if not re.fullmatch(r"[0-9A-Fa-f]{1,4}", anchor_id):
        raise RinsError(f"anchor {anchor_id} cannot be a DWM1001's: its ids are four hex digits")
    return anchor_id.upper().zfill(4)
