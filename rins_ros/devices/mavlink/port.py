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
        self.connection: Any = None

    def read(self, wait_s: float) -> bytes:
        """Returns as soon as there are bytes."""
        try:
            if self.connection is None:
                self._connect(wait_s)
            elif select.select([self.connection.fd], [], [], wait_s)[0]:
                if data := self.connection.recv(4096):
                    return bytes(data)
                if self._url.startswith("tcp"):
                    raise ConnectionError("it was closed")
        except OSError as error:
            self._fail(error)
        return b""

    def write(self, data: bytes) -> None:
        try:
            if data and self.connection:
                self.connection.write(data)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.problem = f"{self._url} cannot be used: {os.strerror(error.errno) if error.errno else error}"
        self.close()

    def _connect(self, wait_s: float) -> None:
        if time.monotonic() < self._retry_s:
            time.sleep(10.0 * wait_s)
            return
        self._retry_s = time.monotonic() + _RETRY_S
        os.environ["MAVLINK20"] = "1"
        from pymavlink import mavutil

        self.connection, self.problem = mavutil.mavlink_connection(self._url, retries=0), ""

    def close(self) -> None:
        connection, self.connection = self.connection, None
        if connection:
            with suppress(OSError):
                connection.close()
