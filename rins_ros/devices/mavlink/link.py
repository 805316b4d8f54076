"""An autopilot that comes and goes: the way to it, and the session on that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from rins_ros.devices.mavlink.port import Port
from rins_ros.devices.mavlink.session import Session, Wishes
from rins_ros.errors import SettingsError

WAIT_S = 0.02


class Way(Protocol):
    """As a `Port`."""

    problem: str

    def read(self, wait_s: float) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class Link:
    def __init__(self, way: str | Way, wishes: Wishes, now_ns: Callable[[], int]) -> None:
        self._way = Port(way) if isinstance(way, str) else way
        if wishes.origin and not (0.0 < abs(wishes.origin[0]) <= 90.0 and abs(wishes.origin[1]) <= 180.0):
            raise SettingsError(f"origin must be a latitude, a longitude and an altitude, not {list(wishes.origin)}")
        self._now_ns, self.session = now_ns, Session(wishes)

    def objections(self) -> list[str]:
        return [self._way.problem] if self._way.problem else self.session.objections()

    def exchange(self, wait_s: float = WAIT_S) -> list[tuple[str, int, Sequence[float]]]:
        """Write what is due, and read. Returns as soon as there are bytes."""
        self.flush()
        return self.session.feed(self._way.read(wait_s), self._now_ns())

    def exchange_beside(self, other: Any) -> tuple[list[tuple[str, int, Sequence[float]]], bool]:
        """On a `Port`. It returns for another socket's bytes too, and says whether there are any."""
        assert isinstance(self._way, Port)
        self.flush()
        data, has_news = self._way.read_beside(other, WAIT_S)
        return self.session.feed(data, self._now_ns()) if data or not has_news else [], has_news

    def flush(self) -> None:
        if data := self.session.poll():
            self._way.write(data)

    def close(self) -> None:
        self._way.close()
