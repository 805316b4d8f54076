"""A flying node's state in a small file, for the node that replaces it. Free of ROS."""

from __future__ import annotations

import hashlib
import json
import math
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rins_ros.devices.frames import heading_rad
from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.startup.hints import Hint, Learned
from rins_ros.settings import Settings
from rins_ros.version import __version__

_FLYING_S, _LEARNED_S = 10.0, 60.0  # for how long a checkpoint shows a flight, and its biases hold
_UNSEEN_M_S = 0.3  # how fast a vehicle may stray, beyond the speed that it had


class Saved(NamedTuple):
    stamp_ns: int
    position_m: list[float]
    sigmas_m: list[float]
    speed_m_s: float
    yaw_rad: float
    learned: Learned | None
    first_pa: float | None  # from which the barometer's offset in that counts

    def hint(self, now_ns: int) -> Hint | None:
        """Loose, as the vehicle has flown on unseen; None if that was too long ago."""
        if not 0.0 <= (age_s := (now_ns - self.stamp_ns) * 1e-9) < _FLYING_S:
            return None
        sigmas_m = np.hypot(self.sigmas_m, (self.speed_m_s + _UNSEEN_M_S) * age_s).tolist()
        return Hint(self.position_m, sigmas_m, self.yaw_rad, math.inf, is_loose=True, learned=self.learned)


class Checkpoint:
    """In memory where there is a file system for that, as a write to an SD card can stall. It never raises."""

    def __init__(self, node_name: str, settings: Settings) -> None:
        owner = os.environ.get("ROS_DOMAIN_ID", "0"), node_name, __version__, sorted(settings.changed().items())
        folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else tempfile.gettempdir()
        self.path = Path(folder, f"rins-{os.getuid()}-{hashlib.sha256(repr(owner).encode()).hexdigest()[:16]}.json")
        self._draft = f"{self.path}.{os.urandom(8).hex()}"
        self._learned: Learned | None = None
        self._is_written = False

    def load(self, now_ns: int) -> Saved | None:
        with suppress(OSError, ValueError, TypeError):
            if self.path.stat().st_uid == os.getuid():
                self._is_written = True
                saved = Saved(**json.loads(self.path.read_text()))
                if 0.0 <= (now_ns - saved.stamp_ns) * 1e-9 < _LEARNED_S:
                    self._learned = Learned(*saved.learned) if saved.learned else None
                    return saved._replace(learned=self._learned)
        return None

    def save(self, estimate: Estimate, first_pa: float | None) -> None:
        if estimate.horizontal_trusted and estimate.heading_trusted:
            self._learned = Learned.of(estimate.belief, for_now=True)
        saved = Saved(
            estimate.stamp_ns,
            estimate.position_m.tolist(),
            np.sqrt(estimate.pose_covariance.diagonal()[:3]).tolist(),
            math.hypot(*estimate.velocity_world_m_s),
            heading_rad(estimate.quaternion_xyzw.tolist()),
            self._learned,
            first_pa,
        )
        with suppress(OSError):
            file = os.open(self._draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                os.write(file, json.dumps(saved._asdict()).encode())
                os.replace(self._draft, self.path)
            except OSError:
                os.unlink(self._draft)
                raise
            finally:
                os.close(file)
            self._is_written = True

    def clear(self) -> None:
        if self._is_written:
            self._is_written = False
            with suppress(OSError):
                self.path.unlink()
