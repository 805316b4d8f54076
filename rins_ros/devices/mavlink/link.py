"""An autopilot that comes and goes: its port or socket, and the session on it."""

from __future__ import annotations

import os
import re
import select
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rins_ros.devices.mavlink.session import Session, Wishes
from rins_ros.errors import SettingsError

_RETRY_S, _WAIT_S = 0.5, 0.002
_EXAMPLES = "such as /dev/ttyAMA0,921600 or udpin:127.0.0.1:14540"


class Link:
    def __init__(self, url: str, wishes: Wishes, now_ns: Callable[[], int]) -> None:
        # pymavlink would also replay a log or run a program.
        is_socket = re.fullmatch(r"(udp|udpin|udpout|tcp):[\w.-]+:\d{1,5}", url)
        is_port = re.fullmatch(r"/[^:,]+(,\d+)?", url) and not Path(url.partition(",")[0]).is_file()
        if not (is_socket or is_port):
            raise SettingsError(f"url must be a serial port or a socket, {_EXAMPLES}, not {url!r}")
        if wishes.origin and not (0.0 < abs(wishes.origin[0]) <= 90.0 and abs(wishes.origin[1]) <= 180.0):
            raise SettingsError(f"origin must be a latitude, a longitude and an altitude, not {list(wishes.origin)}")
        self._url, self._now_ns, self.session = url, now_ns, Session(wishes)
        self._connection: Any = None
        self._problem, self._retry_s = "", 0.0

    def problems(self) -> list[str]:
        return [self._problem] if self._problem else self.session.problems()

    def exchange(self) -> list[tuple[str, int, Sequence[float]]]:
        """Write what is due, and read. Returns as soon as there are bytes, and within milliseconds."""
        data = b""
        try:
            if self._connection is None:
                self._connect()
            else:
                self.flush()
                if select.select([self._connection.fd], [], [], _WAIT_S)[0]:
                    data = self._connection.recv(4096) or b""
                    if not data and self._url.startswith("tcp"):
                        raise ConnectionError("it was closed")
        except OSError as error:
            self._problem = f"{self._url} cannot be used: {os.strerror(error.errno) if error.errno else error}"
            self.close()
        return self.session.feed(bytes(data), self._now_ns())

    def flush(self) -> None:
        if (data := self.session.poll()) and self._connection:
            self._connection.write(data)

    def _connect(self) -> None:
        if time.monotonic() < self._retry_s:
            time.sleep(10.0 * _WAIT_S)
            return
        self._retry_s = time.monotonic() + _RETRY_S
        os.environ["MAVLINK20"] = "1"
        from pymavlink import mavutil

        self._connection, self._problem = mavutil.mavlink_connection(self._url, retries=0), ""

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(OSError):
                connection.close()
