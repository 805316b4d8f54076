"""The first bank of hypotheses, from the last moments of data and whatever pose is given."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import state as s
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.phases import MAX_GYRO_BIAS_RAD_S
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.sensors.magnetometer import UNKNOWN_OFFSET_RAD
from rins_ros.estimation.sensors.room import volume_from
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.startup.fix import Seed, find_seeds, widest_sigma_m
from rins_ros.settings import Settings

HEADINGS = 8
WIDEST_START_M = 1.5
_PATIENCE_S = 2.0  # for anchors that are configured and not yet heard
_MOTORS_M_S2, _REST_VIBRATION_M_S2 = 0.1, 0.45
_FLYING_SPEED_M_S, _FLYING_TILT_RAD = 1.0, 0.2


class Waiting(Exception):  # noqa: N818 - not an error
    """The filter cannot start yet. The message says what for."""


class Hint(NamedTuple):
    """What is known of the pose from outside. Either part may be missing."""

    position_m: Sequence[float] | None = None
    position_sigma_m: Sequence[float] = (0.0, 0.0, 0.0)
    yaw_rad: float | None = None
    yaw_sigma_rad: float = 0.0
    trust_field: bool = True

    @staticmethod
    def from_settings(settings: Settings) -> Hint:
        sigma = (settings["initial.position_sigma"],) * 3
        return Hint(settings["initial.position"], sigma, settings["initial.yaw"], settings["initial.yaw_sigma"])


class Start(NamedTuple):
    bank: s.Bank
    resting: bool
    shaking: bool  # the motors run, so what looks like rest may be a smooth flight
    window: Array  # rows of gyroscope and accelerometer, in the body frame
    period_s: float
    field_world: Sequence[float] | None  # as given, or as seen at a known heading


class Starter:
    """Remembers the latest samples all flight long, so that a restart need not wait."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._settings, self._layout = settings, layout
        self._duration_ns = round(settings["initial.duration"] * 1e9)
        self.imu: deque[tuple[int, Sequence[float]]] = deque(maxlen=max(1200, self._duration_ns // 800_000))
        self.ranges: dict[str, deque[tuple[int, float]]] = defaultdict(lambda: deque(maxlen=200))
        self.fields: deque[tuple[int, Sequence[float]]] = deque(maxlen=1000)

    def note(self, reading: Reading) -> None:
        if reading.source:
            self.ranges[reading.source].append((reading.stamp_ns, reading.value[0]))
        elif reading.sensor == "mag":
            self.fields.append((reading.stamp_ns, reading.value))

    def has_window(self) -> bool:
        return len(self.imu) >= 4 and self.imu[-1][0] - self.imu[0][0] >= self._duration_ns

    def start(self, hint: Hint, flying: bool = False) -> Start:
        """Start at the newest IMU sample, or raise Waiting."""
        if not self.has_window():
            raise Waiting("IMU data")
        now_ns = self.imu[-1][0]
        since_ns = min(now_ns - self._duration_ns, self.imu[-4][0])
        samples = np.array([sample for stamp, sample in self.imu if stamp >= since_ns])
        window = (samples.reshape(-1, 3) @ _rotation(*self._settings["imu.rotation"]).T).reshape(-1, 6)
        up = window[:, 3:].mean(axis=0)
        if not 0.4 * s.GRAVITY < np.linalg.norm(up) < 2.5 * s.GRAVITY:
            raise Waiting(f"an accelerometer in m/s² with gravity: it reads {np.linalg.norm(up):.2f}, not 9.81")
        if up[2] < 0.0:
            raise Waiting("an upright IMU: az is negative, so set imu.rotation")
        resting = not flying and _is_resting(window)
        level = _rotation(math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2])), 0.0)

        fields = [field for stamp, field in self.fields if since_ns <= stamp <= now_ns]
        field_level = level @ np.median(fields, axis=0) if fields else None
        yaws, yaw_sigma = self._headings(hint, field_level, resting)
        seeds = self._seeds(hint, now_ns, resting, len(yaws))
        field_world = self._settings["mag.field"]
        if field_world is None and field_level is not None and len(yaws) == 1:
            field_world = (_rotation(0.0, 0.0, yaws[0]) @ field_level).tolist()

        period_s = (now_ns - since_ns) * 1e-9 / len(window)
        state, covariance = self._common(hint, window, period_s, resting)
        covariance[s.ATT : s.ATT + 3, s.ATT : s.ATT + 3] += (yaw_sigma**2 - covariance[s.ATT, s.ATT]) * np.outer(
            level[2], level[2]
        )
        shaking = bool(window[:, 3:].std(axis=0).mean() > _MOTORS_M_S2)
        rotations = [_rotation(0.0, 0.0, yaw) @ level for yaw in yaws]
        offset = np.array(self._settings["tag.offset"]) * (hint.position_m is None)
        bank = _bank(self._layout, state, covariance, seeds, rotations, offset)
        return Start(bank, resting, shaking, window, period_s, field_world)

    def _headings(self, hint: Hint, field_level: Array | None, resting: bool) -> tuple[list[float], float]:
        if hint.yaw_rad is not None:
            return [hint.yaw_rad], hint.yaw_sigma_rad
        field = self._settings["mag.field"]
        if field and field_level is not None and hint.trust_field:
            yaw = math.atan2(field[1], field[0]) - math.atan2(field_level[1], field_level[0])
            return [yaw], 0.2 if resting else 0.6
        count = min(HEADINGS, self._settings["filter.hypotheses"])
        return [2.0 * math.pi * i / count for i in range(count)], 2.8 / count

    def _heard(self, now_ns: int, resting: bool) -> dict[str, float]:
        """Each anchor's median range of late. A DWM1001 at rest may report only every 10 s."""
        oldest_ns = now_ns - (12_000_000_000 if resting else 700_000_000)
        heard = {}
        for name, history in sorted(self.ranges.items()):
            if recent := [(stamp, value) for stamp, value in history if oldest_ns <= stamp <= now_ns]:
                newest_ns = max(recent)[0]
                span_ns = 1_000_000_000 if resting else 250_000_000
                heard[name] = float(np.median([value for stamp, value in recent if stamp >= newest_ns - span_ns]))
        return heard

    def _seeds(self, hint: Hint, now_ns: int, resting: bool, headings: int) -> list[Seed]:
        settings = self._settings
        if hint.position_m is not None:
            return [Seed(1.0, np.array(hint.position_m), np.diag(np.square(hint.position_sigma_m)))]
        if settings["filter.hypotheses"] == 1 and hint.yaw_rad is None:
            raise Waiting("initial.position and initial.yaw, or an initialpose: filter.hypotheses is 1")
        heard, anchors = self._heard(now_ns, resting), settings.anchors
        if not heard:
            raise Waiting(f"ranges from anchors {', '.join(anchors)}")
        silent = [name for name in anchors if name not in heard]
        rank = geometry_of(tuple(anchors[name] for name in heard)).rank
        listened_s = (now_ns - min(history[0][0] for history in self.ranges.values())) * 1e-9
        if rank < 3 and silent and listened_s < _PATIENCE_S:
            raise Waiting(f"ranges from anchors {', '.join(silent)}")

        volume = volume_from(settings)
        sigma_m = max(1.5 * settings["range.sigma"], 0.1 if resting else 0.25)
        most = max(settings["filter.hypotheses"] // headings, 1)
        positions = np.array([anchors[name] for name in heard])
        seeds = find_seeds(positions, np.array(list(heard.values())), sigma_m, volume, resting, most)
        if not seeds:
            raise Waiting("ranges that fit some point: check anchors.<id> and volume.*")
        if rank < 3 and ((rank == 1 and headings > 1) or widest_sigma_m(seeds) > WIDEST_START_M):
            remedies = ["initial.position", "an initialpose"]
            if silent:
                remedies.append(f"ranges from {', '.join(silent)}")
            if not (settings["volume.min"] and settings["volume.max"]):
                remedies.append("volume.min and volume.max")
            shape = "one anchor leaves a sphere" if rank == 1 else "anchors in a line leave a ring"
            raise Waiting(f"{' or '.join(remedies)}: {shape} of positions")
        return seeds

    def _common(self, hint: Hint, window: Array, period_s: float, resting: bool) -> tuple[Array, Array]:
        """What all hypotheses share."""
        settings, layout = self._settings, self._layout
        state, variances = layout.mean.copy(), layout.variances.copy()
        if not hint.trust_field and layout.at.mag_offset < layout.size:
            variances[layout.at.mag_offset] = UNKNOWN_OFFSET_RAD**2
        variances[s.VEL : s.ATT], variances[s.ATT : s.GYRO_BIAS] = _FLYING_SPEED_M_S**2, _FLYING_TILT_RAD**2
        if resting:
            floor = np.repeat([settings["imu.gyro_noise"], settings["imu.accel_noise"]], 3) ** 2 / period_s
            mean_variance = np.maximum(window.var(axis=0), floor) / len(window)
            gyro_prior = variances[s.GYRO_BIAS]
            gain = gyro_prior / (gyro_prior + mean_variance[:3])
            state[s.GYRO_BIAS : s.ACCEL_BIAS] = gain * window[:, :3].mean(axis=0)
            variances[s.GYRO_BIAS : s.ACCEL_BIAS] = gain * mean_variance[:3]
            variances[s.VEL : s.ATT] = 0.01**2
            variances[s.ATT : s.GYRO_BIAS] = (variances[s.ACCEL_BIAS] + mean_variance[3:].max()) / s.GRAVITY**2
        return state, np.diag(variances)


def _rotation(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    return np.array(rotation_from_rpy(roll_rad, pitch_rad, yaw_rad))


def _is_resting(window: Array) -> bool:
    half = len(window) // 2
    change = window[:half].mean(axis=0) - window[half:].mean(axis=0)
    mean, sigma = window.mean(axis=0), window.std(axis=0)
    return bool(
        np.linalg.norm(mean[:3]) < MAX_GYRO_BIAS_RAD_S
        and np.linalg.norm(change[:3]) < 0.03
        and sigma[:3].max() < 0.06
        and np.sqrt(np.mean(sigma[3:] ** 2)) < _REST_VIBRATION_M_S2
        and abs(np.linalg.norm(mean[3:]) - s.GRAVITY) < 1.0
    )


def _bank(
    layout: Layout, state: Array, covariance: Array, seeds: list[Seed], rotations: list[Array], offset_m: Array
) -> s.Bank:
    """Every seed at every heading. The seeds are the antenna's, at `offset_m` in the body."""
    count = len(seeds) * len(rotations)
    bank = s.Bank(
        np.tile(state, (count, 1)),
        np.array(rotations * len(seeds)),
        np.tile(covariance, (count, 1, 1)),
        np.tile(layout.first_memory, (count, 1)),
        np.repeat([math.log(seed.weight) for seed in seeds], len(rotations)),
    )
    bank.memories[:, layout.at.origin] = np.arange(count)
    for i in range(count):
        seed = seeds[i // len(rotations)]
        bank.states[i, s.POS : s.VEL] = seed.position_m - bank.rotations[i] @ offset_m
        bank.covariances[i, s.POS : s.VEL, s.POS : s.VEL] = seed.covariance
    return bank
