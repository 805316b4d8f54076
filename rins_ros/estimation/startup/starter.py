"""The first bank of hypotheses, from the last moments of data and whatever pose is given."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rins_ros.estimation.filter import hypotheses
from rins_ros.estimation.filter import state as s
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.phases import MAX_ACCEL_BIAS_M_S2, MAX_GYRO_BIAS_RAD_S
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.sensors.room import volume_from
from rins_ros.estimation.sensors.sensor import Reading
from rins_ros.estimation.sensors.vehicle import REST_SPEED_M_S
from rins_ros.estimation.startup.fix import Seed, find_seeds, widest_sigma_m
from rins_ros.estimation.startup.hints import Hint, Learned
from rins_ros.estimation.startup.links import FirstRange
from rins_ros.settings import Settings

HEADINGS, _MOST_SEEDS = 8, 8
LEAST_UPRIGHT = math.cos(math.radians(35.0))  # no vehicle stands or cruises at more
LEAST_FORCE_M_S2, MOST_FORCE_M_S2 = 0.4 * s.GRAVITY, 2.5 * s.GRAVITY  # that a flight keeps up
WIDEST_START_M = 2.0  # of doubt, beyond which one or two anchors will not find the vehicle
_PATIENCE_S = 2.0  # for anchors that are configured and not yet heard
_RESUMING_NS = 150_000_000  # shows the vibration
# Ranges count for a fix if they are this fresh, over this span, at rest and in motion. A DWM1001 at rest is slow.
_FRESH_NS, _SPAN_NS = (700_000_000, 12_000_000_000), (450_000_000, 1_000_000_000)
_FIX_SIGMA_M = 0.25, 0.1  # of such a range
_FIX_SIGMAS = 1.5  # of range.sigma, as the wandering error comes on top
# An accelerometer's RMS with the motors running, in a hover, and the most at rest; then the gyroscope's at rest.
_MOTORS_M_S2, _HOVER_M_S2, _REST_M_S2, _REST_RAD_S = 0.1, 0.4, 0.45, 0.06
_FLYING_SPEED_M_S, _FLYING_TILT_RAD = 1.0, 0.2  # in level flight
_SPEED_PER_BANK, _FASTEST_M_S = 5.0, 3.0  # m/s per rad: what a bank adds to the doubt
_AWAY_M, _AWAY_PER_BANK, _ALOFT_M = 0.3, 1.5, 0.7  # how far from its take-off a vehicle in motion may be
_ROLL_S, _MOST_BANK_RAD2 = 0.2, 0.5  # for how long a roll may have gone on
_ON_FLOOR_M, _FLYING_HEIGHT_M, _ALOFT_ODDS = 0.35, 1.5, 10.0
_FIELD_SIGMA_RAD = 0.6, 0.2  # of a heading from mag.field, in motion and at rest
_CIRCLE_SIGMAS_RAD = 2.8  # the sum of the sigmas with which headings cover the circle
_DRAG_AXES_PER_S = 0.06  # the rotors are the same on both axes, so their drag differs by only so much
_LIKELIEST = 2.0  # the log odds of a heading that is only a guess
_ELSEWHERE = -4.0  # and of a vehicle that has no mark being moved during a break
_LEARNED_SIGMAS = 2.0  # by which what an earlier filter knew is widened


class Waiting(Exception):  # noqa: N818 - not an error
    """The filter cannot start yet. The message says what for."""


class Start(NamedTuple):
    bank: s.Bank
    resting: bool
    may_hover: bool  # it rests with the motors running, which may be a smooth flight
    hint: Hint  # as far as it was believed
    window: Array  # rows of gyroscope and accelerometer, in the body frame
    period_s: float
    field_world: Sequence[float] | None  # as given, or as seen at a known heading
    blocked: Sequence[str]  # anchors without a line of sight, which would misplace it


class Starter:
    """Remembers the latest samples all flight long, so that a restart need not wait."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._settings, self._layout = settings, layout
        self._duration_ns = round(settings["initial.duration"] * 1e9)
        self.imu: deque[tuple[int, Sequence[float]]] = deque(maxlen=max(1200, self._duration_ns // 800_000))
        self.ranges: dict[str, deque[tuple[int, float]]] = {}
        self.learned: Learned | None = None  # by a filter that was sound
        self.fields: deque[tuple[int, Sequence[float]]] = deque(maxlen=1000)

    def note(self, reading: Reading) -> None:
        if reading.source:
            if reading.source not in self.ranges:
                self.ranges[reading.source] = deque(maxlen=200)
            self.ranges[reading.source].append((reading.stamp_ns, reading.value[0]))
        elif reading.sensor == "mag":
            self.fields.append((reading.stamp_ns, reading.value))

    def _window_ns(self, hint: Hint | None) -> int:
        """With a course it need only show the vibration, and a vehicle is waiting."""
        return min(self._duration_ns, _RESUMING_NS) if hint and hint.course else self._duration_ns

    def has_window(self, hint: Hint | None = None) -> bool:
        return len(self.imu) >= 4 and self.imu[-1][0] - self.imu[0][0] >= self._window_ns(hint)

    def seems_to_rest(self) -> bool:
        """Until the IMU has shown otherwise."""
        since_ns = min(self.imu[-1][0] - self._duration_ns, self.imu[-4][0]) if self.has_window() else None
        return since_ns is None or _is_resting(np.array([sample for stamp, sample in self.imu if stamp >= since_ns]))

    def start(self, hint: Hint, flying: bool = False) -> Start:
        """Start at the newest IMU sample, or raise Waiting.

        After a break, a vehicle may be where it was last seen or back on its mark. The ranges choose.
        """
        if not (seen := hint.last_seen):
            return self._start(hint, flying)
        start = self._start(seen, flying)
        if not start.resting:
            return self._start(seen._replace(yaw_sigma_rad=math.inf, is_loose=True), True)
        with suppress(Waiting):
            marked = self._start(hint, flying)
            if len(start.bank.log_weights) + len(marked.bank.log_weights) <= self._settings["filter.hypotheses"]:
                for bank, log_odds in ((start.bank, 0.0), (marked.bank, _ELSEWHERE * (hint.position_m is None))):
                    bank.log_weights[:] += log_odds - np.logaddexp.reduce(bank.log_weights)
                    bank.memories[:, self._layout.at.log_prior] = bank.log_weights
                start = start._replace(bank=hypotheses.joined([start.bank, marked.bank]))
        return start._replace(hint=seen._replace(is_given=True))

    def _start(self, hint: Hint, flying: bool) -> Start:
        if not self._settings.anchors:
            raise Waiting("anchors.<id>: no anchors are configured")
        if not self.has_window(hint):
            raise Waiting("IMU data")
        now_ns = self.imu[-1][0]
        since_ns = min(now_ns - self._window_ns(hint), self.imu[-4][0])
        samples = np.array([sample for stamp, sample in self.imu if stamp >= since_ns])
        window = (samples.reshape(-1, 3) @ _rotation(*self._settings["imu.rotation"]).T).reshape(-1, 6)
        up = window[:, 3:].mean(axis=0)
        if not LEAST_FORCE_M_S2 < np.linalg.norm(up) < MOST_FORCE_M_S2:
            raise Waiting(f"an accelerometer in m/s² with gravity: it reads {np.linalg.norm(up):.2f}, not 9.81")
        if up[2] < LEAST_UPRIGHT * np.linalg.norm(up):
            raise Waiting("an upright IMU: its z does not point up, so set imu.rotation")
        resting = not flying and _is_resting(window)
        if hint.course:
            up = np.array(hint.course.up_body)
        level = _rotation(math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2])), 0.0)

        fields = [field for stamp, field in self.fields if since_ns <= stamp <= now_ns]
        field_level = level @ np.median(fields, axis=0) if fields else None
        vibration_m_s2, lone = window[:, 3:].std(axis=0).mean(), self._settings["filter.hypotheses"] < HEADINGS
        if hint.is_take_off and not lone and not (resting and vibration_m_s2 < _HOVER_M_S2):
            hint = _in_the_air(hint, window)
        if hint.course and hint.position_m is not None and hint.yaw_rad is not None:
            moved_m = (now_ns - hint.course.stamp_ns) * 1e-9 * level @ hint.course.velocity_body_m_s
            hint = hint._replace(position_m=(hint.position_m + _rotation(0.0, 0.0, hint.yaw_rad) @ moved_m).tolist())
        yaws, yaw_sigma = self._headings(hint, field_level, resting)
        field_world = self._settings["mag.field"]
        if field_world is None and field_level is not None and len(yaws) == 1:
            field_world = (_rotation(0.0, 0.0, yaws[0]) @ field_level).tolist()

        period_s = (now_ns - since_ns) * 1e-9 / len(window)
        state, covariance = self._common(hint, window, period_s, resting)
        seeds = self._seeds(hint, now_ns, resting, len(yaws), state, covariance)
        covariance[s.ATT : s.ATT + 3, s.ATT : s.ATT + 3] += (yaw_sigma**2 - covariance[s.ATT, s.ATT]) * np.outer(
            level[2], level[2]
        )
        may_hover = resting and bool(vibration_m_s2 > _MOTORS_M_S2)
        rotations = [_rotation(0.0, 0.0, yaw) @ level for yaw in yaws]
        offset = self._layout.model.core.tag_offset_m * (hint.position_m is None)
        bank = _bank(self._layout, state, covariance, seeds, rotations, offset)
        for name, values in (hint.learned.memories if hint.learned else {}).items():
            bank.memories[:, self._layout.spans[name]] = values
        bank.memories[:, self._layout.at.mag_is_doubted] = not (hint.trust_field and self._settings["mag.field"])
        bank.memories[:, self._layout.at.had_mark] = hint.is_mark
        bank.memories[:, self._layout.at.log_prior] = bank.log_weights - bank.log_weights.max()
        if hint.yaw_sigma_rad == math.inf and hint.yaw_rad is not None:
            bank.log_weights[:: len(yaws)] += _LIKELIEST
        heard = self._heard(now_ns, resting)
        blocked = [name for name, first in heard.items() if first.is_blocked]
        return Start(bank, resting, may_hover, hint, window, period_s, field_world, blocked[:1])

    def _headings(self, hint: Hint, field_level: Array | None, resting: bool) -> tuple[list[float], float]:
        if hint.yaw_rad is not None and hint.yaw_sigma_rad < math.inf:
            return [hint.yaw_rad], hint.yaw_sigma_rad
        field = self._settings["mag.field"]
        if field and field_level is not None and hint.trust_field and (resting or hint.yaw_rad is None):
            yaw = math.atan2(field[1], field[0]) - math.atan2(field_level[1], field_level[0])
            return [yaw], _FIELD_SIGMA_RAD[resting]
        count = min(HEADINGS, self._settings["filter.hypotheses"])
        return [(hint.yaw_rad or 0.0) + 2.0 * math.pi * i / count for i in range(count)], _CIRCLE_SIGMAS_RAD / count

    def _heard(self, now_ns: int, resting: bool) -> dict[str, FirstRange]:
        """Each anchor's ranges of late. A DWM1001 at rest may report only every 10 s."""
        oldest_ns = now_ns - _FRESH_NS[resting]
        heard = {}
        for name, history in sorted(self.ranges.items()):
            if recent := [(stamp, value) for stamp, value in history if oldest_ns <= stamp <= now_ns]:
                since_ns = max(recent)[0] - _SPAN_NS[resting]
                heard[name] = FirstRange.of([value for stamp, value in recent if stamp >= since_ns], resting)
        return heard

    def _seeds(
        self, hint: Hint, now_ns: int, resting: bool, headings: int, state: Array, covariance: Array
    ) -> list[Seed]:
        settings, at = self._settings, self._layout.at.range_offset
        offset_sigma_m = math.sqrt(covariance[at, at]) if at < len(covariance) else 0.0
        if hint.position_m is not None:
            given = Seed(
                1.0, np.array([*hint.position_m, 0.0]), np.diag(np.square([*hint.position_sigma_m, offset_sigma_m]))
            )
            if not self._may_have_climbed(hint, headings):
                return [given]
            aloft_m = given.mean_m + np.array([0.0, 0.0, _FLYING_HEIGHT_M, 0.0])
            return [given, Seed(1.0 if resting else _ALOFT_ODDS, aloft_m, given.covariance)]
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
        sigma_m = max(_FIX_SIGMAS * settings["range.sigma"], _FIX_SIGMA_M[resting])
        most = min(max(settings["filter.hypotheses"] // headings, 1), _MOST_SEEDS)
        positions = np.array([anchors[name] for name in heard])
        ranges_m = np.array([first.range_m for first in heard.values()]) - state[at]
        sigmas_m = np.array([first.sigma_m(sigma_m) for first in heard.values()])
        seeds = find_seeds(positions, ranges_m, sigmas_m, offset_sigma_m, volume, resting, most)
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

    def _may_have_climbed(self, hint: Hint, headings: int) -> bool:
        """From a take-off on the floor. Near the anchors' plane one seed would take its height for a range offset."""
        assert hint.position_m is not None
        settings = self._settings
        floor_m = (settings["volume.min"] or (0.0, 0.0, 0.0))[2]
        is_solvable = geometry_of(tuple(settings.anchors.values())).rank >= 3
        has_room = 2 * headings <= settings["filter.hypotheses"]
        has_left = hint.is_take_off and hint.is_loose and hint.position_m[2] < floor_m + _ON_FLOOR_M
        return has_left and is_solvable and has_room

    def _common(self, hint: Hint, window: Array, period_s: float, resting: bool) -> tuple[Array, Array]:
        """What all hypotheses share."""
        settings, layout = self._settings, self._layout
        state, variances = layout.mean.copy(), layout.variances.copy()
        size, learned = layout.first_size, hint.learned or self.learned
        for name, (means, sigmas) in (learned.blocks if learned else {}).items():
            span = layout.spans[name]
            size, state[span], variances[span] = max(size, span.stop), means, (_LEARNED_SIGMAS * np.array(sigmas)) ** 2
        variances[s.VEL : s.ATT], variances[s.ATT : s.GYRO_BIAS] = _FLYING_SPEED_M_S**2, _FLYING_TILT_RAD**2
        if course := hint.course:
            state[s.VEL : s.ATT], variances[s.VEL : s.ATT] = course.velocity_body_m_s, course.speed_sigma_m_s**2
            variances[s.ATT : s.GYRO_BIAS] = course.tilt_sigma_rad**2
        elif not resting:
            variances[s.ATT : s.GYRO_BIAS] += _bank_rad2(window)
            variances[s.VEL : s.ATT] += min(_SPEED_PER_BANK**2 * _bank_rad2(window), _FASTEST_M_S**2)
        else:
            floor = np.repeat([settings["imu.gyro_noise"], settings["imu.accel_noise"]], 3) ** 2 / period_s
            mean_variance = np.maximum(window.var(axis=0), floor) / len(window)
            gyro_prior = variances[s.GYRO_BIAS]
            gain = gyro_prior / (gyro_prior + mean_variance[:3])
            state[s.GYRO_BIAS : s.ACCEL_BIAS] = gain * window[:, :3].mean(axis=0)
            variances[s.GYRO_BIAS : s.ACCEL_BIAS] = gain * mean_variance[:3]
            variances[s.VEL : s.ATT] = REST_SPEED_M_S**2
            variances[s.ATT : s.GYRO_BIAS] = (variances[s.ACCEL_BIAS] + mean_variance[3:].max()) / s.GRAVITY**2
        covariance, k = np.diag(variances[:size]), layout.at.drag
        if k < size and not (learned and "drag" in learned.blocks):
            covariance[k, k + 1] = covariance[k + 1, k] = max(variances[k] - _DRAG_AXES_PER_S**2, 0.0)
        return state, covariance


def _in_the_air(hint: Hint, window: Array) -> Hint:
    """The take-off pose as a vehicle in motion may take it: loosely, and with its heading still to be found."""
    moved_m = _AWAY_M + _AWAY_PER_BANK * math.sqrt(_bank_rad2(window))
    sigmas = np.hypot(hint.position_sigma_m, (moved_m, moved_m, _ALOFT_M)).tolist()
    return hint._replace(position_sigma_m=sigmas, yaw_sigma_rad=math.inf, is_loose=True)


def _bank_rad2(window: Array) -> float:
    """In flight the accelerometer shows the thrust's axis. What it reads beyond g, or a roll, may be a bank."""
    force, roll_rad_s = np.linalg.norm(window[:, 3:].mean(axis=0)), np.linalg.norm(window[:, :2].mean(axis=0))
    return float(min(2.0 * abs(1.0 - s.GRAVITY / force) + (_ROLL_S * roll_rad_s) ** 2, _MOST_BANK_RAD2))


def _rotation(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    return np.array(rotation_from_rpy(roll_rad, pitch_rad, yaw_rad))


def _is_resting(window: Array) -> bool:
    half = len(window) // 2
    change = window[:half].mean(axis=0) - window[half:].mean(axis=0)
    mean, sigma = window.mean(axis=0), window.std(axis=0)
    return bool(
        np.linalg.norm(mean[:3]) < MAX_GYRO_BIAS_RAD_S
        and np.linalg.norm(change[:3]) < 0.5 * _REST_RAD_S
        and sigma[:3].max() < _REST_RAD_S
        and np.sqrt(np.mean(sigma[3:] ** 2)) < _REST_M_S2
        and abs(np.linalg.norm(mean[3:]) - s.GRAVITY) < MAX_ACCEL_BIAS_M_S2
    )


def _bank(
    layout: Layout, state: Array, covariance: Array, seeds: list[Seed], rotations: list[Array], offset_m: Array
) -> s.Bank:
    """Every seed at every heading. The seeds are the antenna's, at `offset_m` in the body."""
    count, offsets = len(seeds) * len(rotations), layout.spans["range_offset"]
    bank = s.Bank(
        np.tile(state, (count, 1)),
        np.array(rotations * len(seeds)),
        np.tile(covariance, (count, 1, 1)),
        np.tile(layout.first_memory, (count, 1)),
        np.repeat([math.log(seed.weight) for seed in seeds], len(rotations)),
    )
    for i in range(count):
        seed = seeds[i // len(rotations)]
        bank.states[i, s.POS : s.VEL] = seed.mean_m[:3] - bank.rotations[i] @ offset_m
        bank.covariances[i, s.POS : s.VEL, s.POS : s.VEL] = seed.covariance[:3, :3]
        if offsets.stop <= layout.size:
            bank.states[i, offsets] += seed.mean_m[3]
            bank.covariances[i, offsets, s.POS : s.VEL] = seed.covariance[3, :3]
            bank.covariances[i, s.POS : s.VEL, offsets] = seed.covariance[:3, 3:]
            # Several tags differ as their prior says; the seed knows what they share.
            tags = offsets.stop - offsets.start
            bank.covariances[i, offsets, offsets] += (
                seed.covariance[3, 3] - covariance[offsets.start, offsets.start] / tags
            )
    return bank
