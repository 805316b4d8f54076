"""Frames that differ by a turn about z and a shift, as a survey's and a motion capture's do."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.scoring import Truth, antennas_m
from rins_ros.evaluation.series import heading_deg
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_FRAMED = ("anchors.", "initial.position", "initial.yaw", "volume.min", "volume.max", "mag.field", "range.biases.")
_APART_M, _TURNED_RAD = 0.25, 0.2
_RANGE_M, _MOST_RANGES, _TURNS = 0.1, 600, 8  # the first is a usual range's error


class Move(NamedTuple):
    """A turn about z, and then a shift."""

    yaw_rad: float = 0.0
    shift_m: Sequence[float] = (0.0, 0.0, 0.0)

    @property
    def turn(self) -> Rotation:
        return Rotation.from_rotvec([0.0, 0.0, self.yaw_rad])

    def of(self, points_m: Array) -> Array:
        return np.asarray(self.turn.apply(np.array(points_m, dtype=float)) + self.shift_m)

    def words(self) -> str:
        shift = ", ".join(f"{round(x, 2) + 0.0:.2f}" for x in self.shift_m)
        return f"a turn of {math.degrees(math.remainder(self.yaw_rad, math.tau)):.0f}° and a shift of [{shift}] m"


def best_move(from_m: Array, to_m: Array) -> Move:
    """By least squares."""
    flat = [(points - points.mean(axis=0))[:, :2] @ [1.0, 1.0j] for points in (from_m, to_m)]
    turned = Move(float(np.angle(np.vdot(*flat))))
    return turned._replace(shift_m=(to_m - turned.of(from_m)).mean(axis=0).tolist())


def with_truth_moved(flight: Flight, move: Move) -> Flight:
    truth = flight.streams["truth"]
    attitudes = (move.turn * Rotation.from_quat(truth.values[:, 3:])).as_quat()
    return flight.with_streams(truth=replace(truth, values=np.hstack([move.of(truth.values[:, :3]), attitudes])))


def is_framed(name: str) -> bool:
    """Whether a parameter's value holds only in the frame of the anchors that it came with."""
    return name.startswith(_FRAMED) and not name.endswith("_sigma")


def in_frame_of(flight: Flight, layers: Sequence[Mapping[str, Any]]) -> Flight:
    """Without what the flight's own parameters say in a frame that the layers have replaced, as a survey does."""
    own, given = Settings(flight.parameters).anchors, Settings(*layers)
    shared = own.keys() & given.anchors.keys()
    if not (shared and given["initial.position"]):
        return flight
    if np.median([math.dist(own[name], given.anchors[name]) for name in shared]) < 2.0 * _APART_M:
        return flight
    kept = {name: value for name, value in flight.parameters.items() if not is_framed(name)}
    lost = [name for name in flight.parameters if name not in kept and not any(name in layer for layer in layers)]
    said = f"The given anchors are in another frame than the flight's own, so its {', '.join(lost)} were left out."
    return replace(flight, parameters=kept, warnings=(*flight.warnings, *[said] * bool(lost)))


def _by_the_start(truth: Truth, settings: Settings) -> Move | None:
    """That puts the first true pose on the given one, if it is not there."""
    if not (start_m := settings["initial.position"]):
        return None
    first, yaw_rad = truth.poses[:1], settings["initial.yaw"]
    turned = Move(0.0 if yaw_rad is None else yaw_rad - math.radians(heading_deg(first[:, 3:])[0]))
    is_turned = abs(math.remainder(turned.yaw_rad, math.tau)) > max(_TURNED_RAD, 3.0 * settings["initial.yaw_sigma"])
    is_apart = math.dist(first[0, :3], start_m) > max(_APART_M, 3.0 * settings["initial.position_sigma"])
    return turned._replace(shift_m=(start_m - turned.of(first[0, :3])).tolist()) if is_turned or is_apart else None


def truth_elsewhere(flight: Flight, settings: Settings) -> Move | None:
    """About what takes the truth into the anchors' frame, if the ranges show that it is in another.

    No estimate is asked: one that is wrong, as by a turn about a lone anchor, must not pass for another frame.
    """
    if not {"truth", "ranges"} <= flight.streams.keys():
        return None
    truth, ranges = Truth(flight.streams["truth"]), flight.with_anchors(list(settings.anchors)).streams["ranges"]
    ranges = ranges[np.random.default_rng(0).permutation(len(ranges))[:_MOST_RANGES]]
    points_m, covered = antennas_m(ranges, settings, truth)
    if (covered := covered & (np.abs(ranges.values[:, 0]) < settings["range.max"])).sum() < _MOST_RANGES // 10:
        return None
    assert ranges.anchor_ids is not None
    places_m, ids = settings.anchors, ranges.anchor_ids[covered]
    anchors_m = np.array([places_m[name] for name in ids])

    def errors_m(move: Move) -> Array:
        errors = ranges.values[covered, 0] - np.linalg.norm(move.of(points_m[covered]) - anchors_m, axis=1)
        return errors - np.median(errors)

    def misfit_m(move: Move) -> float:
        return float(np.percentile(np.abs(errors_m(move)), 68))

    def shape_m(move: Move) -> float:
        """Less each anchor's own bias, as a few of those look like a shift."""
        errors = errors_m(move)
        own = (errors[ids == name] - np.median(errors[ids == name]) for name in set(ids))
        return float(np.percentile(np.abs(np.concatenate(list(own))), 68))

    if (as_given_m := misfit_m(Move())) > 2.0 * _RANGE_M:
        turns = (Move(math.tau * i / _TURNS) for i in range(_TURNS))
        guesses = ([turn.yaw_rad, *(anchors_m - turn.of(points_m[covered])).mean(axis=0)[:2], 0.0] for turn in turns)
        fits = (
            least_squares(lambda x: errors_m(Move(x[0], x[1:])), x, loss="soft_l1", f_scale=_RANGE_M) for x in guesses
        )
        best = min((Move(fit.x[0], fit.x[1:].tolist()) for fit in fits), key=misfit_m)
        if 2.5 * misfit_m(best) < as_given_m and shape_m(best) < 0.9 * shape_m(Move()):
            return best
    move = _by_the_start(truth, settings)
    return move if move and misfit_m(move) < as_given_m + 0.5 * _RANGE_M else None
