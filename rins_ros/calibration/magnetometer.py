"""Hard and soft iron, from readings at known attitudes: `S (m − b) = Rᵀ μ`."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.optimize import least_squares

from rins_ros.calibration.fitting import NO_PATH, Calibration, Reference, jackknife
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

HARD, SOFT, FIELD = "mag.hard_iron", "mag.soft_iron", "mag.field"
_WORST_SIGMA = 0.03  # of the field's strength
_LEAST_READINGS, _MOST_READINGS = 200, 3000
# Unknowns: the field (3), the hard iron (3), and the symmetric, trace-free distortion (5).
_DISTORTIONS = np.array(
    [
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, -2]],
    ]
)
# A quadrotor hardly tilts, so what lies along z is often not determined. The first set that is wins.
_ATTEMPTS = (
    ("", list(range(11))),
    ("; x and y only", [0, 1, 2, 3, 4, 5, 6, 7]),
    ("; x and y only", [0, 1, 2, 3, 4, 6, 7]),
    ("", [0, 1, 2, 3, 4]),
)


def _distortion(unknowns: Array) -> Array:
    return np.asarray(np.eye(3) + np.tensordot(unknowns[6:], _DISTORTIONS, 1))


def _solve(readings: Array, to_sensor: Array, free: list[int], rows: Array) -> Array:
    """Fits `m = D Rᵀ μ + b`, so that the noise stays on the left."""
    readings, to_sensor, unknowns = readings[rows], to_sensor[rows], np.zeros(11)
    unknowns[:3] = np.einsum("nji,nj->i", to_sensor, readings) / len(readings)

    def residuals(chosen: Array) -> Array:
        unknowns[free] = chosen
        return np.asarray((to_sensor @ unknowns[:3] @ _distortion(unknowns) + unknowns[3:6] - readings).ravel())

    solution = least_squares(residuals, unknowns[free], loss="soft_l1", f_scale=0.1, max_nfev=30)
    unknowns[free] = solution.x
    # The jackknife is blind to a direction that no part of the flight determines.
    information = solution.jac.T @ solution.jac + 1e-12 * np.eye(len(free))
    blindness = np.sqrt(np.linalg.inv(information).diagonal().max()) * max(solution.fun.std(), 0.01)
    return np.append(unknowns, blindness)


def fit(flight: Flight, settings: Settings, reference: Reference, result: Calibration) -> None:
    mag = flight.streams["mag"]
    mag = mag[np.isfinite(mag.values).all(axis=1) & (mag.values != 0.0).any(axis=1) & reference.flying(mag.stamps_ns)]
    if reference.path is None or len(mag) < _LEAST_READINGS:
        result.refusals[HARD] = result.refusals[SOFT] = "too few readings in flight" if reference.path else NO_PATH
        return
    mag = mag[:: max(len(mag) // _MOST_READINGS, 1)]
    _, attitude, covered = reference.path.at(mag.stamps_ns + round(settings["mag.time_offset"] * 1e9))
    to_sensor = (attitude.as_matrix() @ np.array(rotation_from_rpy(*settings["mag.rotation"]))).transpose(0, 2, 1)[
        covered
    ]
    strength = np.median(np.linalg.norm(mag.values, axis=1))
    readings = mag.values[covered] / strength

    result.refusals[HARD] = result.refusals[SOFT] = "the vehicle turns too little; fly a full turn or more"
    for remark, free in _ATTEMPTS if len(readings) >= _LEAST_READINGS else ():
        values, sigmas = jackknife(partial(_solve, readings, to_sensor, free), len(readings))
        if max(sigmas[:11].max(), 3.0 * values[11]) < _WORST_SIGMA and np.abs(values[6:11]).max() < 0.4:
            result.accept(FIELD, values[:3] * strength, sigmas[:3] * strength)
            result.accept(HARD, values[3:6] * strength, sigmas[3 : 6 if 5 in free else 5] * strength)
            result.uncertainties[HARD] += "; z is not determined and is left at zero" * (5 not in free)
            del result.refusals[HARD]
            if 6 in free:
                result.accept(SOFT, np.linalg.inv(_distortion(values[:11])), sigmas[6:11].max())
                result.uncertainties[SOFT] += remark
                del result.refusals[SOFT]
            return
