"""A serial port or a socket that comes and goes."""

from __future__ import annotations

import os
import re
import select
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rins_ros.errors import SettingsError

_RETRY_S = 0.5
_EXAMPLES = "such as /dev/ttyAMA0,921600 or udpin:127.0.0.1:14540"


class Port:
    """`problem` says why it cannot be used, while that is so."""

    def __init__(self, url: str, parameter: str = "url") -> None:
        # pymavlink would also replay a log or run a program.
        is_socket = re.fullmatch(r"(udp|udpin|udpout|tcp):[\w.-]+:\d{1,5}", url)
        is_port = re.fullmatch(r"/[^:,]+(,\d+)?", url) and not Path(url.partition(",")[0]).is_file()
        if not (is_socket or is_port):
            raise SettingsError(f"{parameter} must be a serial port or a socket, {_EXAMPLES}, not {url!r}")
        self._url, self.problem, self._retry_s = url, "", 0.0
        self._is_serial = not is_socket
        self.connection: Any = None

    def read(self, wait_s: float) -> bytes:
        """Returns as soon as there are bytes."""
        return self.read_beside(None, wait_s)[0]

    def read_beside(self, other: Any, wait_s: float) -> tuple[bytes, bool]:
        """Or as soon as another socket has some, which it then says."""
        ready: list[Any] = []
        try:
            if self.connection is None and time.monotonic() >= self._retry_s:
                self._connect()
            own: Any = self.connection.fd if self.connection else None
            ready = select.select([source for source in (own, other) if source is not None], (), (), wait_s)[0]
            if own in ready:
                # pyserial would wait and ask again.
                data = os.read(own, 4096) if self._is_serial else self.connection.recv(4096)
                if not data and (self._is_serial or self._url.startswith("tcp")):
                    raise ConnectionError("it was unplugged" if self._is_serial else "it was closed")
                return bytes(data or b""), other in ready
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail(error)
        return b"", other in ready

    def write(self, data: bytes) -> None:
        try:
            if data and self.connection:
                self.connection.write(data)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.problem = f"{self._url} cannot be used: {os.strerror(error.errno) if error.errno else error}"
        self.close()

    def _connect(self) -> None:
        self._retry_s = time.monotonic() + _RETRY_S
        os.environ["MAVLINK20"] = "1"
        from pymavlink import mavutil

        self.connection, self.problem = mavutil.mavlink_connection(self._url, retries=0), ""

    def close(self) -> None:
        connection, self.connection = self.connection, None
        if connection:
            with suppress(OSError):
                connection.close()
