"""Drag coefficients by least squares of the accelerometer on body velocity, as in the thesis."""

from __future__ import annotations

import numpy as np

from rins_ros.calibration.fitting import NO_PATH, Calibration, Reference, jackknife
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

NAME = "drag.coefficients"
_WINDOW_NS, _SLICES = 500_000_000, 5  # averaging removes vibration, and the noise of differencing
_LEAST_WINDOWS, _LEAST_SPREAD_M_S, _WORST_SHARE = 20, 0.15, 0.15


def fit(flight: Flight, settings: Settings, reference: Reference, result: Calibration) -> None:
    if reference.path is None:
        result.refusals[NAME] = NO_PATH
        return
    imu = flight.streams["imu"]
    imu = imu[(np.abs(imu.values) < 200.0).all(axis=1) & reference.flying(imu.stamps_ns)]
    windows, members = np.unique(
        (imu.stamps_ns + round(settings["imu.time_offset"] * 1e9)) // _WINDOW_NS, return_inverse=True
    )
    if len(windows) < _LEAST_WINDOWS:
        result.refusals[NAME] = "it needs at least 10 s of flight"
        return
    accel = imu.values[:, 3:] @ np.array(rotation_from_rpy(*settings["imu.rotation"]).T)
    counts = np.bincount(members)
    force = np.column_stack([np.bincount(members, accel[:, axis]) / counts for axis in (0, 1)])
    velocity, whole = np.zeros((len(windows), 3)), counts > 0.8 * np.median(counts)
    slice_ns = _WINDOW_NS // _SLICES
    for start_ns in windows * _WINDOW_NS + slice_ns * np.arange(_SLICES)[:, None]:
        (first, _, began), (last, _, ended) = (reference.path.at(start_ns), reference.path.at(start_ns + slice_ns))
        velocity += reference.path.at(start_ns + slice_ns // 2)[1].inv().apply(last - first) / (_WINDOW_NS * 1e-9)
        whole &= began & ended
    force, velocity = force[whole], velocity[whole, :2]
    if whole.sum() < _LEAST_WINDOWS:
        result.refusals[NAME] = "the truth covers less than 10 s of flight"
        return

    def slopes(rows: Array) -> Array:
        """Along x, along y, and one for both. Each axis has its own offset."""
        v, f = velocity[rows] - velocity[rows].mean(axis=0), force[rows] - force[rows].mean(axis=0)
        products, squares = (v * f).sum(axis=0), (v * v).sum(axis=0) + 1e-12
        return np.asarray(-np.append(products / squares, products.sum() / squares.sum()))

    values, sigmas = jackknife(slopes, len(force))
    spreads = velocity.std(axis=0)
    known = (np.append(spreads, spreads.max()) > _LEAST_SPREAD_M_S) & (sigmas < _WORST_SHARE * values) & (values < 5.0)
    picks = [0, 1] if known[:2].all() else [2, 2] if known[2] else None
    if picks is None:
        result.refusals[NAME] = (
            f"the body velocity varies too little ({values[2]:.2f} +/- {sigmas[2]:.2f} /s); "
            "fly faster, in all directions"
        )
        return
    result.accept(NAME, [*values[picks], settings[NAME][2]], sigmas[picks])
    result.uncertainties[NAME] += (
        "; one value for x and y" * (picks == [2, 2]) + "; z is not fitted, as thrust hides it"
    )
