"""Whether a controller may fly on the estimate."""

from __future__ import annotations

from rins_ros.estimation.integrity.ledger import Ledger
from rins_ros.settings import Settings

_DOUBT_NS = 1_000_000_000  # no trust for this long after a reset


class Trust:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._ledger, self._is_sound, self._from_ns = ledger, False, 0
        self._position_m2, self._yaw_rad2 = settings["trust.position_sigma"] ** 2, settings["trust.yaw_sigma"] ** 2

    def suspend(self) -> None:
        self._is_sound = False

    def doubt(self, now_ns: int) -> None:
        self._is_sound, self._from_ns = False, now_ns + _DOUBT_NS

    def review(self, now_ns: int) -> None:
        self._is_sound = now_ns >= self._from_ns and not self._ledger.is_lost(now_ns, patience=0.5)

    def allows(self, position_m2: float, yaw_rad2: float) -> bool:
        return bool(self._is_sound and position_m2 < self._position_m2 and yaw_rad2 < self._yaw_rad2)
