"""Whether the flow follows the IMU, or is turned, mirrored or blind.

A filter that fuses a wrong flow soon agrees with it. So the test is on changes, which the IMU alone predicts.
Pairs are complex numbers: a turned sensor reads `c x`, and a mirrored one `c x̄`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from rins_ros.estimation.filter.adapter import clipped
from rins_ros.estimation.filter.blocks import Memory
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, put, vec
from rins_ros.settings import Settings

# The slow parts that come off the flow and its prediction; then sums of y x̄, y x, |x|², |y|² and 1.
_SLOW_SEEN, _SLOW_EXPECTED, _TURNED, _MIRRORED, _EXPECTED, _SEEN, _COUNT, _SIZE = 0, 3, 6, 8, 10, 11, 12, 13
MEMORY = Memory("flow_axes", _SIZE)
_CHANGE_S = 0.5  # over a longer time, the tilt's error would show
_LEAST_MEMORY_S, _ENOUGH_RAD2_S2 = 2.0, 1.0  # the past fades only as signal comes in, so a calm hover forgets nothing
_LEAST_GAIN, _MOST_GAIN, _MOST_TURN_RAD = 0.5, 2.0, 0.2  # of a sensor that the filter can still learn
_LEAST_NOISE_RAD2_S2 = 0.02**2
_MOST_LEFT = 0.4
_FITTED = 3.0  # readings that any fit explains, as they share their errors


class Fit(NamedTuple):
    evidence: float  # the log likelihood ratio, against a sound sensor
    explains: bool  # most of the flow's changes, which no fit does for a sensor that is blind or late
    is_mirrored: bool
    gain: float
    angle_rad: float


@kernel
def _polar(sums: Array, at: int) -> tuple[float, float]:
    """The size and the angle of the best `c`."""
    return math.hypot(sums[at], sums[at + 1]) / (sums[_EXPECTED] + 1e-9), math.atan2(sums[at + 1], sums[at])


@kernel
def fit(sums: Array, is_mirrored: bool) -> Fit:
    gain, angle_rad = _polar(sums, _TURNED)
    along = gain * math.cos(max(abs(angle_rad) - _MOST_TURN_RAD, 0.0))
    nearest = clipped(along, _LEAST_GAIN, _MOST_GAIN)
    seen = sums[_SEEN] + _LEAST_NOISE_RAD2_S2 * sums[_COUNT] + 1e-9
    left_if_sound = seen + nearest * (nearest - 2.0 * along) * sums[_EXPECTED]
    gain, angle_rad = _polar(sums, _MIRRORED if is_mirrored else _TURNED)
    left = seen - gain * gain * sums[_EXPECTED]
    evidence = max(sums[_COUNT] - _FITTED, 0.0) * math.log(left_if_sound / left)
    return Fit(evidence, left < _MOST_LEFT * seen, is_mirrored, gain, angle_rad)


@kernel
def evidence_against(sums: Array) -> float:
    return max(fit(sums, False).evidence, fit(sums, True).evidence)


@kernel
def note(sums: Array, seen: Vec3, expected: Vec3, since_s: float) -> None:
    """Add a reading and its prediction."""
    keep = math.exp(-since_s / _CHANGE_S)
    y, x = keep * (seen - vec(sums, _SLOW_SEEN)), keep * (expected - vec(sums, _SLOW_EXPECTED))
    put(sums, _SLOW_SEEN, seen - y)
    put(sums, _SLOW_EXPECTED, expected - x)
    keep = math.exp(-min(x @ x / _ENOUGH_RAD2_S2, since_s / _LEAST_MEMORY_S))
    terms = y @ x, y.y * x.x - y.x * x.y, y.x * x.x - y.y * x.y, y.y * x.x + y.x * x.y, x @ x, y @ y, 1.0
    for i in range(len(terms)):
        sums[_TURNED + i] = keep * sums[_TURNED + i] + terms[i]


@kernel
def discount(sums: Array, corrected: Vec3) -> None:
    """A change in the prediction that came from a correction, and not from the IMU."""
    put(sums, _SLOW_EXPECTED, vec(sums, _SLOW_EXPECTED) + corrected)


def fits_of(sums: Array) -> list[Fit]:
    """As turned and as mirrored, the better first."""
    return sorted((fit(sums, is_mirrored) for is_mirrored in (False, True)), reverse=True)


def mounting_for(found: Fit, settings: Settings) -> dict[str, tuple[float, ...]]:
    """The parameters that undo a turn or a mirror. Most sensors are mounted square."""
    (roll, pitch, yaw), (x, y) = settings["flow.rotation"], settings["flow.scale"]
    turn_rad = found.angle_rad if found.is_mirrored else -found.angle_rad
    quarters = round(turn_rad / (0.5 * math.pi))
    if abs(turn_rad - 0.5 * math.pi * quarters) < _MOST_TURN_RAD:
        if found.is_mirrored and quarters % 2 == 0:
            return {"flow.scale": (-x, y) if quarters else (x, -y)}
        turn_rad = 0.5 * math.pi * quarters
    cure: dict[str, tuple[float, ...]] = {"flow.scale": (x, -y)} if found.is_mirrored else {}
    return cure | ({"flow.rotation": (roll, pitch, math.remainder(yaw + turn_rad, math.tau))} if turn_rad else {})
