"""A tag that comes and goes: the port, its session and the raw recording."""

from __future__ import annotations

import time
from collections import Counter
from pathlib import Path

import serial

from rins_ros.devices.dwm1001.port import READ_TIMEOUT_S, PortError, open_port
from rins_ros.devices.dwm1001.reader import Round
from rins_ros.devices.dwm1001.session import Session
from rins_ros.errors import SettingsError

_RETRY_S = 0.5
_SILENCES = {
    "no answer": "the device does not answer; is it a DWM1001 with PANS firmware?",
    "no ranges": "the tag gives no ranges; are the anchors on, in reach and in its network, with one an initiator?",
}


class Link:
    def __init__(self, port_name: str, set_update_rate: bool = False, record: str = "") -> None:
        self._port_name, self._set_update_rate = port_name, set_update_rate
        self._port: serial.Serial | None = None
        self._session: Session | None = None
        self._port_problem, self._record_problem, self._retry_s = "", "", 0.0
        self.counters: Counter[str] = Counter()
        try:
            self._recording = Path(record).expanduser().open("ab", buffering=0) if record else None
        except OSError as error:
            raise SettingsError(f"record: cannot write {record}: {error.strerror}") from None

    @property
    def state(self) -> str:
        return self._session.state if self._session else "no port"

    def problems(self) -> list[str]:
        found = [self._port_problem, self._record_problem, _SILENCES.get(self.state, "")]
        if self._session and self._session.period_s > 0.1:
            moving_s = (self._session.reader.periods_s or (0.1,))[0]
            when = "slows down at rest to" if moving_s < self._session.period_s else "gives only"
            found.append(
                f"the tag {when} one round every {self._session.period_s:g} s; "
                "set_update_rate:=true writes 10 Hz to its flash"
            )
        return [problem for problem in found if problem]

    def read(self) -> list[Round]:
        """Returns as soon as there are bytes, and within a few hundredths of a second."""
        if self._port is None or self._session is None:
            self._connect()
            return []
        try:
            if command := self._session.poll():
                self._port.write(command)
            data = self._port.read(1)
            data += self._port.read(self._port.in_waiting)
        except OSError:
            self._port_problem = f"{self._port.port} was unplugged"
            self._disconnect()
            return []
        self._record(data)
        return self._session.feed(data, time.monotonic())

    def close(self) -> None:
        self._disconnect()
        if self._recording:
            self._recording.close()

    def _record(self, data: bytes) -> None:
        try:
            if self._recording and data and not self._record_problem:
                self._recording.write(data)
        except OSError as error:  # a full disk must not stop the ranges
            self._record_problem = f"recording has stopped: {error.strerror}"

    def _connect(self) -> None:
        if time.monotonic() < self._retry_s:
            time.sleep(READ_TIMEOUT_S)
            return
        self._retry_s = time.monotonic() + _RETRY_S
        try:
            self._port, self._port_problem = open_port(self._port_name), ""
        except PortError as error:
            self._port_problem = str(error)
            return
        self._session = Session(time.monotonic(), self._set_update_rate)
        self._session.reader.counters = self.counters
        self.counters["connections"] += 1

    def _disconnect(self) -> None:
        port, self._port, self._session = self._port, None, None
        if port:
            port.close()
