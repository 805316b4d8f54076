"""A radio on a serial port that comes and goes: the port, its session and the raw recording."""

from __future__ import annotations

import select
import time
from collections import Counter
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

import serial

from rins_ros.devices.serial_port import READ_TIMEOUT_S, PortError
from rins_ros.errors import SettingsError

_RETRY_S = 0.5
_STREAMING_WAIT_S = 0.15  # nothing is typed then, so it need not wake between two rounds


class Round(NamedTuple):
    ranges_m: dict[str, float]
    age_s: float  # how long the bytes that came after it took on the wire
    tag: str = ""  # where the line names one


class Speaker(Protocol):
    """What talks to the radio during one opening of the port."""

    state: str

    def feed(self, data: bytes, now_s: float) -> list[Round]: ...

    def poll(self) -> bytes: ...


SessionT = TypeVar("SessionT", bound=Speaker)


class RadioLink(Generic[SessionT]):
    def __init__(self, record: str) -> None:
        self._port: serial.Serial | None = None
        self._session: SessionT | None = None
        self._port_problem, self._record_problem, self._retry_s = "", "", 0.0
        self.counters: Counter[str] = Counter()
        try:
            self._recording = Path(record).expanduser().open("ab", buffering=0) if record else None
        except OSError as error:
            raise SettingsError(f"record: cannot write {record}: {error.strerror}") from None

    def _open(self) -> tuple[serial.Serial, SessionT]:
        """Or raise PortError."""
        raise NotImplementedError

    def _complaints(self, session: SessionT) -> list[str]:
        raise NotImplementedError

    @property
    def state(self) -> str:
        return self._session.state if self._session else "no port"

    def problems(self) -> list[str]:
        found = [self._port_problem, self._record_problem, *(self._complaints(self._session) if self._session else ())]
        return [problem for problem in found if problem]

    def read(self) -> list[Round]:
        """Returns as soon as there are bytes, and within a fraction of a second."""
        if self._port is None or self._session is None:
            self._connect()
            return []
        try:
            if command := self._session.poll():
                self._port.write(command)
            wait_s = _STREAMING_WAIT_S if self._session.state == "streaming" else READ_TIMEOUT_S
            is_ready = select.select([self._port], [], [], wait_s)[0]
            data = self._port.read(self._port.in_waiting or 1) if is_ready else b""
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
            (self._port, self._session), self._port_problem = self._open(), ""
        except PortError as error:
            self._port_problem = str(error)
            return
        self.counters["connections"] += 1

    def _disconnect(self) -> None:
        port, self._port, self._session = self._port, None, None
        if port:
            port.close()
