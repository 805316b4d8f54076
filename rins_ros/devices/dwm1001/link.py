"""The tag's port, and what to tell the user of its state."""

from __future__ import annotations

import time

import serial

from rins_ros.devices.dwm1001.session import Session
from rins_ros.devices.radio_link import RadioLink
from rins_ros.devices.serial_port import find_port, open_port

_SILENCES = {
    "no answer": "the device does not answer; is it a DWM1001 with PANS firmware? For another radio, give radio:=",
    "no ranges": "the tag gives no ranges; are the anchors on, in reach and in its network, with one an initiator?",
}


class Link(RadioLink[Session]):
    def __init__(self, port_name: str, set_update_rate: bool = False, record: str = "") -> None:
        super().__init__(record)
        self._port_name, self._set_update_rate = port_name, set_update_rate

    def _open(self) -> tuple[serial.Serial, Session]:
        port, session = open_port(self._port_name or find_port()), Session(time.monotonic(), self._set_update_rate)
        session.reader.counters = self.counters
        return port, session

    def _complaints(self, session: Session) -> list[str]:
        found = [_SILENCES.get(session.state, "")]
        if session.period_s > 0.1:
            moving_s = (session.reader.periods_s or (0.1,))[0]
            when = "slows down at rest to" if moving_s < session.period_s else "gives only"
            found.append(
                f"the tag {when} one round every {session.period_s:g} s; "
                "set_update_rate:=true writes 10 Hz to its flash"
            )
        return found
