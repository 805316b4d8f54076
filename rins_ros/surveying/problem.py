"""The unknowns of a survey, and factors over them. Priors, noises and laws are the filter's own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors.odometry import TURN_JITTER_RAD, drift_psds
from rins_ros.estimation.sensors.ranges import fade_per_s
from rins_ros.estimation.sensors.vehicle import REST_SPEED_M_S, climb_psd, drag_force
from rins_ros.settings import Settings
from rins_ros.surveying import floor
from rins_ros.surveying.knots import BA, BG, TURN, WANDER, P, V, applied, side_by_side, triples, turned
from rins_ros.surveying.reckoning import Reckoning
from rins_ros.surveying.solver import Factor

_UP = np.array([0.0, 0.0, 1.0])
_TAPE_M, _FAR_M, _FLOOR_M = 0.03, 100.0, 0.1
_UNDER_M = 0.3  # by which the floor may lie off its given height, or the start
_FRAME, _TILT_RAD = 1e-3, 0.3  # the start pose defines the frame, in m and rad; its tilt is only reckoned
_ROAMING_PSD = 13.0  # (m/s)²/Hz: nobody leaves the room, which is all that is known of a vehicle in the hand
_PATTERN_SIGMAS = (0.03, 0.2, 0.3, 0.05, 0.05, 0.05, 0.05)  # the first per metre, and the rest in metres
_USUAL_M_S = np.array([[0.4, 0.4, 0.4]])  # until there is a fit


class Ranges(NamedTuple):
    t_s: Array
    anchor: Array  # its index
    tag: Array
    range_m: Array
    antenna_m: Array  # from the body's origin, in the reckoned world


class Strides(NamedTuple):
    """What another source's odometry reports between knots."""

    spans: Array
    way_m: Array  # in the body frame at the first knot
    turn_rad: Array  # beyond the reckoned heading's


@dataclass(frozen=True)
class Tape:
    """What was measured by hand."""

    heights_m: Mapping[str, float] = field(default_factory=dict)
    distances_m: Mapping[tuple[str, str], float] = field(default_factory=dict)


class Noise(NamedTuple):
    """The sizes that the filter learns in flight; here they come from the last fit."""

    drag: float
    white_m: Array
    wander_m: Array
    velocity_m_s: Array = _USUAL_M_S  # of each span; some noises grow with it
    clear: Any = slice(None)  # the ranges that had a line of sight
    has_pattern: bool = False  # which can be fitted only once the layout is about right


def _pattern_m(weights: Array, further_m: Array, x: Array, y: Array, z: Array) -> Array:
    """The error that all anchors share, by the signal's strength and by its direction in the body.

    It is a few centimetres, but so is the bend of the ranges by which the antenna delay is told from the room's size.
    """
    return np.einsum("ni,in->n", weights, np.array([further_m, z, z * z, x, y, x * x - y * y, 2.0 * x * y]))


class Problem:
    def __init__(
        self, settings: Settings, path: Reckoning, names: list[str], ranges: Ranges, strides: Strides, tape: Tape
    ) -> None:
        self.settings, self.path, self.names, self.ranges = settings, path, names, ranges
        self._strides, self._tape = strides, tape
        heard = {f"anchors.{name}": (0.0, 0.0, 0.0) for name in names}
        layout = assemble(Settings(settings, heard, {"filter.model": "blended", "filter.robust": True}))[1]
        self._model, self._blocks = layout.model, {block.name: block for block in layout.blocks}
        self.t_s, self._dt = path.knots_s, np.diff(path.knots_s)[:, None]
        self._tags = max(len(settings.tags), 1)
        self.knots = np.arange(len(self.t_s) * (WANDER + len(names) * self._tags)).reshape(len(self.t_s), -1)
        ends = np.cumsum([2, 2, 1, 1, 1, 1, len(_PATTERN_SIGMAS), self._tags, 3 * len(names)])
        *shared, self.pattern, self.offsets, anchors = np.split(self.knots.size + np.arange(ends[-1]), ends[:-1])
        self.drag, self.drag_offset, self.delay, self.scale, self.flow_scale, self.floor = shared
        self.anchors, self.size = anchors.reshape(-1, 3), self.knots.size + ends[-1]
        self.moved_s = self.t_s[path.resting.argmin()]
        self.span_of_range = (np.searchsorted(self.t_s, ranges.t_s) - 1).clip(0, len(self.t_s) - 2)
        low_m = settings["volume.min"] if settings["volume.enabled"] else None
        self._floor_m, self._sightings = (low_m or settings["initial.position"])[2], list(floor.factors_of(self))

    def at(self, block: int, rows: Any = slice(None)) -> Array:
        """The columns of a block at these knots."""
        return self.knots[rows, block : block + 3]

    def first_unknowns(self) -> Array:
        unknowns, positions_m = np.zeros(self.size), self.path.positions_m[self.path.knots]
        unknowns[self.at(P)], unknowns[self.at(V)] = positions_m, np.gradient(positions_m, self.t_s, axis=0)
        unknowns[self.at(BG)] = self.path.gyro_bias_rad_s
        unknowns[self.drag], unknowns[self.scale] = self._blocks["drag"].mean, 1.0
        unknowns[self.flow_scale], unknowns[self.floor] = 1.0, self._floor_m
        return unknowns

    def velocity_m_s(self, unknowns: Array) -> Array:
        """The mean of each span."""
        return np.diff(unknowns[self.at(P)], axis=0) / self._dt

    def motion(self, noise: Noise) -> list[Factor]:
        """All that needs no ranges."""
        parts = self._inertial(), self._vehicle(noise), self._odometry(), self._sightings, self._priors()
        return [self.drag_law(noise), *(factor for part in parts for factor in part)]

    def factors(self, noise: Noise) -> list[Factor]:
        return [self.ranging(noise), *self._wandering(noise), *self._taped(), *self.motion(noise)]

    def _inertial(self) -> Iterator[Factor]:
        path, dt, first, second = self.path, self._dt, slice(None, -1), slice(1, None)
        gyro_psd, accel_psd = path.noise_psd[:, :1], path.noise_psd[:, 1:]

        def turning(u: Array) -> Array:
            before, after, bias = triples(u)
            return after - before - path.gyro_excess_rad + dt * applied(path.mean_rotations, bias)

        def speeding(u: Array) -> Array:
            v0, v1, before, after, bias = triples(u)
            gain = path.force_moments[:, 0] - dt * applied(path.mean_rotations, bias)
            return v1 - v0 - turned(0.5 * (before + after), gain) + GRAVITY * dt * _UP

        def moving(u: Array) -> Array:
            p0, p1, v0, v1, turn = triples(u)
            return p1 - p0 - 0.5 * dt * (v0 + v1) - turned(turn, path.force_moments[:, 1])

        turns, speeds = (side_by_side(self.at(block, first), self.at(block, second)) for block in (TURN, V))
        yield Factor(side_by_side(turns, self.at(BG, first)), turning, np.sqrt(gyro_psd * dt))
        yield Factor(side_by_side(speeds, turns, self.at(BA, first)), speeding, np.sqrt(accel_psd * dt))
        columns = side_by_side(self.at(P, first), self.at(P, second), speeds, self.at(TURN, first))
        yield Factor(columns, moving, np.sqrt(accel_psd * dt**3 / 12.0))
        # The motors' vibration changes the accelerometer's bias.
        shaking = np.abs(np.diff(np.sqrt(accel_psd), axis=0, prepend=np.sqrt(accel_psd[:1])))
        rectified = np.where(path.flying[:, None], 0.0, self._model.tuning.rectification * shaking)
        for block, name, step in ((BG, "gyro_bias", 0.0), (BA, "accel_bias", rectified)):
            columns = side_by_side(self.at(block, first), self.at(block, second))
            yield Factor(
                columns, lambda u: u[:, 3:] - u[:, :3], np.sqrt(np.square(self._blocks[name].walk) * dt + step**2)
            )

    def drag_law(self, noise: Noise) -> Factor:
        path, rows = self.path, np.flatnonzero(self.path.flying)
        dt, to_body = self._dt[rows], path.mean_rotations[rows].transpose(0, 2, 1)

        def misfit(u: Array) -> Array:
            p0, p1, turn, bias = triples(u[:, :12])
            velocity = applied(to_body, turned(turn, (p1 - p0) / dt, -1.0))
            return drag_force(u[:, 12:14], velocity[:, :2], u[:, 14:], bias[:, :2]) - path.force_moments[rows, 2, :2]

        own = self.at(P, rows), self.at(P, rows + 1), self.at(TURN, rows), self.at(BA, rows)
        sigmas = np.sqrt((noise.drag**2 + path.noise_psd[rows, 1:]) / dt)
        return Factor(side_by_side(*own, self.drag, self.drag_offset), misfit, sigmas)

    def _vehicle(self, noise: Noise) -> Iterator[Factor]:
        resting, moving = np.flatnonzero(self.path.resting), np.flatnonzero(~self.path.resting)
        yield Factor(self.at(V, resting), lambda u: u, REST_SPEED_M_S)
        psd = np.full((len(self._dt), 3), _ROAMING_PSD)
        psd[:, 2] = climb_psd(noise.velocity_m_s[:, 2], self._model)
        yield Factor(self.at(V, moving), lambda u: u, np.sqrt(psd / self._dt)[moving])
        stillness_rad = self.path.gyro_excess_rad[resting] / self._dt[resting]
        bias = applied(self.path.mean_rotations[resting].transpose(0, 2, 1), stillness_rad)
        sigmas = 2.0 * np.sqrt(self.path.noise_psd[resting, :1] / self._dt[resting])
        yield Factor(self.at(BG, resting), lambda u: u - bias, sigmas, robust=True)

    def _odometry(self) -> Iterator[Factor]:
        rows, way_m, turn_rad = self._strides
        reckoned_m = applied(self.path.rotations[self.path.knots[rows]], way_m)

        def misfit(u: Array) -> Array:
            p0, p1, turn = triples(u[:, :9])
            way = u[:, 10:] * (p1 - p0) - turned(turn, reckoned_m)
            return np.column_stack([way, u[:, 9] - u[:, 8] - turn_rad])

        own = self.at(P, rows), self.at(P, rows + 1), self.at(TURN, rows), self.at(TURN, rows + 1)[:, 2:]
        dt, speed_m_s = self._dt[rows], np.linalg.norm(way_m, axis=1) / self._dt[rows, 0]
        psds = np.column_stack(drift_psds(speed_m_s, self.path.turning_rad_s[rows], 1.0, self._model))
        sigmas = np.sqrt(psds * dt + np.square([self.settings["odometry.sigma"], TURN_JITTER_RAD]))[:, [0, 0, 0, 1]]
        yield Factor(side_by_side(*own, self.scale), misfit, sigmas, robust=True)

    def _priors(self) -> Iterator[Factor]:
        start_m, blocks = self.settings["initial.position"], self._blocks
        shared = {
            "gyro_bias": self.at(BG, 0),
            "accel_bias": self.at(BA, 0),
            "drag": self.drag,
            "drag_offset": self.drag_offset,
            "range_delay": self.delay,
            "range_offset": self.offsets,
            "odometry_scale": self.scale,
            "flow_scale": self.flow_scale,
        }
        known: tuple[Any, ...] = (
            (self.at(P, 0), start_m, _FRAME),
            (self.at(TURN, 0), 0.0, (_TILT_RAD, _TILT_RAD, _FRAME)),
            (self.floor, self._floor_m, _UNDER_M),
            (self.pattern, 0.0, _PATTERN_SIGMAS),
            (self.anchors, start_m, _FAR_M),
            *((columns, blocks[name].mean, blocks[name].sigma) for name, columns in shared.items()),
        )
        columns, means, sigmas = np.hstack([np.reshape(np.broadcast_arrays(*row), (3, -1)) for row in known])[..., None]
        yield Factor(columns.astype(int), lambda u: u - means, np.maximum(sigmas, 1e-6))

    def ranging(self, noise: Noise, kept: Any = None) -> Factor:
        """Of the ranges that are clear, unless others are named."""
        kept = noise.clear if kept is None else kept
        (t_s, anchor, tag, range_m, antenna_m), rows = (part[kept] for part in self.ranges), self.span_of_range[kept]
        to_body, usual_m = self.path.mean_rotations[rows].transpose(0, 2, 1), np.median(self.ranges.range_m)
        dt, since_s = self._dt[rows], (t_s - self.t_s[rows])[:, None]

        def misfit(u: Array) -> Array:
            p0, p1, v0, v1, turn, at = triples(u[:, :18])
            wander0, wander1, offset, delay_s = u[:, 18:22].T[..., None]
            s = (since_s - delay_s) / dt
            position = p0 + s * (p1 - p0) + 0.5 * dt * s * (1.0 - s) * (v0 - v1)
            sight = at - position - turned(turn, antenna_m)
            distance = np.linalg.norm(sight, axis=1, keepdims=True)
            if noise.has_pattern:
                in_body = applied(to_body, turned(turn, sight / distance, -1.0))
                distance = distance + _pattern_m(u[:, 22:], distance[:, 0] - usual_m, *in_body.T)[:, None]
            return distance + offset + wander0 + since_s / dt * (wander1 - wander0) - range_m[:, None]

        own = (self.at(block, rows + later) for block, later in ((P, 0), (P, 1), (V, 0), (V, 1), (TURN, 0)))
        wanders = np.column_stack([self.knots[rows + later, WANDER + anchor * self._tags + tag] for later in (0, 1)])
        shared = self.offsets[tag, None], self.delay, *[self.pattern] * noise.has_pattern
        columns = side_by_side(*own, self.anchors[anchor], wanders, *shared)
        return Factor(columns, misfit, noise.white_m[anchor, None], robust=True)

    def _wandering(self, noise: Noise) -> Iterator[Factor]:
        speed_m_s, moves = np.linalg.norm(noise.velocity_m_s, axis=1), ~self.path.resting
        wander_m = np.repeat(noise.wander_m, self._tags)
        fading = np.exp(
            -self._dt * fade_per_s(speed_m_s * moves, self.path.turning_rad_s * moves, self._model)[:, None]
        )
        fading, sigmas = (part.reshape(-1, 1) for part in np.broadcast_arrays(fading, wander_m))
        columns = np.column_stack([self.knots[:-1, WANDER:].ravel(), self.knots[1:, WANDER:].ravel()])
        yield Factor(columns, lambda u: u[:, 1:] - fading * u[:, :1], sigmas * np.sqrt(1.0 - fading**2))
        yield Factor(self.knots[:1, WANDER:].T, lambda u: u, wander_m[:, None])

    def _taped(self) -> Iterator[Factor]:
        anchors = dict(zip(self.names, self.anchors, strict=True))
        if heights_m := self._tape.heights_m:
            columns, given_m = np.array([anchors[name][2:] for name in heights_m]), np.c_[list(heights_m.values())]
            yield Factor(columns, lambda u: u - given_m, _TAPE_M)
        if distances_m := self._tape.distances_m:
            columns = np.array([[*anchors[a], *anchors[b]] for a, b in distances_m])
            apart_m = np.c_[list(distances_m.values())]
            yield Factor(columns, lambda u: np.linalg.norm(u[:, :3] - u[:, 3:], axis=1)[:, None] - apart_m, _TAPE_M)
        if self.settings["volume.enabled"] and (low_m := self.settings["volume.min"]):  # none is under the floor
            yield Factor(self.anchors[:, 2:], lambda u: np.minimum(u - low_m[2], 0.0), _FLOOR_M)
